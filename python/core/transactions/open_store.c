#include "python/core/transactions/open_store.h"

#include <math.h>
#include <time.h>

/* Waits are cut into pieces this long, since a signal may reach another thread or come just before
 * the wait begins. */
#define WAIT_SLICE 0.1

int raise_closed(Store *store)
{
    if (store->failure)
        PyErr_SetObject(package.closed_error, store->failure);
    else
        PyErr_SetString(package.closed_error, "the store is closed");
    return -1;
}

int same_files(const Store *left, const Store *right)
{
    if (left == right)
        return 1;
    if (!left->identity || !right->identity)
        return 0;
    return PyObject_RichCompareBool(left->identity, right->identity, Py_EQ);
}

int convert_timeout(PyObject *object, void *seconds)
{
    double value = object == Py_None ? INFINITY : PyFloat_AsDouble(object);
    if (value >= 0) {
        *(double *)seconds = value;
        return 1;
    }
    if (!PyErr_Occurred())
        PyErr_Format(PyExc_ValueError, "timeout must be None or at least 0, not %R", object);
    return 0;
}

double seconds_now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

eh_status wait_for(eh_status (*attempt)(eh_store *, double, void *), Store *store, double timeout,
                   void *context)
{
    double deadline = seconds_now() + timeout;
    for (double left = timeout;;) {
        PyThreadState *thread = PyEval_SaveThread();
        eh_status status = attempt(store->handle, left < WAIT_SLICE ? left : WAIT_SLICE, context);
        PyEval_RestoreThread(thread);
        if (status != EH_BUSY && status != EH_INTERRUPTED)
            return status;
        if (PyErr_CheckSignals() < 0)
            return EH_INTERRUPTED;
        left = deadline - seconds_now();
        if (left <= 0)
            return EH_BUSY;
    }
}
