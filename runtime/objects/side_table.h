/*
 * A byte of private memory for each of a set of objects, so that walking the heap rewrites none of
 * it. A mark is a tally of references found, or one of four states. Where the objects are dense
 * the bytes are an array over the heap's granules, and otherwise a hash table: at most 12 bytes for
 * each, either way.
 */
#ifndef RUNTIME_OBJECTS_SIDE_TABLE_H
#define RUNTIME_OBJECTS_SIDE_TABLE_H

#include "runtime/objects/layout.h"

enum {
    MARK_ABSENT = 0,
    MARK_ZERO = 1,       /* a tally is MARK_ZERO more than its value... */
    MARK_OVERFLOW = 251, /* ...or is kept aside */
    MARK_WANTED = 252,
    MARK_FREED = 253,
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
INLINE uint8_t *marks_find(const struct marks *marks, eh_ref object)
{
    uint64_t granule = object >> 4 | object << 60; /* huge, unless it is aligned */
    if (likely(marks->dense))
        return granule < marks->size ? &marks->dense[granule] : NULL;
    return granule < HEAP_MAX / GRANULE ? (uint8_t *)marks_probe(marks, granule) : NULL;
}

INLINE uint8_t marks_get(const struct marks *marks, eh_ref object)
{
    const uint8_t *mark = marks_find(marks, object);
    return mark ? *mark : MARK_ABSENT;
}

/* Spoils the transaction if the object is not in the heap. */
void marks_set(struct marks *marks, struct txn *txn, eh_ref object, uint8_t mark);

void marks_tally_aside(struct marks *marks, struct txn *txn, eh_ref object, uint8_t *mark);

/* Adds one to a tally. An absent mark counts as zero, but only an array has room for it. */
INLINE void marks_tally(struct marks *marks, struct txn *txn, eh_ref object, uint8_t *mark)
{
    if (likely(*mark < MARK_OVERFLOW - 1))
        *mark += *mark || !marks->dense ? *mark != MARK_ABSENT : MARK_ZERO + 1;
    else if (*mark <= MARK_OVERFLOW)
        marks_tally_aside(marks, txn, object, mark);
}

/* Of a mark that is a tally, or absent. */
INLINE uint64_t marks_tally_of(const struct marks *marks, eh_ref object, uint8_t mark)
{
    if (unlikely(mark == MARK_OVERFLOW))
        return wordmap_get(&marks->overflow, object);
    return mark - (mark != MARK_ABSENT);
}

#endif
