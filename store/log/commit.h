/*
 * Commit: one record, one flush, one store to publish it.
 *
 * New blocks travel in the record if they are few. Otherwise they are flushed where they stand
 * before the record is written, even without `sync`, so a whole record always means a whole commit.
 * From the first byte of the record until it is published the store is marked unsettled.
 */
#pragma once

#include "store/log/snapshot.h"
#include "store/sharing/writer_lock.h"

/* The caller still holds the writer lock, and must then end the transaction. `closed` is asked, of
 * the snapshot, whether its store has been closed meanwhile. `*number` is set only if there is
 * something to commit. */
eh_status commit_changes(struct snapshot *self, closed_test *closed, uint64_t *number);
