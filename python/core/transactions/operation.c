#include "python/core/transactions/operation.h"

#include "python/core/types/transaction.h"

static void attach(Operation *operation, Transaction *block, bool owns_block)
{
    operation->txn = block->txn;
    operation->snapshot = block->snapshot;
    operation->block = block;
    operation->owns_block = owns_block;
    block->operations++;
}

int operation_join(Operation *operation)
{
    Transaction *block;
    if (block_find(operation->store, &block) < 0)
        return -1;
    if (block)
        attach(operation, (Transaction *)Py_NewRef(block), false);
    return block != NULL;
}

int operation_share(Operation *operation)
{
    if (operation->block)
        return 0;
    Transaction *block = block_new(&TransactionType, operation->store, false);
    if (!block)
        return -1;
    block->hold = HOLD_OWNER;
    block->txn = operation->txn;
    block->snapshot = operation->snapshot;
    block_enlist(block);
    attach(operation, block, true);
    return 0;
}

bool operation_is_outdated(const Operation *operation)
{
    return operation->block && operation->block->outdated;
}

/* A read's own block ends with its last reference. */
void operation_leave(Operation *operation)
{
    operation->block->operations--;
    operation->block->monopolist = NULL;
    Py_DECREF(operation->block);
}

int begin_write(Store *store, Operation *operation)
{
    operation->store = store;
    Transaction *block;
    if (block_find_writable(store, &block) < 0)
        return -1;
    if (block) {
        attach(operation, (Transaction *)Py_NewRef(block), false);
        return 0;
    }
    block = block_new(&TransactionType, store, true);
    if (!block || block_enter(block, NULL) < 0) {
        Py_XDECREF(block);
        return -1;
    }
    attach(operation, block, true);
    return 0;
}

int end_write(Operation *operation, int status)
{
    if (operation->owns_block && block_leave(operation->block, status >= 0) < 0)
        status = -1;
    operation_leave(operation);
    return status;
}

int operation_monopolize(Operation *operation, const char *name)
{
    if (!operation->block)
        return 0;
    if (block_operations(operation->block) > 1) {
        PyErr_Format(package.busy_error, "%s cannot run in the middle of another operation", name);
        return -1;
    }
    operation->block->monopolist = name;
    return 0;
}
