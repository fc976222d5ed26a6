/*
 * The collector of cycles. It runs only when asked, inside a write transaction, so a kill undoes it
 * whole and readers keep their snapshots.
 *
 * It frees an object only if every reference to it comes from other objects freed at the same time.
 * Before that: weak references are cleared; an instance whose finalizer is missing is put aside,
 * with all that it reaches; finalizers run; and the counts are taken again, for resurrection.
 * Survivors move up one generation by a splice of the lists, and are not rewritten.
 */
#ifndef RUNTIME_COLLECTOR_COLLECTOR_H
#define RUNTIME_COLLECTOR_COLLECTOR_H

#include "store/heap/txn.h"

/* The oldest generation that is due, or -1. */
int collector_due_generation(struct txn *txn);

#endif
