/*
 * The dicts, sets and frozensets of a detached copy whose keys may hash by what they hold.
 *
 * Such a key cannot be hashed until it has been filled, and may hold other such tables, or the very
 * one that it is in. So these are filled last, and then again until no hash changes.
 * `tables` is a list, which only this module looks into.
 */
#pragma once

#include "python/core/basics/errors.h"

/* `keys` and `values` are lists that may still grow; `values` is NULL unless `table` is a dict. A
 * frozenset must be one that nothing else has seen. */
int late_tables_add(PyObject *tables, PyObject *table, PyObject *keys, PyObject *values);
/* A tuple that keeps its hash must lose it as what it holds is filled. This takes any object, and
 * NULL for `tables`. */
int late_tables_add_tuple(PyObject *tables, PyObject *object);
int late_tables_fill(PyObject *tables);

/* Notes in the dict `index` the tables from `first` up to `end`. */
int late_tables_index(PyObject *tables, Py_ssize_t first, Py_ssize_t end, PyObject *index);
/* Adds a table once more, at the end, if it is in the index. */
int late_tables_repeat(PyObject *tables, PyObject *index, PyObject *table);

/* Puts a key in a set, or a key and a value in a dict. Warns if a dict has that key already. */
int table_insert(PyObject *table, PyObject *key, PyObject *value);
