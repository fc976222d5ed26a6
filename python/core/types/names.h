/* A store as a mapping from names to values. */
#pragma once

#include "python/core/transactions/open_store.h"

PyObject *names_subscript(Store *self, PyObject *name);
int names_contains(Store *self, PyObject *name);
int names_assign(Store *self, PyObject *name, PyObject *value);
Py_ssize_t names_length(Store *self);

/* _put_all(dict). The caller supplies the savepoint that undoes a partial failure. */
PyObject *names_put_all(Store *self, PyObject *values);

/* _next(previous, with_value) gives (name, value or None), or None after the last name. */
PyObject *names_next(Store *self, PyObject *args);
