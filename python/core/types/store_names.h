/* A store as a mapping from names to values. */
#ifndef PYTHON_TYPES_STORE_NAMES_H
#define PYTHON_TYPES_STORE_NAMES_H

#include "python/core/types/store.h"

extern PyMappingMethods mapping_methods;
extern PySequenceMethods mapping_membership;

/* _put_all(dict). The caller supplies the savepoint that undoes a partial failure. */
PyObject *mapping_put_all(Store *self, PyObject *values);

/* _next(previous, with_value) gives (name, value or None), or None after the last name. */
PyObject *mapping_next(Store *self, PyObject *args);

#endif
