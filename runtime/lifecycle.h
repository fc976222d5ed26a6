/* Opening and closing stores, and beginning and ending transactions. */
#ifndef RUNTIME_LIFECYCLE_H
#define RUNTIME_LIFECYCLE_H

#include "txn.h"

/* eh_open, with the secret and the commit number that a new store is to have. */
eh_status open_seeded(const char *path, unsigned flags, uint64_t secret, uint64_t commit,
                      eh_store **store);

/* A write transaction that is in no savepoint or finalizer, now swept. Else NULL. */
struct txn *enter_swept(eh_txn *handle);

eh_status savepoint_make(struct txn *txn);
void savepoint_roll_back(struct txn *txn);

#endif
