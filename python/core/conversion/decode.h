/*
 * From stored objects to Python ones, without recursion.
 *
 * Reading gives values for what is immutable and views for the rest. Detaching is the same walk,
 * but it gives an empty plain object in place of each view, and then fills those in turn.
 */
#ifndef PYTHON_CONVERSION_DECODE_H
#define PYTHON_CONVERSION_DECODE_H

#include "python/core/views/view.h"

/* Given the reference 0, raises the library's last error. */
PyObject *decode(Operation *operation, eh_ref ref);

/* The rest is for frozen.c and detach.c, which are parts of the walk. */

enum { STRINGS_CACHED = 256 };

typedef struct CachedString {
    eh_ref ref;
    PyObject *str;
} CachedString;

typedef struct Decoder {
    Operation *operation;
    PyObject *memo; /* by reference; made when first needed */
    /* The rest is for detaching. */
    bool detaching;
    PyObject *unfilled;   /* a list of reference, empty object, reference... */
    PyObject *late;       /* a list of (dict or set, key, value), to be inserted last */
    PyObject *frozensets; /* a list of those made of instances that may have been unfinished */
    bool hashes_may_change;
    int early_depth;
    CachedString *strings; /* so that records share their keys, as the originals did */
} Decoder;

PyObject *convert(Decoder *decoder, eh_ref ref);

/* What was made for `ref` before. Borrowed, or NULL with or without an exception. */
PyObject *recall(Decoder *decoder, eh_ref ref);
int remember(Decoder *decoder, eh_ref ref, PyObject *object, bool unfilled);

PyObject *raise_corrupt(eh_ref ref, const char *problem);

#endif
