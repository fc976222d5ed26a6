/* All that the layer above may do with a whole store. transaction.h has the rest. */
#pragma once

#include "store/open/client.h"
#include "store/transaction.h"

/* `flags` are eh_open's. A new store's hashes are keyed by `secret`, or at random if that is 0. */
eh_status store_open(const char *path, unsigned flags, const struct client *client, uint64_t secret,
                     eh_store **store);
/* Checkpoints nothing. Transactions that are open elsewhere keep the files until they end. */
eh_status store_close(eh_store *store);

/* The client's state, with the process locked so that it cannot be freed; or NULL, and unlocked. */
void *store_lock_client(eh_store *store);
/* One of this thread's open transactions on the store, or else an abandoned one, or NULL. */
struct txn *store_own_txn(eh_store *store);
/* In a forked child: whether it has yet to attach. */
bool store_is_only_inherited(eh_store *store);

/* What is left to do before closing. */
struct chores {
    bool writable;
    bool last; /* no other writer is attached */
    bool checkpoint, flush;
};

/* Stops counting as a writer. Fails if the files are no longer the store's. */
eh_status store_resign(struct txn *txn, struct chores *chores);
/* Waits so long for the writer lock. */
eh_status store_checkpoint(eh_store *store, double seconds);
/* Makes every commit so far durable, without the writer lock. */
eh_status store_flush(eh_store *store);

/* Fills in the fields that have nothing to do with objects. */
eh_status store_stat(struct txn *txn, eh_stats *stats);
eh_status store_next_peer(struct txn *txn, uint64_t *cursor, eh_peer *peer);

/* Puts what the reader `from` sees into an empty store, in one commit. */
typedef eh_status store_filler(struct txn *from, eh_store *to, const eh_progress *progress);

/* A new store appears whole or not at all. After the second, `store` must only be closed. */
eh_status store_copy(struct txn *from, const char *destination, store_filler *fill,
                     const eh_progress *progress);
eh_status store_compact(eh_store *store, store_filler *fill, const eh_progress *progress);
