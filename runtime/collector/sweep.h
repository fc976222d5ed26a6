/*
 * Freeing by counts. The transaction gives up each count that it owns; an object whose last count
 * goes releases its references, and those that this leaves with one count join the same list. So a
 * chain of any length is freed without recursion.
 */
#ifndef RUNTIME_COLLECTOR_SWEEP_H
#define RUNTIME_COLLECTOR_SWEEP_H

#include "store/heap/txn.h"

/* Not inside a savepoint, unless the list was empty when that was made. */
void sweep(struct txn *txn);

#endif
