/*
 * Freeing objects, in two ways. Both run inside a write transaction, so a kill undoes them whole
 * and readers keep their snapshots.
 *
 * A sweep goes by counts, at every commit. The transaction gives up each count that it owns; an
 * object whose last count goes releases its references, and those that this leaves with one count
 * join the same list. So a chain of any length is freed without recursion.
 *
 * A collection finds cycles, when asked or when due. It frees an object only if every reference
 * to it comes from other objects freed at the same time. Before that: weak references are cleared;
 * an instance whose finalizer is missing is put aside, with all that it reaches; finalizers run;
 * and the counts are taken again, for resurrection. Survivors move up one generation by a splice of
 * the lists, and are not rewritten.
 */
#pragma once

#include "store/transaction.h"

/* Not inside a savepoint, unless the list was empty when that was made. */
void sweep(struct txn *txn);

/* These take eh_collect's arguments. A dry run is for the caller to roll back. */
eh_status collector_accept(int generation, unsigned flags);
void collector_run(struct txn *txn, int generation, unsigned flags, const eh_progress *progress,
                   eh_collection *result);
