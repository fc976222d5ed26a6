/*
 * The three generations: circular lists through gc_next and gc_prev, each with a sentinel in the
 * first chunk. An object is tracked if and only if its gc_next is not 0. Every object that could be
 * part of a cycle is tracked.
 */
#pragma once

#include "runtime/objects/kinds.h"

static inline bool is_tracked(struct txn *txn, eh_ref object)
{
    return gc_next(txn, object) != 0;
}

/* Whether a container that holds this object must be tracked. */
static inline bool may_be_in_cycle(struct txn *txn, eh_ref object)
{
    return is_counted(object) && kind_rows[kind_of(txn, object)]->gc && is_tracked(txn, object);
}

/* For those who walk a list. It is mostly in order of offset, but each step waits for the one
 * before, and the processor's own prefetching stops at every page. */
INLINE void read_ahead(const struct txn *txn, eh_ref object)
{
    __builtin_prefetch(txn->heap + object % HEAP_MAX + 2 * KIB);
    __builtin_prefetch(txn->heap + object % HEAP_MAX + 2 * KIB + 64);
}

/* Joining generation 0 counts towards its threshold. */
void object_track(struct txn *txn, eh_ref object, int generation);
/* Zeroes the links, and keeps the flags. */
void object_untrack(struct txn *txn, eh_ref object);

void generation_link(struct txn *txn, eh_ref before, eh_ref after);
/* Moves all of `from` to the end of `to`. */
void generation_merge(struct txn *txn, int from, int to);
/* Walks the list; 0, with the transaction spoiled, if it does not come round. */
uint64_t generation_size(struct txn *txn, int generation);
