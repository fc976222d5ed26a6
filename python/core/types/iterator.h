/* Iterators over containers. Outside read() and write(), each step is a transaction of its own. */
#pragma once

#include "python/core/views/view.h"

/* The package has the same numbers. */
typedef enum Part { PART_KEYS, PART_VALUES, PART_ITEMS } Part;

extern PyTypeObject IteratorType;

/* `noun` names the container in the error for a change along the way. It is NULL for a list, which
 * may change, as Python's may, and is read by index. */
PyObject *iterator_new(View *view, Part part, bool backwards, const char *noun);

/* The methods _iterate(part, backwards) and _snapshot(part), which gives a list. */
PyObject *view_iterate(View *view, PyObject *args, const char *noun);
PyObject *view_snapshot(View *view, PyObject *args);
