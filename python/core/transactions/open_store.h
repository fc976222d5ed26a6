/* An open store, and waits on it that release the GIL, time out, and heed Ctrl-C. Views and blocks
 * hold a reference to it. Each part of it is changed only by the module that it names. */
#pragma once

#include "python/core/transactions/watch.h"

enum { CLASS_CACHE_SIZE = 64 };

typedef struct Store {
    PyObject ob_base;
    /* types/store.c */
    eh_store *handle;
    bool open;
    PyObject *identity; /* equal for two openings of the same files */
    PyObject *failure;  /* why it could not be opened, or NULL */
    /* transactions/with_block.c and operation.c */
    struct WithBlock *blocks; /* those that are open, of all threads, the newest first */
    uint64_t events;          /* counts the writes and the blocks that have ended */
    /* A count of rollbacks, of writes to tied copies from outside their methods, and of the times
     * that others were found to have committed, as of the commit `accounted`. While that is 0,
     * any commit is a surprise. */
    uint64_t surprises, accounted;
    /* types/tie.c */
    size_t tied_views;
    /* transactions/watch.c */
    Watch watch;
    /* views/view.c */
    struct View **views; /* every view that exists, in chains by handle */
    size_t view_count;
    size_t view_mask;
    struct {
        eh_handle type;
        PyObject *view_class;
        Py_ssize_t modules; /* after an import the package is asked again, and may warn */
    } classes[CLASS_CACHE_SIZE];
} Store;

int raise_closed(Store *store);

/* Whether two openings are of one store: 1, 0 or -1. */
int same_files(const Store *left, const Store *right);

/* A PyArg converter from None or a number of seconds to a double, which is infinite for None. */
int convert_timeout(PyObject *object, void *seconds);

/* On a clock that never goes back. */
double seconds_now(void);

/* Calls `attempt`, without the GIL, until it gives something other than EH_BUSY or EH_INTERRUPTED,
 * the time is up (EH_BUSY), or a signal handler raises (EH_INTERRUPTED). */
eh_status wait_for(eh_status (*attempt)(eh_store *, double, void *), Store *store, double timeout,
                   void *context);
