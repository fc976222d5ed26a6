/* What the store can tell of itself: its files, its free space, and who is attached. */
#ifndef STORE_STORE_H
#define STORE_STORE_H

#include "store/heap/txn.h"

/* Fills in the fields that have nothing to do with objects. */
eh_status status_of_store(struct txn *txn, eh_stats *stats);
eh_status status_next_peer(struct txn *txn, uint64_t *cursor, eh_peer *peer);

#endif
