/* Reads tuples and frozensets of any depth, and the values that tagged tuples stand for. */
#ifndef PYTHON_CONVERSION_FROZEN_H
#define PYTHON_CONVERSION_FROZEN_H

#include "python/core/conversion/decode.h"

static inline bool is_frozen_kind(eh_kind kind)
{
    return kind == EH_KIND_TUPLE || kind == EH_KIND_FROZENSET;
}

PyObject *build_frozen(Decoder *decoder, eh_ref ref, eh_kind kind);

#endif
