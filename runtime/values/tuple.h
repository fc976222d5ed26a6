/*
 * Tuples. The hash is worked out when the tuple is made, and is 0 if an item has none. A tuple of
 * atoms can be part of no cycle, so it is never tracked.
 */
#pragma once

#include "runtime/objects/layout.h"

eh_ref tuple_new(struct txn *txn, const eh_ref *items, size_t count);
