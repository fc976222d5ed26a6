/*
 * A byte of private memory for each of a set of objects, so that walking the heap rewrites none of
 * it. A mark is a tally of references found, or one of four states. Where the objects are dense
 * the bytes are an array over the heap's granules, and otherwise a hash table: at most 12 bytes for
 * each, either way.
 */
#pragma once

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

struct side_table {
    uint8_t *dense;
    uint64_t *sparse; /* the granule's number, above the mark */
    uint64_t size;    /* of either, in items */
    struct wordmap overflow;
};

/* For at most `count` objects of the present heap. False if memory ran out. */
bool side_table_begin(struct side_table *table, const struct txn *txn, uint64_t count);
void side_table_free(struct side_table *table);

static inline uint64_t *side_table_probe(const struct side_table *table, uint64_t granule)
{
    uint64_t scattered = granule * UINT64_C(0x9e3779b97f4a7c15);
    uint64_t at = (uint64_t)((unsigned __int128)scattered * table->size >> 64);
    while (table->sparse[at] && table->sparse[at] >> 8 != granule)
        at = at + 1 == table->size ? 0 : at + 1;
    return &table->sparse[at];
}

/* Takes any word. NULL, or a pointer to MARK_ABSENT, if it has no mark. */
INLINE uint8_t *side_table_find(const struct side_table *table, eh_ref object)
{
    uint64_t granule = object >> 4 | object << 60; /* huge, unless it is aligned */
    if (likely(table->dense))
        return granule < table->size ? &table->dense[granule] : NULL;
    return granule < HEAP_MAX / GRANULE ? (uint8_t *)side_table_probe(table, granule) : NULL;
}

INLINE uint8_t side_table_get(const struct side_table *table, eh_ref object)
{
    const uint8_t *mark = side_table_find(table, object);
    return mark ? *mark : MARK_ABSENT;
}

/* Spoils the transaction if the object is not in the heap. */
void side_table_set(struct side_table *table, struct txn *txn, eh_ref object, uint8_t mark);

void side_table_tally_aside(struct side_table *table, struct txn *txn, eh_ref object,
                            uint8_t *mark);

/* Adds one to a tally. An absent mark counts as zero, but only an array has room for it. */
INLINE void side_table_tally(struct side_table *table, struct txn *txn, eh_ref object,
                             uint8_t *mark)
{
    if (likely(*mark < MARK_OVERFLOW - 1))
        *mark += *mark || !table->dense ? *mark != MARK_ABSENT : MARK_ZERO + 1;
    else if (*mark <= MARK_OVERFLOW)
        side_table_tally_aside(table, txn, object, mark);
}

/* Of a mark that is a tally, or absent. */
INLINE uint64_t side_table_tally_of(const struct side_table *table, eh_ref object, uint8_t mark)
{
    if (unlikely(mark == MARK_OVERFLOW))
        return wordmap_get(&table->overflow, object);
    return mark - (mark != MARK_ABSENT);
}
