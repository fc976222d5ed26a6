/* Plain copies of stored objects. Nothing recurses. */
#pragma once

#include "python/core/views/view.h"

/* Calls that are given one dict as `memos`, and see one snapshot, keep what they share. */
PyObject *detach_view(View *view, PyObject *memos);

/* The same for the value of a name, as a store's method that takes (name, memos). */
PyObject *detach_named(Store *store, PyObject *args);

/* A copy that shares nothing with any other. */
PyObject *detach_alone(Operation *operation, eh_ref ref);

extern PyMethodDef detach_functions[];
