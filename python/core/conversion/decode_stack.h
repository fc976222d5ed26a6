/*
 * What reading and detaching share: making the immutable objects, without recursion. They differ in
 * what they make of a mutable one.
 */
#pragma once

#include "python/core/transactions/operation.h"

enum { STRINGS_CACHED = 256 };

typedef struct CachedString {
    eh_ref ref;
    PyObject *str;
} CachedString;

/* What the objects are made for, which decides what becomes of buffers. */
typedef enum Use {
    USE_READ,
    USE_DETACH,
    USE_REBUILD /* as detaching, but large buffers stay mapped */
} Use;

typedef struct Decoder {
    Operation *operation;
    PyObject *(*make_mutable)(struct Decoder *decoder, eh_ref ref, eh_kind kind);
    /* A plain copy that shares nothing, for a type's own decode function. */
    PyObject *(*copy)(Operation *operation, eh_ref ref);
    PyObject *memo; /* by reference; made when first needed */
    Use use;
    /* The rest is not for reading. */
    PyObject *late_tables; /* NULL until an instance that hashes by value has been made */
    CachedString *strings; /* so that records share their keys, as the originals did */
} Decoder;

static inline bool is_frozen_kind(eh_kind kind)
{
    return kind == EH_KIND_TUPLE || kind == EH_KIND_FROZENSET;
}

PyObject *decoder_convert(Decoder *decoder, eh_ref ref);
PyObject *decoder_build_frozen(Decoder *decoder, eh_ref ref, eh_kind kind);
/* What was made for `ref` before. Borrowed, or NULL with or without an exception. */
PyObject *decoder_recall(Decoder *decoder, eh_ref ref);
int decoder_remember(Decoder *decoder, eh_ref ref, PyObject *object);
/* Which tag a stored type is: TAG_COUNT if none. */
int tag_of_type(eh_txn *txn, eh_ref type, Tag *tag);
PyObject *raise_corrupt(eh_ref ref, const char *problem);
