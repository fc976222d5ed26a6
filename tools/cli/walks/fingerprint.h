/* A hash of an object's contents that is the same in every store, to pair keys and items by. It
 * looks only so far, so objects with one fingerprint must still be compared. */
#pragma once

#include <everheap.h>

/* Never 0. It looks into what can change only for `levels` levels, the object being the first. */
uint64_t fingerprint_of(eh_txn *txn, eh_ref object, int levels);

/* Whether two atoms are of one kind and one value. NaN is the same as NaN; -0.0 is not 0.0. */
bool atoms_are_same(eh_txn *left_txn, eh_ref left, eh_txn *right_txn, eh_ref right);
