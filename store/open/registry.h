/*
 * Open stores: their handles, their closing, and what becomes of them in a forked child. A store's
 * files stay attached for as long as its handle or any of its contexts is in use.
 */
#ifndef STORE_OPEN_REGISTRY_H
#define STORE_OPEN_REGISTRY_H

#include "store/open/context.h"
#include "store/transaction.h"

/* What the layer above keeps with a store. */
struct client {
    struct seed seed;
    void *state;
    void (*free)(void *state);
    /* In a forked child, where the state may be halfway through another thread's change. */
    void (*forked)(void *state);
};

/* Owns the client's state from the start, so frees it on failure. */
eh_status store_open(const char *path, unsigned flags, const struct client *client,
                     eh_store **store);
/* Checkpoints nothing. Contexts in use elsewhere keep the files until their transactions end. */
eh_status store_close(eh_store *store);
/* One of this thread's open transactions on the store, or else an abandoned one, or NULL. */
struct txn *store_own_txn(eh_store *store);
/* In a forked child: whether it has yet to attach. */
bool store_is_only_inherited(eh_store *store);
/* Makes every commit so far durable, without the writer lock. */
eh_status store_flush(eh_store *store);

/* Shows `visit` every context of every store, with the process locked. */
void store_visit_contexts(void (*visit)(struct txn *txn));

/* The client's state, with the process locked so that it cannot be freed; or NULL, and unlocked. */
void *store_lock_client(eh_store *store);

/* Gives this thread a context of the store, which keeps the files until it is released. */
eh_status store_claim(eh_store *store, struct txn **txn);
void store_release(struct txn *txn);

/* Stops counting as a writer. True if no other is attached. */
bool store_resign(struct txn *txn);

#endif
