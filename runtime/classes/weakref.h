/*
 * Weak references. They have no callbacks, so, as in CPython, all who ask share one: an instance's
 * weak list has at most one member. The two point at each other, and neither pointer is counted.
 */
#pragma once

#include "runtime/objects/kinds.h"

void weak_list_link(struct txn *txn, eh_ref instance, eh_ref weakref);
void weak_list_clear(struct txn *txn, eh_ref instance);
const char *weak_list_verify(struct txn *txn, eh_ref instance);
