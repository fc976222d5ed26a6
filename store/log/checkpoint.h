/*
 * Checkpoints: moving the log into the heap and the index, as far as the oldest snapshot.
 *
 * Flush the log; apply it; flush the heap and the index; record the position and flush that. Only
 * then is it published, and only then is any block or log space reused. Applying a record twice is
 * harmless, so a checkpoint may stop anywhere.
 *
 * One that falls due is paid for by a commit, so it does no more than is usual. What readers held
 * back is then worked off in slices, and so is the shrinking of the files afterwards.
 *
 * All of these need the writer lock, a settled store, and no changes under way.
 */
#pragma once

#include "store/log/snapshot.h"

/* After a commit that the snapshot does not have yet, and that logged and freed so many bytes. The
 * commit's claim tells whether it stands; a failure here is posted as the control's
 * `checkpoint_error`. */
void checkpoint_if_due(struct snapshot *self, uint64_t logged, uint64_t freed);
/* In its place, after a commit that has taken long enough already. */
void checkpoint_put_off(struct snapshot *self);
/* Runs one that was put off. And while a failure is posted, nothing more is logged until a
 * checkpoint works. */
eh_status checkpoint_before_write(struct snapshot *self);
/* After a write: on a full disk, room may be waiting behind a checkpoint. */
void checkpoint_if_tight(struct snapshot *self);

/* Makes every commit durable, goes as far as it can, and gives back all the space that it can. */
eh_status checkpoint_fully(struct snapshot *self);
/* Whether that has anything to do; and the bytes of log that it would apply. These need no lock. */
bool checkpoint_has_work(const struct snapshot *self);
uint64_t checkpoint_backlog(const struct snapshot *self);

/* For a commit that lacks room in the log. Spares the free space, where its new blocks stand. */
eh_status checkpoint_empty_log(struct snapshot *self);
