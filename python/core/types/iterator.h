/* Iterators over containers. Outside read() and write(), each step is a transaction of its own. */
#ifndef PYTHON_TYPES_ITERATOR_H
#define PYTHON_TYPES_ITERATOR_H

#include "python/core/views/view.h"

/* The package has the same numbers. */
typedef enum Part { PART_KEYS, PART_VALUES, PART_ITEMS } Part;

extern PyTypeObject IteratorType;

PyObject *iterator_new(View *view, Part part, bool backwards);

/* The methods _iterate(part, backwards) and _snapshot(part), which gives a list. */
PyObject *view_iterate(View *view, PyObject *args);
PyObject *view_snapshot(View *view, PyObject *args);

#endif
