/*
 * An instance's attributes, which CPython calls its values array, by their places in the type's
 * `cached_keys`.
 *
 * It begins with bytes, padded to a word: the capacity, the number of attributes set, and their
 * places in the order they were set. Then comes a word for each place, 0 if it is unset.
 */
#pragma once

#include "runtime/objects/kinds.h"

enum { CAPACITY_BYTE, COUNT_BYTE, ORDER_BYTES };

static inline uint64_t attribute_array_prefix(uint64_t capacity)
{
    return round_up(ORDER_BYTES + capacity, WORD);
}

static inline uint64_t attribute_array_bytes(uint64_t capacity)
{
    return round_up(attribute_array_prefix(capacity) + capacity * WORD, GRANULE);
}

static inline uint64_t attribute_array_capacity_in(uint64_t first_word)
{
    return first_word & 0xff;
}

struct attribute_array {
    uint64_t block, size, capacity;
    uint64_t count;
    uint64_t first; /* the word of place 0 */
};

/* From a dict_or_values word that is_values. If it is damaged, it has no capacity. */
struct attribute_array attribute_array_of(struct txn *txn, uint64_t word);
/* An empty one with room for `wanted`, and perhaps more. */
struct attribute_array attribute_array_new(struct txn *txn, uint64_t wanted);

static inline eh_ref attribute_array_get(struct txn *txn, const struct attribute_array *values,
                                         uint64_t place)
{
    return place < values->capacity ? word_read(txn, values->first + place * WORD) : 0;
}

/* The place of the attribute that was set `index`th. */
uint64_t attribute_array_place(struct txn *txn, const struct attribute_array *values,
                               uint64_t index);

/* Sets a place, or with 0 unsets one that is set. May move the instance's array. */
void attribute_array_put(struct txn *txn, eh_ref instance, uint64_t place, eh_ref value);

const char *attribute_array_verify(struct txn *txn, const struct attribute_array *values,
                                   uint64_t key_count);
