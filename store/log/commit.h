/*
 * Commit: one record and its ticket. The flush, and the store that publishes it, may come after the
 * writer lock has been left: see flush.h.
 *
 * New blocks travel in the record if they are few. Otherwise they are flushed where they stand
 * before the record is written, even without `sync`, so a whole record always means a whole commit.
 * From the first byte of the record until it has its ticket the store is marked unsettled.
 */
#pragma once

#include "store/log/snapshot.h"
#include "store/sharing/writer_lock.h"

/* The caller still holds the writer lock, and must then end the transaction and see to the
 * snapshot's claim. `closed` is asked, of the snapshot, whether its store has been closed
 * meanwhile. `*number` is set only if there is something to commit. */
eh_status commit_changes(struct snapshot *self, closed_test *closed, uint64_t *number);
