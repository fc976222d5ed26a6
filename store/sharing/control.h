/*
 * The file `lock`: memory that the attached processes share. Nothing in it outlasts them; the first
 * opener rebuilds it from the heap and the log. Any process may die between two stores, so each
 * change that readers see is published by one.
 */
#pragma once

#include "store/sharing/header.h"

#include <stdalign.h>

enum { SLOTS = 4096 };

/* A pin holds its number plus one, so that a zeroed slot pins nothing. */
struct slot {
    alignas(64) _Atomic uint64_t snapshot_pin;
    _Atomic uint64_t index_pin;
    _Atomic uint64_t owner;  /* an attachment's token, or 0. Its file lock says whether it lives. */
    _Atomic uint64_t thread; /* that last took the writer lock */
    _Atomic int64_t pid;
    char command[16];
};

enum { CHECKPOINT_WORDS = sizeof(struct checkpoint) / sizeof(uint64_t) };

/* What readers look at and what writers change are on separate cache lines. Recovery gives each
 * field its first value; after that, only the module named beside it changes it.
 * NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding) */
struct control {
    /* Set last and cleared first. It names this layout, which is no part of the format. */
    _Atomic uint64_t magic;             /* control */
    _Atomic uint64_t session;           /* recovery: random, anew at each rebuilding */
    _Atomic uint64_t head;              /* commit: the latest one */
    _Atomic uint64_t checkpoint_serial; /* control */
    _Atomic uint64_t log_length;        /* log */
    _Atomic uint64_t index_epoch;       /* index_writer: rises before LMDB is written */
    _Atomic uint32_t slot_count;        /* slots: no later slot was ever used */
    _Atomic uint64_t index_unfinished;  /* index_writer: see unfinished_mark */

    alignas(64) _Atomic uint64_t checkpoints[2][CHECKPOINT_WORDS]; /* control: by serial's parity */

    alignas(64) _Atomic uint32_t writer; /* writer_lock */
    _Atomic uint32_t hungry;             /* writer_lock: a slot plus one, which goes next */
    _Atomic uint32_t commits;            /* control: a futex for those who wait for one */

    /* The rest belongs to the holder of the writer lock. */
    _Atomic bool unsettled; /* recovery: a commit or a checkpoint may be half done */
    bool tight;             /* pages: the disk was full when last we asked */
    bool index_in_doubt;    /* index_writer: disk and file may differ in a meta page */
    uint64_t heap_length;   /* pages */
    uint64_t index_length;  /* index_writer */
    uint64_t unflushed_low, unflushed_high; /* log */
    uint64_t log_written;                   /* log: up to here it is written, not just reserved */
    uint64_t next_attempt;                  /* checkpoint: when to try again, past readers */
    _Atomic uint64_t trimmed_at;            /* checkpoint: bytes freed, when space last went back */
    uint64_t stamp;                         /* changes: the last that was given out */
    _Atomic uint64_t abandoned_at;          /* writer_lock: when its holder lost its thread */
    _Atomic int checkpoint_error; /* checkpoint: the errno value, if the last one failed */
    _Atomic bool log_in_doubt;    /* recovery: a flush failed without the lock */

    struct slot slots[SLOTS];
};

_Static_assert(offsetof(struct control, slots) == 384 && sizeof(struct slot) == 64,
               "the layout that CONTROL_MAGIC names");

#define CONTROL_MAGIC UINT64_C(0x316b636f6c204845)

/* Makes `control` invalid, and as a newly made file would be. */
void control_wipe(struct control *control);

void control_publish_checkpoint(struct control *control, const struct checkpoint *checkpoint);
void control_read_checkpoint(const struct control *control, struct checkpoint *checkpoint);

/* Waiting for a commit: take a ticket, look at the head, and sleep on the ticket if it is too old.
 * Sleeping returns false if a signal handler ran. */
uint32_t control_ticket(struct control *control);
bool control_sleep(struct control *control, uint32_t ticket, uint64_t nanoseconds);
void control_wake_sleepers(struct control *control);
