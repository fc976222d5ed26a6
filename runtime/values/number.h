/*
 * Ints, floats and complex numbers. Each int has one form: a singleton, else an immediate, else
 * limbs of 64 bits with none to spare. Numbers of equal value are equal and hash alike, whatever
 * their kinds.
 */
#pragma once

#include "runtime/objects/layout.h"

struct magnitude {
    bool negative;
    uint64_t count;
    const uint64_t *limbs; /* the least significant first */
};

/* Of an int. One that has no limb of its own uses `*word`. If it is damaged, it is zero. */
struct magnitude int_magnitude(struct txn *txn, eh_ref object, uint64_t *word);

eh_ref int_new_wide(struct txn *txn, int64_t value);

static inline eh_ref int_new(struct txn *txn, int64_t value)
{
    if (value >= SMALL_INT_MIN && value <= SMALL_INT_MAX)
        return SMALL_INT(value);
    return likely(fits_immediate(value)) ? immediate_of(value) : int_new_wide(txn, value);
}
