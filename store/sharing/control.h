/*
 * The file `lock`: memory that the attached processes share. Nothing in it outlasts them; the first
 * opener rebuilds it from the heap and the log. Any process may die between two stores, so each
 * change that readers see is published by one.
 */
#ifndef STORE_SHARING_CONTROL_H
#define STORE_SHARING_CONTROL_H

#include "store/sharing/header.h"

#include <stdalign.h>

enum { SLOTS = 4096 };

/* A pin holds its number plus one, so that a zeroed slot pins nothing. */
struct slot {
    alignas(64) _Atomic uint64_t snapshot_pin;
    _Atomic uint64_t index_pin;
    _Atomic uint64_t owner;  /* an attachment's token, or 0. Its lease says whether it lives. */
    _Atomic uint64_t thread; /* that last took the writer lock */
    _Atomic int64_t pid;
    char command[16];
};

enum { CHECKPOINT_WORDS = sizeof(struct checkpoint) / sizeof(uint64_t) };

/* What readers look at and what writers change are on separate cache lines.
 * NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding) */
struct control {
    /* Set last and cleared first. It names this layout, which is no part of the format. */
    _Atomic uint64_t magic;
    _Atomic uint64_t session; /* random, anew at each rebuilding */
    _Atomic uint64_t head;    /* the latest commit */
    _Atomic uint64_t checkpoint_serial;
    _Atomic uint64_t log_length;
    _Atomic uint64_t index_epoch; /* rises before LMDB is written */
    _Atomic uint32_t slot_count;  /* no later slot was ever used */

    alignas(64) _Atomic uint64_t checkpoints[2][CHECKPOINT_WORDS]; /* by the serial's parity */

    alignas(64) _Atomic uint32_t writer;
    _Atomic uint32_t hungry;  /* a slot plus one that has waited long, and goes next */
    _Atomic uint32_t commits; /* a futex for those who wait for one */

    /* The rest belongs to the holder of the writer lock. */
    _Atomic bool unsettled; /* a commit or a checkpoint may have been left half done */
    bool tight;             /* the disk was full when last we asked */
    bool index_in_doubt;    /* the disk may hold an LMDB meta page that the file does not show */
    uint64_t heap_length, index_length;
    uint64_t unflushed_low, unflushed_high; /* of the log */
    uint64_t log_written;                   /* blocks before this are written, not just reserved */
    uint64_t next_attempt;                  /* of a checkpoint that readers held back */
    _Atomic uint64_t trimmed_at;            /* bytes freed, when space was last given back */
    uint64_t stamp;
    _Atomic uint64_t abandoned_at; /* when the holder of the lock lost its thread */
    _Atomic int checkpoint_error;  /* the errno value of the last one, if that failed */
    _Atomic bool log_in_doubt;     /* a flush failed without the lock, so `unsettled` is due */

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

#endif
