/* Stored bytes as a read-only Python buffer that outlives the transaction, the object and the
 * store. */
#pragma once

#include "python/core/basics/errors.h"

extern PyTypeObject PinnedType;

PyObject *pinned_new(eh_txn *txn, eh_ref bytes);
