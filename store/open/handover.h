/*
 * A write transaction and the threads that use it.
 *
 * One thread may begin it and another carry on, so the end of a thread cannot just abort it. It is
 * abandoned once both the thread that began it and the one that last used it have ended. It keeps
 * its changes, but any writer that waits may take the lock. Whoever uses it next either reclaims
 * the lock, or finds the transaction spoiled.
 *
 * While it is abandoned its handle is odd, so that not even the quick paths take it for usable.
 */
#ifndef STORE_OPEN_HANDOVER_H
#define STORE_OPEN_HANDOVER_H

#include "store/open/context.h"

#include <pthread.h>

/* Differs among the threads that live. */
static inline uintptr_t thread_address(void)
{
#if __GNUC__ >= 11
    return (uintptr_t)__builtin_thread_pointer();
#else
    return (uintptr_t)pthread_self();
#endif
}

/* This thread is about to begin a write transaction, and then has. */
eh_status handover_watch_thread(void);
void handover_begin(struct txn *txn);

struct txn *handover_take(eh_txn *handle) __attribute__((cold));

/* txn_of, for a call that may change something or last long. */
static inline struct txn *txn_to_use(eh_txn *handle)
{
    struct txn *txn = txn_of(handle);
    if (likely(txn)) {
        uintptr_t user = atomic_load_explicit(&txn->user, memory_order_relaxed);
        if (likely(!user || user == thread_address()))
            return txn;
    }
    return handover_take(handle);
}

/* With the process locked: takes over an abandoned transaction of the pool, or gives NULL. */
struct txn *handover_take_abandoned(const struct pool *pool);

#endif
