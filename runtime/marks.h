/*
 * A byte of private memory for each of a set of objects, so that walking the heap rewrites none of
 * it. A mark is a count, or one of two states. Where the objects are dense the bytes are an array
 * over the heap's granules, and otherwise a hash table: at most 12 bytes for each, either way.
 */
#ifndef RUNTIME_MARKS_H
#define RUNTIME_MARKS_H

#include "layout.h"

enum {
    MARK_ABSENT = 0,
    MARK_ZERO = 1,       /* a count is MARK_ZERO more than its value... */
    MARK_OVERFLOW = 253, /* ...or is kept aside */
    MARK_PASSED = 254,
    MARK_REACHED = 255
};

struct marks {
    uint8_t *dense;
    uint64_t *sparse; /* the granule's number, above the mark */
    uint64_t size;    /* of either, in items */
    struct wordmap overflow;
};

/* For at most `count` objects of the present heap. False if memory ran out. */
bool marks_begin(struct marks *marks, const struct txn *txn, uint64_t count);
void marks_free(struct marks *marks);

static inline uint64_t *marks_probe(const struct marks *marks, uint64_t granule)
{
    uint64_t scattered = granule * UINT64_C(0x9e3779b97f4a7c15);
    uint64_t at = (uint64_t)((unsigned __int128)scattered * marks->size >> 64);
    while (marks->sparse[at] && marks->sparse[at] >> 8 != granule)
        at = at + 1 == marks->size ? 0 : at + 1;
    return &marks->sparse[at];
}

/* Takes any word. NULL, or a pointer to MARK_ABSENT, if it has no mark. */
static inline uint8_t *marks_find(const struct marks *marks, eh_ref object)
{
    uint64_t granule = object >> 4 | object << 60; /* huge, unless it is aligned */
    if (likely(marks->dense))
        return granule < marks->size ? &marks->dense[granule] : NULL;
    return granule < HEAP_MAX / GRANULE ? (uint8_t *)marks_probe(marks, granule) : NULL;
}

static inline uint8_t marks_get(const struct marks *marks, eh_ref object)
{
    const uint8_t *mark = marks_find(marks, object);
    return mark ? *mark : MARK_ABSENT;
}

/* Both spoil the transaction if the object is not in the heap. */
void marks_set(struct marks *marks, struct txn *txn, eh_ref object, uint8_t mark);
void marks_set_count(struct marks *marks, struct txn *txn, eh_ref object, uint64_t count);

uint64_t marks_count(const struct marks *marks, eh_ref object);
void marks_decrement_overflow(struct marks *marks, eh_ref object, uint8_t *mark);

/* Takes one from the object's count, if it has one. False if that was already zero. */
static inline bool marks_decrement(struct marks *marks, eh_ref object)
{
    uint8_t *mark = marks_find(marks, object);
    if (!mark)
        return true;
    if (*mark > MARK_ZERO && *mark < MARK_OVERFLOW)
        --*mark;
    else if (unlikely(*mark == MARK_OVERFLOW))
        marks_decrement_overflow(marks, object, mark);
    else if (unlikely(*mark == MARK_ZERO))
        return false;
    return true;
}

#endif
