/*
 * Contexts: all that a transaction needs, kept for the next one. An open store has a pool of them,
 * and a thread claims one for each transaction.
 *
 * A context's state is its store's handle (even) while it is idle, so one compare-and-swap both
 * claims it and proves that the store is still open. While in use it is a thread's number (odd).
 */
#pragma once

#include "store/log/snapshot.h"

enum {
    CONTEXT_RETIRED = 0,
    CONTEXT_DOOMED = 1 /* in use, but the store has been closed */
};

/* The transaction's handle and the state are read through stale pointers. So a context's memory is
 * never freed, and reusing it zeroes only what lies between the two. */
struct context {
    struct snapshot snapshot;
    struct open_store *store;
    struct context *next;
    _Atomic uintptr_t beginner; /* the thread that began a write transaction, while that lives */
    uint64_t idle_state;
    _Atomic uint64_t state; /* stays last */
};

_Static_assert(offsetof(struct context, snapshot.txn) == 0,
               "a pointer to any of the three will do");

struct context_pool {
    struct context *contexts;  /* belongs to the process lock */
    struct context *inherited; /* through fork, and of no further use */
};

/* These go down and up: a context begins with its snapshot, and that with its transaction. */
static inline struct txn *txn_in(struct context *context)
{
    return &context->snapshot.txn;
}

static inline struct context *context_of(const struct txn *txn)
{
    return (struct context *)txn;
}

static inline struct snapshot *snapshot_of(const struct txn *txn)
{
    return &context_of(txn)->snapshot;
}

static inline void context_void_handle(struct context *context)
{
    struct txn *txn = txn_in(context);
    atomic_store_explicit(&txn->handle, checked_pointer_next((uintptr_t)txn_handle(txn)),
                          memory_order_relaxed);
}

/* Odd, and never the same for two threads. */
uint64_t thread_number(void);

/* Claims the context that this thread last had, if that is an idle one of `store`. No lock. */
struct context *context_claim_recent(eh_store *store);
/* Makes it idle. False if it is doomed, and so still the caller's. */
bool context_release(struct context *context);

/* A closed_test. */
bool context_is_doomed(void *context);

/* Takes one of the caller's contexts out of the pool, and frees all that it holds. */
void pool_retire(struct context_pool *pool, struct context *context);
void pool_free_inherited(struct context_pool *pool);

/* The rest need the process locked. */

/* Claims an idle context, or else a new one, which has no attachment. NULL for lack of memory. */
struct context *pool_claim(struct context_pool *pool, eh_store *store);
/* One that this thread has claimed, or NULL. */
struct context *pool_find_own(const struct context_pool *pool);
/* Lets no context be claimed again. Returns the idle ones, now the caller's, as a list. */
struct context *pool_doom(struct context_pool *pool);
/* In a forked child: ends every transaction, and touches nothing that is shared. */
void pool_disown(struct context_pool *pool);
