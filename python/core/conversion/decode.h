/*
 * From stored objects to Python ones, without recursion.
 *
 * Reading gives values for what is immutable and views for the rest. Detaching is the same walk,
 * but it gives an empty plain object in place of each view, and then fills those in turn.
 */
#pragma once

#include "python/core/views/view.h"

/* Given the reference 0, raises the library's last error. */
PyObject *decode(Operation *operation, eh_ref ref);

/* Calls that are given one dict as `memos`, and see one snapshot, keep what they share. */
PyObject *detach_view(View *view, PyObject *memos);

extern PyMethodDef decode_functions[];
