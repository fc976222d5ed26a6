#include "python/core/transactions/operation.h"

#include "python/core/basics/method_calls.h"

static void attach(Operation *operation, WithBlock *block, bool owns_block)
{
    operation->txn = block->txn;
    operation->snapshot = block->snapshot;
    operation->block = block;
    operation->owns_block = owns_block;
    block->operations++;
}

int operation_join(Operation *operation)
{
    WithBlock *block;
    if (with_block_find(operation->store, &block) < 0)
        return -1;
    if (block)
        attach(operation, (WithBlock *)Py_NewRef(block), false);
    return block != NULL;
}

int operation_share(Operation *operation)
{
    if (operation->block)
        return 0;
    WithBlock *block = with_block_adopt(operation->store, operation->txn, operation->snapshot);
    if (!block)
        return -1;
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
    operation->subject = NULL;
    WithBlock *block;
    if (with_block_find_writable(store, &block) < 0)
        return -1;
    if (block) {
        attach(operation, (WithBlock *)Py_NewRef(block), false);
        return 0;
    }
    block = with_block_new(&WithBlockType, store, true);
    if (!block || with_block_enter(block, NULL) < 0) {
        Py_XDECREF(block);
        return -1;
    }
    attach(operation, block, true);
    return 0;
}

int end_write(Operation *operation, int status)
{
    operation->store->events++;
    if (operation->owns_block) {
        if (with_block_leave(operation->block, status >= 0) < 0)
            status = -1;
    } else if (status >= 0 && !operation->block->changed) {
        for (WithBlock *block = operation->store->blocks; block; block = block->next)
            block->changed |= block->txn == operation->txn;
    }
    bool catch_up = calls_running && status >= 0 && operation->block->within_users;
    operation_leave(operation);
    return catch_up && ties_catch_up(false) < 0 ? -1 : status;
}

void operation_surprise(Operation *operation)
{
    operation->store->surprises++;
    for (WithBlock *block = operation->store->blocks; block; block = block->next)
        block->surprising |= block->txn == operation->txn;
}

int operation_monopolize(Operation *operation, const char *name)
{
    if (!operation->block)
        return 0;
    if (with_block_operations(operation->block) > 1) {
        PyErr_Format(package.busy_error, "%s cannot run in the middle of another operation", name);
        return -1;
    }
    operation->block->monopolist = name;
    return 0;
}
