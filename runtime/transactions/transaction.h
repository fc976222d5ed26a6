/* Opening and closing stores, and beginning and ending transactions. */
#ifndef RUNTIME_TRANSACTIONS_TRANSACTION_H
#define RUNTIME_TRANSACTIONS_TRANSACTION_H

#include "store/heap/txn.h"

/* eh_open, with what a new store is to start with, but for the seed's `format`. */
eh_status open_seeded(const char *path, unsigned flags, struct seed seed, eh_store **store);

/* A write transaction that is in no savepoint or finalizer, now swept. Else NULL. */
struct txn *enter_swept(eh_txn *handle);

eh_status savepoint_make(struct txn *txn);
void savepoint_roll_back(struct txn *txn);

#endif
