/* Stored bytes as a read-only Python buffer that outlives the transaction, the object and the
 * store. */
#ifndef EVERHEAP_PYTHON_BUFFER_H
#define EVERHEAP_PYTHON_BUFFER_H

#include "module.h"

extern PyTypeObject PinnedType;

PyObject *pinned_new(eh_txn *txn, eh_ref bytes);

#endif
