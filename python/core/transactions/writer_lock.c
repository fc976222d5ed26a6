#include "python/core/transactions/writer_lock.h"

/* Seconds that an exit handler gives a daemon thread to finish its block. Later, once the
 * interpreter is being torn down, no other thread will run again. */
#define EXIT_PATIENCE 2.0
#define TEARDOWN_PATIENCE 0.01

static Writer *writers; /* of all stores */

static eh_status attempt_write(eh_store *handle, double seconds, void *txn)
{
    return eh_write_within(handle, seconds, txn);
}

static int refuse_to_wait_for_itself(const Writer *self)
{
    for (Writer *other = writers; other; other = other->next) {
        if (other->thread != self->thread || !other->txn)
            continue;
        int same = same_files(other->store, self->store);
        if (same > 0)
            PyErr_SetString(
                package.busy_error,
                "this thread is already writing, in another task or greenlet or through "
                "another Store, and would wait for itself; tasks can use "
                "'async with store.write()', and greenlets a lock around write()");
        if (same != 0)
            return -1;
    }
    return 0;
}

/* Their blocks stay open, so whatever else those threads try in them fails. */
static void abort_other_threads(const Writer *self)
{
    for (Writer *other = writers; other; other = other->next)
        if (other->thread != self->thread && same_files(other->store, self->store) > 0)
            eh_abort(other->txn);
}

static eh_status wait_for_lock(Writer *self, double timeout)
{
    PyObject *exiting =
        Py_IsInitialized() ? PyObject_CallNoArgs(package.is_exiting) : Py_NewRef(Py_True);
    double patience = exiting != Py_True   ? timeout
                      : Py_IsInitialized() ? EXIT_PATIENCE
                                           : TEARDOWN_PATIENCE;
    if (status_of(exiting) < 0)
        return EH_INTERRUPTED;
    for (;;) {
        eh_status status =
            wait_for(attempt_write, self->store, Py_MIN(timeout, patience), &self->txn);
        if (status != EH_BUSY || timeout <= patience)
            return status;
        abort_other_threads(self);
        timeout -= patience;
    }
}

int writer_begin(Writer *writer, Store *store, double timeout)
{
    *writer = (Writer){writers, store, thread_id(PyThreadState_Get()), NULL};
    writers = writer;
    eh_status status = eh_write_within(store->handle, 0, &writer->txn);
    if (status == EH_BUSY && timeout > 0)
        status =
            refuse_to_wait_for_itself(writer) < 0 ? EH_INTERRUPTED : wait_for_lock(writer, timeout);
    if (status == EH_OK)
        return 0;
    writer_forget(writer);
    if (status == EH_BUSY)
        PyErr_SetString(package.busy_error, "timed out waiting for another writer");
    else if (!PyErr_Occurred())
        raise_last_error();
    return -1;
}

void writer_forget(Writer *writer)
{
    Writer **link = &writers;
    while (*link != writer)
        link = &(*link)->next;
    *link = writer->next;
}
