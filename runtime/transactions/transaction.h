/* Beginning and ending transactions, savepoints, and the freeing that may come between. */
#pragma once

#include "runtime/collector/finalizers.h"
#include "runtime/collector/handles.h"
#include "runtime/values/intern.h"
#include "store/store.h"

/* The runtime's state for one store, with all its parts. */
struct whole_runtime {
    struct runtime runtime;
    struct interned interned;
    struct finalizers finalizers;
    struct keeper keeper;
    bool begun, swept, collected_unasked; /* of the write transaction */
    /* After a collection by growth has failed, the live bytes at which to try again. Else 0. */
    uint64_t retry_at;
};

extern const struct client runtime_client;

/* Never collects. */
eh_status begin_writing(eh_store *store, double seconds, bool interruptible, eh_txn **handle);
eh_status end_transaction(struct txn *txn);
bool in_finalizer(const struct txn *txn);
