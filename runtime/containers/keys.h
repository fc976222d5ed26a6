/*
 * Keys objects: a few distinct strs in order, each after its hash, which records and the instances
 * of a type share. They never change. A small cache in the heap, which holds no counts, lets a
 * record find the keys of an earlier one, whatever transaction or process made that.
 */
#pragma once

#include "runtime/values/text.h"

/* The keys object for 1 to KEYS_MAX keys that are `step` apart in `keys`. 0 if they are not all
 * strs, or not distinct. */
eh_ref keys_share(struct txn *txn, const eh_ref *keys, size_t count, size_t step);
/* The same with one more key at the end. `keys` may be 0. */
eh_ref keys_extend(struct txn *txn, eh_ref keys, eh_ref key);
void keys_remember(struct txn *txn, eh_ref keys);
/* Whether the cache's word at `at` is one that may hold them. */
bool keys_belong_at(struct txn *txn, eh_ref keys, uint64_t at);

/* Here and below, `keys` may be 0. */
static inline uint64_t keys_count(struct txn *txn, eh_ref keys)
{
    uint64_t count = keys ? size_of(txn, keys) : 0;
    if (likely(count <= KEYS_MAX))
        return count;
    txn_damaged(txn, "shared keys are too many", keys);
    return 0;
}

static inline eh_ref keys_key(struct txn *txn, eh_ref keys, uint64_t index)
{
    return word_read(txn, keys + OB_CONTENTS + index * KEYS_ENTRY + WORD);
}

static inline uint64_t keys_find(struct txn *txn, eh_ref keys, struct text text, uint64_t hash)
{
    uint64_t count = keys_count(txn, keys);
    const uint64_t *entries = block_bytes(txn, keys + OB_CONTENTS, count * KEYS_ENTRY);
    for (uint64_t i = 0; entries && i < count; i++)
        if (entries[2 * i] == hash && text_equal(text_of(txn, entries[2 * i + 1]), text))
            return i;
    return NOT_THERE;
}
