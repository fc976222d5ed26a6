/* Values that hold no others, in both directions. No Python code runs here. */
#pragma once

#include "python/core/basics/errors.h"

/* Returns 1 and sets `*ref` if `object` is a scalar, 0 if it is something else, or -1. */
int scalar_store(eh_txn *txn, PyObject *object, eh_ref *ref);

/* The contents of any contiguous buffer, as bytes. */
eh_ref scalar_store_buffer(eh_txn *txn, PyObject *object);

static inline bool is_scalar_kind(eh_kind kind)
{
    return kind <= EH_KIND_BYTES;
}

/* Given EH_KIND_ERROR, raises the library's last error. */
PyObject *scalar_load(eh_txn *txn, eh_ref ref, eh_kind kind);
