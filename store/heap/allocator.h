/*
 * Blocks of the heap. Small ones fill the holes in slabs, lowest first; large ones are runs of
 * pages. The maps are ordinary words, so they commit, abort and recover with everything else.
 *
 * Freed space is held until a checkpoint has passed its freeing. Only then can no snapshot, and no
 * recovery, see the old block, and only then may a new one be written in its place.
 *
 * A block may have an anchor: a place 0, 16 or 32 bytes into it that the maps remember. Nothing in
 * a block's contents can pass for one.
 */
#pragma once

#include "store/heap/words.h"

#define SMALL_MAX (16 * KIB)
#define LARGE_ANCHOR UINT64_C(32) /* into its first page */
#define NO_ANCHOR UINT64_MAX
/* A commit that wrote no more than this in place carries those bytes in its record. */
#define LOGGED_BLOCKS_MAX (256 * KIB)

/* Like block_allocate, but lack of room leaves the transaction usable. */
uint64_t block_try_allocate(struct txn *txn, uint64_t size, uint64_t anchor);
uint64_t block_allocate_slowly(struct txn *txn, uint64_t size, uint64_t anchor);

static inline void set_anchor(struct txn *txn, uint64_t at)
{
    word_write(txn, anchor_word_of(at), word_read(txn, anchor_word_of(at)) | granule_bit(at));
}

/* A block of `size` bytes, which is a multiple of 16 and not 0; its contents are arbitrary. In a
 * read transaction it is scratch. On failure, spoils the transaction and returns 0. */
static inline uint64_t block_allocate(struct txn *txn, uint64_t size, uint64_t anchor)
{
    struct allocator *allocator = &txn->allocator;
    uint64_t block = allocator->cursor;
    if (unlikely(size > allocator->limit - block || size > SMALL_MAX || allocator->binned))
        return block_allocate_slowly(txn, size, anchor);
    allocator->cursor += size;
    counter_add(txn, COUNTER_LIVE_BYTES, (int64_t)size);
    if (anchor != NO_ANCHOR)
        set_anchor(txn, block + anchor);
    return block;
}

void block_free_slowly(struct txn *txn, uint64_t block, uint64_t size, bool anchored);

/* What was made together mostly dies together, and then only lengthens the run being freed. */
INLINE void block_free(struct txn *txn, uint64_t block, uint64_t size, bool anchored)
{
    if (block == txn->allocator.freeing.end && size - 1 < SMALL_MAX && block % CHUNK &&
        block % CHUNK + size <= CHUNK) {
        txn->allocator.freeing.end += size;
        counter_add(txn, COUNTER_LIVE_BYTES, -(int64_t)size);
    } else {
        block_free_slowly(txn, block, size, anchored);
    }
}

/* Says that part of a new block is written, and likely to be committed as it is. The disk can then
 * begin on a long one while the rest is made. */
void block_part_is_ready(struct txn *txn, uint64_t offset, uint64_t size);

/* Whether a block of that size could stand there. */
bool block_is_plausible(const struct txn *txn, uint64_t block, uint64_t size);

/* What a block takes of the heap, and where that starts. */
static inline uint64_t block_footprint(uint64_t size)
{
    return size <= SMALL_MAX ? size : round_up(size + LARGE_ANCHOR, PAGE);
}

static inline uint64_t block_start(uint64_t block, uint64_t size)
{
    return size <= SMALL_MAX ? block : round_down(block, PAGE);
}

/* Takes any number. */
bool is_anchor(struct txn *txn, uint64_t offset);
/* The first anchor after `offset`, or 0. */
uint64_t next_anchor(struct txn *txn, uint64_t offset);

/* Brings the maps up to date with all that was allocated and freed. */
void allocator_finish(struct txn *txn);
/* Makes every block old. What allocator_finish has not recorded is lost. */
void allocator_forget_new(struct txn *txn);

/* Space that was passed over may have become free. */
static inline void allocator_search_anew(struct txn *txn)
{
    txn->allocator.search = (struct search){0};
}
