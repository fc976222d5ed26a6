/* An open store and its names. Views and transactions hold a reference to it. */
#ifndef PYTHON_TYPES_STORE_H
#define PYTHON_TYPES_STORE_H

#include "python/core/basics/package.h"

enum { CLASS_CACHE_SIZE = 64 };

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

int raise_closed(Store *store);

/* Whether two openings are of one store: 1, 0 or -1. */
int same_files(const Store *left, const Store *right);

#endif
