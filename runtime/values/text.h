/*
 * str and bytes: a size in bytes, a hash, the contents and a NUL, none of which ever changes. A str
 * is UTF-8, in which surrogates are allowed.
 */
#ifndef RUNTIME_VALUES_TEXT_H
#define RUNTIME_VALUES_TEXT_H

#include "runtime/values/compare.h"

struct text {
    const char *bytes;
    size_t size;
};

/* Of a str or bytes. Empty, with the transaction spoiled, if it is damaged. */
static inline struct text text_of(struct txn *txn, eh_ref object)
{
    uint64_t size = size_of(txn, object);
    const char *bytes = block_bytes(txn, object + OB_CONTENTS, smaller(size, HEAP_MAX) + 1);
    return likely(bytes) ? (struct text){bytes, size} : (struct text){"", 0};
}

static inline bool text_equal(struct text left, struct text right)
{
    return left.size == right.size && memcmp(left.bytes, right.bytes, left.size) == 0;
}

static inline uint64_t str_hash(const struct txn *txn, struct text text)
{
    return hash_bytes(txn->secret, EH_KIND_STR, text.bytes, text.size);
}

/* A caller's text, which may be NULL if it is empty. */
static inline struct text text_from(const char *bytes, size_t size)
{
    return (struct text){bytes ? bytes : "", size};
}

/* Records EH_INVALID if it is not UTF-8. */
bool accept_utf8(struct text text);
/* Of text that has been accepted. */
eh_ref str_new(struct txn *txn, struct text text, uint64_t hash);
size_t count_code_points(struct text text);

#endif
