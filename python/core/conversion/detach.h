/* Plain copies of stored graphs, with their sharing and cycles. */
#ifndef PYTHON_CONVERSION_DETACH_H
#define PYTHON_CONVERSION_DETACH_H

#include "python/core/conversion/decode.h"

extern PyMethodDef detach_functions[];

/* Calls that are given one dict as `memos`, and see one snapshot, keep what they share. */
PyObject *detach_view(View *view, PyObject *memos);

/* `memo` is a dict, or NULL. */
PyObject *detach(Operation *operation, eh_ref ref, PyObject *memo);

/* The plain object for a mutable one. It is empty until its turn comes to be filled. */
PyObject *make_blank(Decoder *decoder, eh_ref ref, eh_kind kind);

#endif
