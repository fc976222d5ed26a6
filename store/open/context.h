/*
 * The transaction contexts of one open store, and which thread has each.
 *
 * A context's state is its store's handle (even) while it is idle, so one compare-and-swap both
 * claims it and proves that the store is still open. While in use it is a thread's number (odd).
 */
#ifndef STORE_OPEN_CONTEXT_H
#define STORE_OPEN_CONTEXT_H

#include "store/base/checked_pointer.h"
#include "store/heap/txn.h"

enum {
    CONTEXT_RETIRED = 0,
    CONTEXT_DOOMED = 1 /* in use, but the store has been closed */
};

struct pool {
    struct txn *contexts;  /* belongs to the process lock */
    struct txn *inherited; /* through fork, and of no further use */
};

/* NULL if the transaction has ended. */
static inline struct txn *txn_of(eh_txn *handle)
{
    struct txn *txn = opaque_address((uintptr_t)handle);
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

static inline void txn_void_handle(struct txn *txn)
{
    atomic_store_explicit(&txn->handle, opaque_next((uintptr_t)txn_handle(txn)),
                          memory_order_relaxed);
}

/* Odd, and never the same for two threads. */
uint64_t thread_number(void);

/* Claims the context that this thread last had, if that is an idle one of `store`. No lock. */
struct txn *context_claim_recent(eh_store *store);
/* Makes it idle. False if it is doomed, and so still the caller's. */
bool context_release(struct txn *txn);

static inline bool context_is_doomed(const struct txn *txn)
{
    return atomic_load(&txn->state) == CONTEXT_DOOMED;
}

/* Gives a new context its slot, or makes it a guest's. */
eh_status context_furnish(struct txn *txn, struct attachment *attachment);

/* Takes one of the caller's contexts out of the pool, and frees all that it holds. */
void pool_retire(struct pool *pool, struct txn *txn);
void pool_free_inherited(struct pool *pool);

/* The rest need the process locked. */

/* Claims an idle context, or else a new one, which has no attachment. NULL for lack of memory. */
struct txn *pool_claim(struct pool *pool, eh_store *store);
/* One that this thread has claimed, or NULL. */
struct txn *pool_find_own(const struct pool *pool);
/* Lets no context be claimed again. Returns the idle ones, now the caller's, as a list. */
struct txn *pool_doom(struct pool *pool);
/* In a forked child: ends every transaction, and touches nothing that is shared. */
void pool_disown(struct pool *pool);

#endif
