/*
 * Writing the log: a chain of segments, each put in the lowest gap that fits it. So the file grows
 * under a sleeping reader, is reused while readers overlap, and shrinks afterwards.
 *
 * Every segment has room for a jump after its last record. The file is kept longer than it need be,
 * by a sixteenth of the heap, so that deleting and collecting work on a full disk.
 *
 * All of this needs the writer lock, and a snapshot that is up to date.
 */
#pragma once

#include "store/log/snapshot.h"
#include "store/os/disk.h"

/* Points `position` at the start of the file. */
void log_rewind(struct position *position);
/* The file's length at rest. */
uint64_t log_reserve_for(uint64_t heap_size);
eh_status log_grow(struct snapshot *self, uint64_t length);

/* Finds and reserves room for a record. `segment` is empty if it fits at the head. */
eh_status log_make_room(struct snapshot *self, uint64_t size, struct extent *segment);
/* Seals `record` and writes it there. The caller gives it a ticket. */
void log_write(struct snapshot *self, struct record_header *record, struct extent segment);

/* A range that has all that was written since log_note_flushed, and may be empty. */
struct extent log_unflushed(const struct snapshot *self);
void log_note_flushed(struct snapshot *self);
/* Dirties anew the records of the commits after `since`, and maybe more. */
eh_status log_touch(struct snapshot *self, uint64_t since);
/* Makes the log end at the snapshot, and dirties all of it. The caller flushes. */
eh_status log_void(struct snapshot *self);

/* Whether no reader can still be replaying what the checkpoint covers. */
bool log_past_is_free(struct snapshot *self);
/* Cuts the file to `length`, or as near as the live segments allow, but by `most` bytes at most.
 * False if it had to stop for that. */
bool log_shrink(struct snapshot *self, uint64_t length, uint64_t most);
