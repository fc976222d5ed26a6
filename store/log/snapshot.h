/*
 * A snapshot: the heap and the names as of `checkpoint`, overlaid with the history from there to
 * `position`; and bringing it up to the latest commit.
 *
 * A reader pins a commit no later than the head, and reads the head, the link to the shared history
 * and the checkpoint's serial, in that order. A checkpoint reads the head, scans the pins, and
 * later publishes its serial and then a new history. All of these are sequentially consistent. So:
 *
 *  - A checkpoint that sees the pin stops there. One that misses it stops at or before the reader's
 *    head, and so writes only words that the reader has in its overlay.
 *  - The history has every commit from the reader's checkpoint to its head. No commit up to that
 *    head reused a block that has words in that part of it.
 *  - The room of a history, and of the log, is reused only after a scan that follows the
 * publication of what replaced it. A reader that saw the old is seen by that scan.
 *
 * A guest, or a member that finds no shared history or cannot map all that it may grow to, reads
 * the log into one of its own. Meanwhile it pins the commit from which it reads.
 */
#pragma once

#include "store/log/replay.h"
#include "store/sharing/tickets.h"

struct snapshot {
    struct txn txn;
    struct peer peer;
    struct names names;
    struct checkpoint checkpoint; /* its serial is 0 while the snapshot is void */
    struct position position;     /* a reader has only the commit and the heap's size */
    uint64_t history_seen;        /* the control's link, unless a reader must look again */
    struct private_history own;
    uint64_t voided_seen;            /* the control's count, when that was begun */
    struct claim claim;              /* of a writer; its ticket is 0 if it has none */
    uint64_t salt;                   /* of the next record that it writes */
    ARRAY(uint8_t) record;           /* being committed */
    struct private_map private_heap; /* see guest.h */
};

/* It starts zeroed, and never moves. Closing it is needed even if opening fails. */
eh_status snapshot_open(struct snapshot *self, struct attachment *attachment);
void snapshot_close(struct snapshot *self);

/* Maps the first `length` bytes of the log. */
eh_status log_view_of(struct attachment *attachment, uint64_t length, struct log_view *log);

__attribute__((noinline)) eh_status snapshot_pin_and_move(struct snapshot *self);

/* For a member's reader. The snapshot stays pinned until snapshot_unpin. */
static inline eh_status snapshot_pin(struct snapshot *self)
{
    struct control *control = self->peer.attachment->control;
    atomic_store(&self->peer.slot->snapshot_pin, self->position.commit + 1);
    if (likely(atomic_load(&control->head) == self->position.commit &&
               atomic_load(&control->history) == self->history_seen &&
               atomic_load(&control->checkpoint_serial) == self->checkpoint.serial))
        return EH_OK;
    return snapshot_pin_and_move(self);
}

static inline void snapshot_unpin(struct snapshot *self)
{
    /* Pairs with the scan of the pins: our reads are done before space is reused. */
    atomic_store_explicit(&self->peer.slot->snapshot_pin, 0, memory_order_release);
}

/* For the holder of the writer lock, who needs no pin, and sees all that is in the log. */
eh_status snapshot_refresh(struct snapshot *self);

/* For one that may be of commits that do not stand: it will begin again from the checkpoint. */
static inline void snapshot_void(struct snapshot *self)
{
    self->checkpoint.serial = 0;
}

/* Empties the overlay, so that the snapshot is `checkpoint` itself. */
void snapshot_restart(struct snapshot *self, const struct checkpoint *checkpoint);
/* Moves it to `head`, by way of its own history. */
eh_status snapshot_replay(struct snapshot *self, uint64_t head, uint64_t log_length);

/* Forgets a writer's own words, names and blocks. `undone` says that they will not last. The second
 * is for one that has lost the writer lock, and so may touch nothing that is shared. */
void snapshot_drop_changes(struct snapshot *self, bool undone);
void snapshot_forget_changes(struct snapshot *self, bool undone);
