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
#pragma once

#include "store/open/context.h"

/* This thread is about to take the writer lock; it has; it is about to leave it. */
eh_status handover_watch_thread(void);
void handover_begin(struct context *context);
void handover_end(struct context *context);
/* It has lost the lock. The transaction is left spoiled, for good, by this thread's last error. */
void handover_forfeit(struct context *context);

/* Makes a transaction this thread's to use; NULL if it has ended. */
struct txn *handover_take(eh_txn *handle);
/* With the process locked: takes over an abandoned transaction of the pool, or gives NULL. */
struct txn *handover_take_abandoned(const struct context_pool *pool);
