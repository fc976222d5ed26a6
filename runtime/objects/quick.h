/*
 * What quick paths are made of. They answer the commonest reads, call nothing and report nothing.
 * Each gives up at anything unusual (damage, a wrong kind, a missing key), and the general function
 * just above it then starts afresh and has the last word.
 *
 * Being short is the point: a lookup is a chain of cache misses, and the processor can begin the
 * caller's next one only if it can see past the end of this.
 *
 * Words that never change are read without asking the overlay.
 */
#pragma once

#include "runtime/objects/kinds.h"

#define GENERAL static __attribute__((noinline))
#define QUICK __attribute__((flatten))
#define APART static __attribute__((noinline, flatten))

enum { SHORT_TEXT = 128, SHORT_PROBE = 16, CACHE_LINE = 64 };

/* `overlaid` is always a constant, so each path is compiled twice. The form for an empty overlay
 * has no test of the filter and no call, and so needs few registers. */
struct quick {
    const struct txn *txn;
    bool overlaid;
};

/* Defines the public function `name` from `body`, which also takes a `quick`. */
#define BOTH_WAYS(type, name, body, general, parameters, ...)                                      \
    APART type body##_overlaid parameters                                                          \
    {                                                                                              \
        return body((struct quick){checked_pointer_address((uintptr_t)handle), true},              \
                    __VA_ARGS__);                                                                  \
    }                                                                                              \
    QUICK type name parameters                                                                     \
    {                                                                                              \
        const struct txn *txn = txn_of(handle);                                                    \
        if (unlikely(!txn || txn->failure))                                                        \
            return general(__VA_ARGS__);                                                           \
        return txn->filter_mask ? body##_overlaid(__VA_ARGS__)                                     \
                                : body((struct quick){txn, false}, __VA_ARGS__);                   \
    }

/* Whether `at` is aligned as a block is, and `size` bytes from there lie within the heap. `size` is
 * far below 2^63, so the sum cannot wrap. */
INLINE bool fits(struct quick quick, uint64_t at, uint64_t size)
{
    return likely(!(at & ~(HEAP_MAX - GRANULE)) && at + size <= quick.txn->tally.heap_size);
}

/* A word that never changes, and one that may. Both lie within the heap. */
INLINE uint64_t fixed(struct quick quick, uint64_t at)
{
    return *(const uint64_t *)(quick.txn->heap + at);
}

INLINE uint64_t peek(struct quick quick, uint64_t at)
{
    return quick.overlaid && unlikely(may_be_overlaid(quick.txn, at))
               ? word_through_overlay(quick.txn, at)
               : word_load(quick.txn->heap, at);
}

/* Whether the object is of that kind, and its first four words lie within the heap. */
INLINE bool is_kind(struct quick quick, eh_ref object, eh_kind kind)
{
    return fits(quick, object, OB_CONTENTS) &&
           likely(fixed(quick, object + OB_TYPE) == BUILTIN_TYPE(kind));
}

/* The type of an instance, all of whose words lie within the heap. Else 0. */
INLINE eh_ref defined_type_of(struct quick quick, eh_ref object)
{
    eh_ref type =
        object >= CHUNK && fits(quick, object, OB_CONTENTS) ? fixed(quick, object + OB_TYPE) : 0;
    return type >= CHUNK && fits(quick, type, TYPE_END) &&
                   fixed(quick, type + OB_TYPE) == BUILTIN_TYPE(EH_KIND_TYPE)
               ? type
               : 0;
}

INLINE uint64_t difference(const char *left, const char *right, size_t at, size_t size)
{
    uint64_t a = 0, b = 0;
    memcpy(&a, left + at, size);
    memcpy(&b, right + at, size);
    return a ^ b;
}

INLINE bool same_bytes(const char *left, const char *right, size_t size)
{
    if (size < 4)
        return size == 0 || !(difference(left, right, 0, 1) | difference(left, right, size / 2, 1) |
                              difference(left, right, size - 1, 1));
    if (size < WORD)
        return !(difference(left, right, 0, 4) | difference(left, right, size - 4, 4));
    uint64_t all = difference(left, right, 0, WORD) | difference(left, right, size - WORD, WORD);
    if (size <= 2 * WORD)
        return !all;
    all |= difference(left, right, WORD, WORD) | difference(left, right, size - 2 * WORD, WORD);
    for (size_t at = 2 * WORD; at + 2 * WORD < size; at += WORD)
        all |= difference(left, right, at, WORD);
    return !all;
}

INLINE bool is_text(struct quick quick, eh_ref str, struct text text)
{
    return fits(quick, str, OB_CONTENTS + text.size) && fixed(quick, str + OB_SIZE) == text.size &&
           fixed(quick, str + OB_TYPE) == BUILTIN_TYPE(EH_KIND_STR) &&
           same_bytes((const char *)quick.txn->heap + str + OB_CONTENTS, text.bytes, text.size);
}

#define UNSURE (NOT_THERE - 1)

/* The place of `text` among the strs of a tuple or a keys object, NOT_THERE, or UNSURE. They are
 * few, and shared, so they are in the cache and there is no need to hash. */
INLINE uint64_t find_name(struct quick quick, eh_ref names, eh_kind kind, struct text text)
{
    uint64_t step = kind == EH_KIND_KEYS ? KEYS_ENTRY : WORD;
    uint64_t count = is_kind(quick, names, kind) ? fixed(quick, names + OB_SIZE) : UNSURE;
    if (count > KEYS_MAX || !fits(quick, names, OB_CONTENTS + count * step))
        return UNSURE;
    for (uint64_t i = 0; i < count; i++)
        if (is_text(quick, fixed(quick, names + OB_CONTENTS + (i + 1) * step - WORD), text))
            return i;
    return NOT_THERE;
}

/* Whoever asks for an object is about to read it. */
INLINE eh_ref about_to_be_read(struct quick quick, eh_ref object)
{
    if (!is_immediate(object))
        __builtin_prefetch(quick.txn->heap + object % HEAP_MAX);
    return object;
}

/* From the object to its opaque data. */
INLINE uint64_t data_place(struct quick quick, eh_ref type)
{
    return OB_BODY + (fixed(quick, type + TYPE_ITEMSIZE) ? WORD : 0);
}
