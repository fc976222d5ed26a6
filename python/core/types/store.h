/* The primitives of everheap.Store: opening and closing, its names, the store as a whole, and the
 * way from a view to its store and handle. */
#pragma once

#include "python/core/transactions/open_store.h"

extern PyTypeObject StoreType;
extern PyMethodDef store_functions[];

/* The store of a view, or a store itself. Borrowed. */
Store *store_of(PyObject *subject);
