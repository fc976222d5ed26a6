/*
 * Slabs: chunks that hold small blocks of any size, side by side in the order they were made.
 */
#pragma once

#include "store/heap/txn.h"

/* Finds a hole of at least `size` bytes at or after `*from`, making a slab if there is none, and
 * moves `*from` to it. Does not spoil the transaction. */
eh_status slabs_find_hole(struct txn *txn, uint64_t *from, uint64_t size, struct extent *hole);

void slab_mark_used(struct txn *txn, uint64_t start, uint64_t end);

/* Frees the granules of `masks[i]`, for each bit i of `words`, and zeroes those masks. Unless
 * `keep`, a slab that is left empty becomes a free chunk. */
void slab_free(struct txn *txn, uint64_t slab, uint64_t words, uint64_t *masks, bool keep);

/* The most free granules in a row. */
uint64_t slab_largest_hole(struct txn *txn, uint64_t slab);
