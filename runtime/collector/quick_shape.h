/*
 * The collector's quick path beside shape_of: the shape of a list, tuple, record or instance that
 * has no word in the overlay, so that its references can be read as plain arrays. It gives up at
 * anything else, damage included, and shape_of then has the last word.
 */
#pragma once

#include "runtime/classes/attribute_array.h"
#include "runtime/containers/list.h"
#include "runtime/containers/table.h"

/* A copy of what the transaction has, which the compiler can keep in registers. It is good until
 * the next write to the heap. */
struct quick_heap {
    const uint8_t *bytes;
    uint64_t size;
    const uint64_t *filter;
    uint64_t filter_mask;
};

INLINE struct quick_heap quick_heap_of(const struct txn *txn)
{
    return (struct quick_heap){txn->heap, txn->tally.heap_size, txn->filter, txn->filter_mask};
}

struct run {
    const eh_ref *refs; /* some may be 0 */
    uint64_t count;
};

struct quick_shape {
    eh_kind kind;
    uint64_t block, size, storage, storage_size;
    eh_ref next;     /* gc_next */
    eh_ref shared;   /* an instance's type, a record's keys, or 0 */
    struct run body; /* the rest of its references */
    struct run stored;
};

/* The words of a block of at most FILTER_SPAN bytes, if they lie within the heap and the overlay
 * has none of them. Else NULL. */
INLINE const uint64_t *plain_words(struct quick_heap heap, uint64_t block, uint64_t size)
{
    if (unlikely(block & ~(HEAP_MAX - GRANULE) || size > FILTER_SPAN || block + size > heap.size))
        return NULL;
    uint64_t low = heap.filter[block / FILTER_SPAN & heap.filter_mask];
    uint64_t high = heap.filter[(block + size - 1) / FILTER_SPAN & heap.filter_mask];
    if (unlikely(low | high)) {
        uint64_t bits = (uint64_t)(((unsigned __int128)high << 64 | low) >> block / WORD % 64);
        if (bits & bit_range(0, size / WORD))
            return NULL;
    }
    return (const uint64_t *)(heap.bytes + block);
}

/* Words that never change. */
INLINE const uint64_t *words_of_shared(struct quick_heap heap, eh_ref object, eh_kind kind,
                                       uint64_t size)
{
    if (unlikely(object & ~(HEAP_MAX - GRANULE) || object < CHUNK || object + size > heap.size))
        return NULL;
    const uint64_t *words = (const uint64_t *)(heap.bytes + object);
    return likely(words[OB_TYPE / WORD] == BUILTIN_TYPE(kind)) ? words : NULL;
}

/* The first word of a storage block, which says how long that is; or 0. It may be out of date, but
 * then plain_words refuses the block. */
INLINE uint64_t first_word(struct quick_heap heap, uint64_t block)
{
    return likely(block % GRANULE == 0 && block < heap.size) ? word_load(heap.bytes, block) : 0;
}

INLINE const uint64_t *quick_storage(struct quick_heap heap, uint64_t block, uint64_t size,
                                     struct quick_shape *quick)
{
    quick->storage = block;
    quick->storage_size = size;
    return plain_words(heap, block, size);
}

INLINE bool quick_list(struct quick_heap heap, uint64_t length, uint64_t block,
                       struct quick_shape *quick)
{
    if (!block)
        return length == 0;
    uint64_t bounds = first_word(heap, block), capacity = low_half(bounds);
    const uint64_t *words = quick_storage(heap, block, list_array_bytes(capacity), quick);
    if (unlikely(!words || !range_fits(high_half(bounds), length, capacity)))
        return false;
    quick->stored = (struct run){words + 1 + high_half(bounds), length};
    return true;
}

INLINE bool quick_record(struct quick_heap heap, uint64_t word, struct quick_shape *quick)
{
    if (!is_values(word))
        return word == 0;
    quick->shared = first_word(heap, storage_in(word));
    const uint64_t *keys = words_of_shared(heap, quick->shared, EH_KIND_KEYS, OB_CONTENTS);
    uint64_t count = keys ? keys[OB_SIZE / WORD] : 0;
    if (unlikely(count - 1 >= KEYS_MAX))
        return false;
    const uint64_t *words = quick_storage(heap, storage_in(word), record_bytes(count), quick);
    if (likely(words))
        quick->stored = (struct run){words + 1, count};
    return words;
}

INLINE bool quick_instance(struct quick_heap heap, eh_ref object, const uint64_t *head,
                           struct quick_shape *quick)
{
    quick->shared = head[OB_TYPE / WORD];
    const uint64_t *type = words_of_shared(heap, quick->shared, EH_KIND_TYPE, TYPE_END);
    if (!type)
        return false;
    uint64_t basicsize = type[TYPE_BASICSIZE / WORD], itemsize = type[TYPE_ITEMSIZE / WORD];
    uint64_t data_size = type[TYPE_DATA_SIZE / WORD], count = itemsize ? head[OB_SIZE / WORD] : 0;
    uint64_t slots = OB_BODY + (itemsize ? WORD : 0) + round_up(data_size, WORD);
    if ((basicsize | itemsize | data_size | count) >= FILTER_SPAN || slots > basicsize)
        return false;
    uint64_t end = basicsize + count * itemsize;
    quick->block = object - INSTANCE_PREHEADER;
    quick->size = round_up(INSTANCE_PREHEADER + end, GRANULE);
    const uint64_t *words = plain_words(heap, quick->block, quick->size);
    if (!words)
        return false;
    uint64_t refs_end = type[TYPE_FLAGS / WORD] & EH_TYPE_REF_ITEMS ? end : basicsize;
    quick->body = (struct run){head + slots / WORD, (refs_end - slots) / WORD};

    const uint64_t *rest = &words[(INSTANCE_PREHEADER + DICT_OR_VALUES) / WORD];
    quick->stored = (struct run){rest, 1};
    if (!is_values(*rest))
        return true;
    uint64_t capacity = attribute_array_capacity_in(first_word(heap, storage_in(*rest)));
    words = quick_storage(heap, storage_in(*rest), attribute_array_bytes(capacity), quick);
    if (!words || capacity > KEYS_MAX)
        return false;
    quick->stored = (struct run){words + attribute_array_prefix(capacity) / WORD, capacity};
    return true;
}

/* Of an object with the gc words. */
INLINE bool quick_shape_of(struct quick_heap heap, eh_ref object, struct quick_shape *quick)
{
    *quick = (struct quick_shape){.block = object - CONTAINER_PREHEADER,
                                  .size = CONTAINER_PREHEADER + OB_CONTENTS};
    const uint64_t *words = plain_words(heap, quick->block, quick->size);
    if (unlikely(!words || object < CHUNK))
        return false;
    const uint64_t *head = words + CONTAINER_PREHEADER / WORD;
    uint64_t type = head[OB_TYPE / WORD], length = head[OB_SIZE / WORD];
    quick->next = words[(CONTAINER_PREHEADER + GC_NEXT) / WORD];
    if (type == BUILTIN_TYPE(EH_KIND_LIST)) {
        quick->kind = EH_KIND_LIST;
        return quick_list(heap, length, head[OB_STORAGE / WORD], quick);
    }
    if (type == BUILTIN_TYPE(EH_KIND_DICT)) {
        quick->kind = EH_KIND_DICT;
        return quick_record(heap, head[OB_STORAGE / WORD], quick);
    }
    if (type == BUILTIN_TYPE(EH_KIND_TUPLE)) {
        quick->kind = EH_KIND_TUPLE;
        quick->size = round_up(quick->size + length * WORD, GRANULE);
        quick->body = (struct run){head + OB_CONTENTS / WORD, length};
        return length < FILTER_SPAN && plain_words(heap, quick->block, quick->size);
    }
    quick->kind = EH_KIND_INSTANCE;
    return quick_instance(heap, object, head, quick);
}
