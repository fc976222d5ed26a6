/*
 * The history that members share, in `lock` after the control. The writer adds each commit to it
 * before anyone can see that, so a snapshot costs the same however long the log is.
 *
 * It is never cleared in place. After a checkpoint another is made, of what is left, and the old
 * one retires. Whoever still uses that had pinned a commit no later than the last in it, so its
 * room is free once no such pin is left.
 *
 * It leaves the last of a disk to the data. Lack of room fails nothing: there is then no shared
 * history until a checkpoint makes one, and each context reads the log for itself.
 *
 * All of this needs the writer lock.
 */
#pragma once

#include "store/log/snapshot.h"

/* Adds the record that was just written at `*at`, and moves past it. */
eh_status shared_history_add(struct snapshot *self, struct position *at);
/* Forgets the commits after `at`, whole or half added; or makes a history up to there. */
eh_status shared_history_end_at(struct snapshot *self, const struct position *at);

/* After a checkpoint: replaces it, if half of it or more is past. */
void shared_history_renew(struct snapshot *self);
/* Cuts the file to within `slack` of what is in use, but by `most` bytes at most. False if it had
 * to stop for that. */
bool shared_history_shrink(struct snapshot *self, uint64_t slack, uint64_t most);
