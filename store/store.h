/*
 * Open stores, and the life of their transactions.
 *
 * The handles that users hold are an address and a serial number. The memory behind them is reused
 * but never freed, so a handle that is used after its end is found out, even while another thread
 * is closing the store.
 */
#ifndef STORE_STORE_H
#define STORE_STORE_H

#include "txn.h"

#define HANDLE_SERIAL_BITS 22

static inline void *handle_address(uintptr_t handle)
{
    return (void *)(handle >> HANDLE_SERIAL_BITS << 6); /* NOLINT(performance-no-int-to-ptr) */
}

/* NULL if the transaction has ended. */
static inline struct txn *txn_of(eh_txn *handle)
{
    struct txn *txn = handle_address((uintptr_t)handle);
    if (unlikely(!txn) ||
        unlikely(atomic_load_explicit(&txn->handle, memory_order_relaxed) != (uintptr_t)handle))
        return NULL;
    return txn;
}

static inline eh_txn *txn_handle(const struct txn *txn)
{
    /* NOLINTNEXTLINE(performance-no-int-to-ptr) */
    return (eh_txn *)atomic_load_explicit(&txn->handle, memory_order_relaxed);
}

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
/* One of this thread's open transactions on the store, or NULL. */
struct txn *store_own_txn(eh_store *store);

/* The client's state, with the process locked so that it cannot be freed; or NULL, and unlocked. */
void *store_lock_client(eh_store *store);

eh_status store_read(eh_store *store, struct txn **txn);
eh_status store_write(eh_store *store, double seconds, bool interruptible, struct txn **txn);
/* Ends a transaction of either kind. Changes not committed by now are dropped. */
void store_end(struct txn *txn);

eh_status store_wait(eh_store *store, uint64_t seen, double seconds);

/* Stops counting as a writer. True if no other is attached. */
bool store_resign(struct txn *txn);

#endif
