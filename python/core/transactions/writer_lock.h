/* Taking a store's writer lock, without waiting for a holder that can never let go: this very
 * thread, or a daemon thread once the program has ended. */
#pragma once

#include "python/core/transactions/open_store.h"

/* One that holds a lock, or waits for it. */
typedef struct Writer {
    struct Writer *next;
    Store *store;
    uint64_t thread;
    eh_txn *txn; /* NULL while it waits */
} Writer;

/* Begins `writer->txn`. If that succeeds, forget the writer before ending it. */
int writer_begin(Writer *writer, Store *store, double timeout);
void writer_forget(Writer *writer);
