/*
 * Types, which are objects in the heap. A root dict keeps the defined ones by name.
 *
 * A type lists all its slots, inherited ones too, and they are found by name, so bases need not
 * agree on their places. Its ancestors are in the order in which attributes are looked up: depth
 * first, left to right, each at its last appearance. Of a type's words, only `cached_keys` and the
 * dict ever change; `cached_keys` only ever gains keys at its end.
 */
#pragma once

#include "runtime/values/text.h"

enum { ANCESTORS_MAX = 1024 };

static inline uint64_t type_flags(struct txn *txn, eh_ref type)
{
    return word_read(txn, type + TYPE_FLAGS);
}

static inline struct text type_name(struct txn *txn, eh_ref type)
{
    return text_of(txn, word_read(txn, type + TYPE_NAME));
}

/* The type itself at 0, then its ancestors, then 0. */
eh_ref type_lineage(struct txn *txn, eh_ref type, uint64_t index);
/* 0 after the last. */
eh_ref type_base(struct txn *txn, eh_ref type, uint64_t index);

/* The type that has this name now, or 0. Records no error. */
eh_ref type_named(struct txn *txn, struct text name);
/* As eh_type_define, but the type is always new, and does not take the name. */
eh_ref type_new_forgotten(eh_txn *handle, const eh_type_spec *spec);
