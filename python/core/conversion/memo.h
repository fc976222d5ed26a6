/* What one assignment has stored so far, by Python object. It holds a reference to each, so that
 * no address is reused meanwhile. */
#ifndef PYTHON_CONVERSION_MEMO_H
#define PYTHON_CONVERSION_MEMO_H

#include "python/core/basics/package.h"

typedef struct MemoEntry {
    PyObject *object;
    eh_ref ref;  /* 0 while its contents are being stored */
    bool as_key; /* an object may have one form as a key and another as a value */
} MemoEntry;

typedef struct Memo {
    MemoEntry *entries;
    size_t count;
    size_t capacity;
} Memo;

/* Finds an entry, or adds one and sets `*added`. It is good until the next call. */
MemoEntry *memo_enter(Memo *memo, PyObject *object, bool as_key, bool *added);
void memo_clear(Memo *memo);

#endif
