/*
 * Slabs: chunks that hold small blocks of any size, side by side in the order they were made.
 * A slab begins with two maps of a bit for each granule: in use, and anchor.
 */
#ifndef STORE_HEAP_SLABS_H
#define STORE_HEAP_SLABS_H

#include "store/heap/txn.h"

#define SLAB_GRANULES (CHUNK / GRANULE)
#define SLAB_MAP_BYTES (SLAB_WORDS * WORD)
#define SLAB_HEADER (2 * SLAB_MAP_BYTES)
#define SLAB_ROOM ((CHUNK - SLAB_HEADER) / GRANULE)
#define WORD_SPAN (64 * GRANULE) /* the bytes that one word of a map covers */

static inline uint64_t used_word_of(uint64_t offset)
{
    return round_down(offset, CHUNK) + offset % CHUNK / WORD_SPAN * WORD;
}

static inline uint64_t anchor_word_of(uint64_t offset)
{
    return used_word_of(offset) + SLAB_MAP_BYTES;
}

static inline uint64_t granule_bit(uint64_t offset)
{
    return UINT64_C(1) << (offset / GRANULE % 64);
}

/* The bits, in the map word that covers `at`, of the granules from there to `end`. */
static inline uint64_t granule_bits(uint64_t at, uint64_t end)
{
    uint64_t stop = smaller(end, round_down(at, WORD_SPAN) + WORD_SPAN);
    return bit_range(at / GRANULE % 64, (stop - at) / GRANULE);
}

static inline uint64_t next_map_word(uint64_t at)
{
    return round_down(at, WORD_SPAN) + WORD_SPAN;
}

/* Finds a hole of at least `size` bytes at or after `*from`, making a slab if there is none, and
 * moves `*from` to it. Does not spoil the transaction. */
eh_status slabs_find_hole(struct txn *txn, uint64_t *from, uint64_t size, struct extent *hole);

void slab_mark_used(struct txn *txn, uint64_t start, uint64_t end);

/* Frees the granules of `masks[i]`, for each bit i of `words`, and zeroes those masks. Unless
 * `keep`, a slab that is left empty becomes a free chunk. */
void slab_free(struct txn *txn, uint64_t slab, uint64_t words, uint64_t *masks, bool keep);

/* The most free granules in a row. */
uint64_t slab_largest_hole(struct txn *txn, uint64_t slab);

#endif
