/* An open store and its names. Views and transactions hold a reference to it. */
#ifndef EVERHEAP_PYTHON_STORE_H
#define EVERHEAP_PYTHON_STORE_H

#include "module.h"

enum {
    CLASS_CACHE_SIZE = 64
};

typedef struct Store {
    PyObject ob_base;
    eh_store *handle;
    bool open;
    struct Transaction *transactions; /* those in progress, of all threads, the newest first */
    struct View **views;              /* every view that exists, in chains by handle */
    size_t view_count;
    size_t view_mask;
    PyObject *identity; /* equal for two openings of the same files */
    PyObject *failure;  /* why it could not be opened, or NULL */
    struct {
        eh_handle type;
        PyObject *view_class;
    } classes[CLASS_CACHE_SIZE];
} Store;

extern PyTypeObject StoreType;

/* Waits are cut into pieces this long, since a signal may reach another thread or come just before
 * the wait begins. */
#define WAIT_SLICE 0.1

/* A PyArg converter from None or a number of seconds to a double, which is infinite for None. */
int convert_timeout(PyObject *object, void *seconds);

/* Calls `attempt`, without the GIL, until it gives something other than EH_BUSY or EH_INTERRUPTED,
 * the time is up (EH_BUSY), or a signal handler raises (EH_INTERRUPTED). */
eh_status wait_for(eh_status (*attempt)(eh_store *, double, void *), Store *store, double timeout,
                   void *context);

int raise_closed(Store *store);

#endif
