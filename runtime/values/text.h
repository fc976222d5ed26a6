/*
 * str and bytes: a size in bytes, a hash, the contents and a NUL, none of which ever changes. A str
 * is UTF-8, in which surrogates are allowed.
 */
#pragma once

#include "runtime/values/compare.h"

static inline uint64_t str_hash(const struct txn *txn, struct text text)
{
    return hash_bytes(txn->secret, EH_KIND_STR, text.bytes, text.size);
}

/* Records EH_INVALID if it is not UTF-8. */
bool accept_utf8(struct text text);
/* Of text that has been accepted. */
eh_ref str_new(struct txn *txn, struct text text, uint64_t hash);
size_t count_code_points(struct text text);
/* Of text that is not empty. Returns its size, or 0 if it is malformed, and then sets nothing. */
size_t first_code_point(struct text text, uint32_t *code);
