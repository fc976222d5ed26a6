/*
 * Tuples. The hash is worked out when the tuple is made, and is 0 if an item has none. A tuple of
 * atoms can be part of no cycle, so it is never tracked.
 */
#ifndef RUNTIME_VALUES_TUPLE_H
#define RUNTIME_VALUES_TUPLE_H

#include "runtime/values/compare.h"

eh_ref tuple_new(struct txn *txn, const eh_ref *items, size_t count);
/* They lie within the heap. */
struct span tuple_items(struct txn *txn, eh_ref tuple);

static inline uint64_t tuple_hash_start(uint64_t secret, uint64_t count)
{
    return hash_word(secret, EH_KIND_TUPLE, count);
}

/* Whether a container that holds this object must be tracked. */
bool may_be_in_cycle(struct txn *txn, eh_ref object);

/* What an object stands for: itself, unless it is a tuple that begins with an alias type. */
eh_ref alias_resolve(struct txn *txn, eh_ref object);

/* A next_pair for any two runs of equal length. */
bool next_item_pair(struct comparison *comparison, struct pairing *pairing, struct span left,
                    struct span right);

#endif
