/*
 * Beginning and ending transactions, and waiting for commits. Between its begin and its end a
 * reader has a context and a pinned snapshot, and a writer a context and the writer lock.
 */
#ifndef STORE_TRANSACTION_H
#define STORE_TRANSACTION_H

#include "store/heap/txn.h"

eh_status store_read(eh_store *store, struct txn **txn);
eh_status store_write(eh_store *store, double seconds, bool interruptible, struct txn **txn);
/* Ends a transaction of either kind. Changes not committed by now are dropped. */
void store_end(struct txn *txn);

eh_status store_wait(eh_store *store, uint64_t seen, double seconds);

#endif
