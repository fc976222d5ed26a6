/*
 * Reading and writing the heap's words, as one transaction sees them.
 *
 * An old word changes in a private table, and reaches the file only by a checkpoint. A word of a
 * new block changes in place, since nobody else can see it. So a block's bytes in the file are good
 * to read directly only where they have not changed since the block was new.
 *
 * Every offset is checked. A bad one spoils the transaction and reads as 0, so callers need only
 * keep their loops bounded and look at `txn->failure` before they answer.
 */
#pragma once

#include "store/heap/txn.h"

/* The filter is the history's, so a writer may be marking it. While the overlay is empty the mask
 * is 0, and all reads test one clear word. */
INLINE bool may_be_overlaid(const struct txn *txn, uint64_t offset)
{
    const uint64_t *word = &txn->filter[offset >> 9 & txn->filter_mask];
    return atomic_load_explicit((const _Atomic uint64_t *)word, memory_order_relaxed) >>
               (offset >> 3 & 63) &
           1;
}

/* The rotation makes a misaligned offset huge. */
INLINE bool word_in_heap(const struct txn *txn, uint64_t offset)
{
    return (offset >> 3 | offset << 61) < txn->word_limit;
}

/* Atomic only because a checkpoint may be storing words that this snapshot has in its overlay. */
INLINE uint64_t word_load(const uint8_t *heap, uint64_t offset)
{
    return atomic_load_explicit((const _Atomic uint64_t *)(heap + offset), memory_order_relaxed);
}

INLINE void word_store(uint8_t *heap, uint64_t offset, uint64_t value)
{
    atomic_store_explicit((_Atomic uint64_t *)(heap + offset), value, memory_order_relaxed);
}

/* For a word within the heap. */
__attribute__((noinline, pure)) uint64_t word_through_overlay(const struct txn *txn,
                                                              uint64_t offset);
__attribute__((noinline)) uint64_t word_read_slowly(struct txn *txn, uint64_t offset);
__attribute__((noinline)) void word_write_slowly(struct txn *txn, uint64_t offset, uint64_t value);
void *block_outside_heap(struct txn *txn, uint64_t offset, uint64_t size);

INLINE uint64_t word_read(struct txn *txn, uint64_t offset)
{
    if (likely(word_in_heap(txn, offset) && !may_be_overlaid(txn, offset)))
        return word_load(txn->heap, offset);
    return word_read_slowly(txn, offset);
}

INLINE bool in_window(const struct txn *txn, uint64_t offset)
{
    return offset - txn->new_blocks.window.offset < txn->new_blocks.window.size;
}

INLINE void word_write(struct txn *txn, uint64_t offset, uint64_t value)
{
    if (word_in_heap(txn, offset) && (in_window(txn, offset) || offset >= txn->new_blocks.from))
        word_store(txn->heap, offset, value);
    else
        word_write_slowly(txn, offset, value);
}

bool block_is_new_in_masks(const struct txn *txn, uint64_t offset);

/* Whether `offset` was allocated since the innermost savepoint, and so changes in place. */
static inline bool block_is_new(const struct txn *txn, uint64_t offset)
{
    return offset >= txn->new_blocks.from || in_window(txn, offset) ||
           (txn->new_blocks.masks.count && offset >= CHUNK && block_is_new_in_masks(txn, offset));
}

/* The bytes themselves: to read if they never change, or to write if they are new. NULL if the
 * range is bad. */
INLINE void *block_bytes(struct txn *txn, uint64_t offset, uint64_t size)
{
    if (likely(offset % WORD == 0 && range_fits(offset, size, txn->tally.heap_size)))
        return txn->heap + offset;
    return block_outside_heap(txn, offset, size);
}

/* A result of block_bytes, as the program may have it: in memory that it cannot write to. */
INLINE const void *block_to_show(const struct txn *txn, const void *bytes)
{
    uint64_t offset = (uintptr_t)bytes - (uintptr_t)txn->heap;
    return offset < txn->tally.heap_size ? txn->mirror + offset : bytes;
}

/* Copies `count` words, of any age, to private memory or to a new block. */
void words_copy_out(struct txn *txn, uint64_t *to, uint64_t offset, uint64_t count);

static inline uint64_t counter_get(struct txn *txn, unsigned counter)
{
    return word_read(txn, COUNTERS_AT + counter * WORD) + (uint64_t)txn->tally.counters[counter];
}

/* ---- For the store alone ---- */

/* What has just been allocated; and what has been written in place, which a commit must save. */
void note_new_pages(struct txn *txn, uint64_t offset, uint64_t size);
void note_new_granules(struct txn *txn, uint64_t start, uint64_t end);
void note_written(struct txn *txn, uint64_t offset, uint64_t size);

/* A key with this bit changes no word. Its value holds the bits that the commit cleared in the
 * allocator's word at that offset: space that is not to be reused before the next checkpoint. */
#define HELD_KEY UINT64_C(1)

/* Bits cleared in an allocator's word since the checkpoint: free, but not to be reused yet. */
uint64_t words_held(const struct txn *txn, uint64_t offset);
void words_hold(struct txn *txn, uint64_t offset, uint64_t bits);

/* Drops this transaction's changes to a block that it has freed, and must not read again. */
void words_discard(struct txn *txn, uint64_t offset, uint64_t size);
void words_undo(struct txn *txn, size_t undo_count);
void words_forget_changes(struct txn *txn);

/* Lays those commits over the heap. */
void words_overlay(struct txn *txn, struct history_view committed);
