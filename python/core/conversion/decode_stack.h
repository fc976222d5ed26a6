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

typedef struct Decoder {
    Operation *operation;
    PyObject *(*make_mutable)(struct Decoder *decoder, eh_ref ref, eh_kind kind);
    /* A plain copy that shares nothing, for a type's own decode function. */
    PyObject *(*copy)(Operation *operation, eh_ref ref);
    PyObject *memo; /* by reference; made when first needed */
    /* The rest is for detaching. */
    bool detaching;
    PyObject *late_tables; /* NULL until an instance that hashes by value has been made */
    CachedString *strings; /* so that records share their keys, as the originals did */
} Decoder;

static inline bool is_frozen_kind(eh_kind kind)
{
    return kind == EH_KIND_TUPLE || kind == EH_KIND_FROZENSET;
}

PyObject *decoder_convert(Decoder *decoder, eh_ref ref);
PyObject *decoder_build_frozen(Decoder *decoder, eh_ref ref, eh_kind kind);
int decoder_remember(Decoder *decoder, eh_ref ref, PyObject *object);
PyObject *raise_corrupt(eh_ref ref, const char *problem);
