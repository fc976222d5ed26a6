/*
 * The file `lock`: memory that the attached processes share. Nothing in it outlasts them; the first
 * opener rebuilds it from the heap and the log. Any process may die between two stores, so each
 * change that readers see is published by one. The rest of the file is log/shared_history.h's.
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
    _Atomic uint64_t ticket; /* of the commit that it last waited for: see tickets.h */
};

enum { CHECKPOINT_WORDS = sizeof(struct checkpoint) / sizeof(uint64_t) };

/* What readers look at and what writers change are on separate cache lines. Recovery gives each
 * field its first value; after that, only the module named beside it changes it.
 * NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding) */
struct control {
    /* Set last and cleared first. It names this layout, which is no part of the format. */
    _Atomic uint64_t magic;             /* control */
    _Atomic uint64_t session;           /* recovery: random, anew at each rebuilding */
    _Atomic uint64_t head;              /* tickets: the latest commit that readers see */
    _Atomic uint64_t checkpoint_serial; /* control */
    _Atomic uint64_t log_length;        /* log */
    _Atomic uint64_t index_epoch;       /* index_writer: rises before LMDB is written */
    _Atomic uint32_t slot_count;        /* slots: no later slot was ever used */
    _Atomic uint32_t history;           /* shared_history: a link to it, or 0 */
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

    struct slot slots[SLOTS];

    /* Release 0.1.0 has all that a guest reads in the same places, and nothing from here on. */

    alignas(64) uint64_t history_limit; /* recovery: the most that the file may grow to */
    uint64_t length_at_rest;            /* recovery: of the file */
    _Atomic uint64_t voided;            /* tickets: how many commits ever were */

    alignas(64) _Atomic uint64_t written; /* tickets: the last that was given out */
    _Atomic uint64_t granted;             /* tickets: the last that stands, and TICKETS_FROZEN */
    _Atomic uint64_t flushed;             /* tickets: the last that is known to be on the disk */
    _Atomic uint64_t logged;              /* commit: as in `tail`, for anyone to read */
    _Atomic int flush_error;              /* tickets: the errno value that last froze them */
    _Atomic uint32_t turn;                /* flush: a futex for those who wait for one */

    /* These too belong to the holder of the writer lock. */
    uint64_t owed;                      /* tickets: the last that needs a flush */
    struct position tail;               /* commit: after the last record */
    uint64_t lock_length, lock_written; /* shared_history: past the second, the file is zeros */
    uint64_t retired_low, retired_high; /* shared_history: where old ones lie; 0 high if none */
    uint64_t retired_at;                /* shared_history: the last commit in those */
    uint64_t next_attempt_tick;         /* checkpoint: or else when, by the clock */
    uint64_t written_back;              /* checkpoint: bytes logged, when writing last began */
    uint64_t trimming_from;             /* checkpoint: where giving space back has got to */
    bool put_off;   /* checkpoint: the next write is to see whether one is due */
    uint64_t slice; /* checkpoint: bytes of log for each, while there is a backlog */
};

/* A reader that may write `lock` needs this much of it to be there. */
#define CONTROL_LEAST offsetof(struct control, history_limit)

_Static_assert(offsetof(struct control, slots) == 384 && sizeof(struct slot) == 64 &&
                   offsetof(struct control, checkpoint_error) == 344,
               "the places that guests know");

#define CONTROL_MAGIC UINT64_C(0x326b636f6c204845)
#define CONTROL_MAGIC_0_1_0 UINT64_C(0x316b636f6c204845)

/* Makes `control` invalid, and as a newly made file would be. */
void control_wipe(struct control *control);

void control_publish_checkpoint(struct control *control, const struct checkpoint *checkpoint);
void control_read_checkpoint(const struct control *control, struct checkpoint *checkpoint);

/* Waiting for a commit: take a ticket, look at the head, and sleep on the ticket if it is too old.
 * Sleeping returns false if a signal handler ran. */
uint32_t control_ticket(struct control *control);
bool control_sleep(struct control *control, uint32_t ticket, uint64_t nanoseconds);
void control_wake_sleepers(struct control *control);
