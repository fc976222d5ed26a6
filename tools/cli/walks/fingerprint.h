/* A hash of an object's contents that is the same in every store, to pair keys and items by. It
 * looks only so far, so objects with one fingerprint must still be compared. */
#pragma once

#include "tools/cli/basics/hash_table.h"

/* One of two stores that are being compared. */
struct comparand {
    eh_txn *txn;
    struct hash_table partners; /* by object: the one in the other store that it is paired with */
    bool is_left;
};

/* Never 0. Only a thorough one looks into what can change, below the object itself. Two objects
 * that are paired have one fingerprint, whatever they hold. */
uint64_t fingerprint_of(const struct comparand *side, eh_ref object, bool is_thorough);

/* Whether two atoms are of one kind and one value. NaN is the same as NaN; -0.0 is not 0.0. Large
 * ones are then paired, so as to be read once. */
bool atoms_are_same(struct comparand sides[2], eh_ref left, eh_ref right);
