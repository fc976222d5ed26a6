/* Stored bytes as a read-only Python buffer that outlives the transaction, the object and the
 * store. */
#ifndef PYTHON_VIEWS_PINNED_BYTES_H
#define PYTHON_VIEWS_PINNED_BYTES_H

#include "python/core/basics/errors.h"

extern PyTypeObject PinnedType;

PyObject *pinned_new(eh_txn *txn, eh_ref bytes);

#endif
