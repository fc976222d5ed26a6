/*
 * Flushing the log, for all whose commits are in it. See sharing/tickets.h.
 *
 * Those who wait take turns, so one flush serves all that came during the one before. The turns
 * only save work: flushes may overlap, and a waiter goes ahead of one that takes too long. So a
 * process that is stopped or killed in its flush holds nobody up.
 *
 * Linux reports a failed write once to each opening of the file, and not to one that is made after
 * another has heard of it. So each attachment flushes through an opening of its own, one thread at
 * a time; and it first dirties anew what was written, and not yet flushed, before it came.
 */
#pragma once

#include "store/log/snapshot.h"
#include "store/os/disk.h"

/* How long a turn is waited for, in nanoseconds. Only tests change it. */
extern uint64_t flush_patience;

/* Needs no lock. A failure freezes the tickets. */
eh_status flush_log(struct attachment *attachment, enum flush_site site);
/* The same for the holder of the writer lock, who then finds every commit to be the head's. */
eh_status flush_log_and_show(struct snapshot *self, enum flush_site site);

/* With the writer lock held, before the attachment's flushes may grant anything. */
eh_status flush_prepare(struct snapshot *self);

/* Without the lock: waits until the snapshot's claim is granted, and flushes if it must. After a
 * failure the store has yet to be settled. */
eh_status flush_await(struct snapshot *self);
