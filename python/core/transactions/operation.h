/*
 * Every call on a store or a view is an Operation, which joins the innermost block of its thread
 * and its task or greenlet, or else is a transaction of its own.
 *
 * Python code can run in the middle of an operation (a hook, a finalizer, a signal handler) and use
 * the same store. So an operation that writes on its own is listed as a block too, for that code
 * to join; it would otherwise wait for itself. A read on its own is listed before it runs code that
 * must see its snapshot. Such code may still write, unless the user's own read() is around it. The
 * package's read blocks are then outdated, and nothing more joins them.
 */
#pragma once

#include "python/core/transactions/with_block.h"

typedef struct Operation {
    Store *store;
    struct View *subject; /* NULL for the store itself */
    eh_txn *txn;
    WithBlock *block; /* NULL for a read on its own */
    bool owns_block;
    /* One more than the snapshot's commit number. 0 in a write transaction, where objects come and
     * go without that number changing. */
    uint64_t snapshot;
} Operation;

/* Returns 1 if the operation has joined a block, or 0 if its thread and task are in none. */
int operation_join(Operation *operation);
void operation_leave(Operation *operation);

/* Lets the Python code that an operation is about to run see the same snapshot. */
int operation_share(Operation *operation);

/* Whether that code has written since. */
bool operation_is_outdated(const Operation *operation);

static inline int begin_read(Store *store, Operation *operation)
{
    operation->store = store;
    operation->subject = NULL;
    operation->block = NULL;
    if (store->blocks) {
        int joined = operation_join(operation);
        if (joined != 0)
            return joined < 0 ? -1 : 0;
    }
    if (!store->open) {
        raise_closed(store);
        return -1;
    }
    if (check(eh_read(store->handle, &operation->txn)) < 0)
        return -1;
    operation->snapshot = eh_commit_number(operation->txn) + 1;
    return 0;
}

static inline void end_read(Operation *operation)
{
    if (operation->block)
        operation_leave(operation);
    else
        eh_abort(operation->txn);
}

/* Never 0. Two operations with the same number see the same objects. */
static inline uint64_t operation_moment(const Operation *operation)
{
    return operation->snapshot ? operation->snapshot : ~operation->store->events;
}

int begin_write(Store *store, Operation *operation);

/* Commits an operation on its own, unless `status` is negative. Returns `status`, or -1. */
int end_write(Operation *operation, int status);

/* Says that the operation changes a tied copy behind the back of its scope. */
void operation_surprise(Operation *operation);

/* Fails if the operation is in the middle of another, and keeps others out until it ends. */
int operation_monopolize(Operation *operation, const char *name);
