/* Plain copies of stored objects. Each mutable one is made empty when it is met, and filled in its
 * turn, so nothing recurses. */
#pragma once

#include "python/core/views/view.h"

/* Calls that are given one dict as `memos`, and see one snapshot, keep what they share. */
PyObject *detach_view(View *view, PyObject *memos);

/* A copy that shares nothing with any other. */
PyObject *detach_alone(Operation *operation, eh_ref ref);

extern PyMethodDef detach_functions[];
