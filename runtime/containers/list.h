/*
 * Lists. The storage is one word that holds the capacity and the place of the first item, and then
 * the items. There may be slack at both ends, so work at either end moves nothing.
 */
#pragma once

#include "runtime/objects/kinds.h"

static inline uint64_t list_array_bytes(uint64_t capacity)
{
    return round_up(WORD + capacity * WORD, GRANULE);
}

eh_ref list_new(struct txn *txn, const eh_ref *items, size_t count);
/* They lie within the heap. */
struct span list_items(struct txn *txn, eh_ref list);
void list_append(struct txn *txn, eh_ref list, eh_ref item);
/* The range is within the list. Removing needs no free space. */
void list_splice(struct txn *txn, eh_ref list, uint64_t start, uint64_t remove, const eh_ref *items,
                 uint64_t count);
