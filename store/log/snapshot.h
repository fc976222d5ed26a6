/*
 * A snapshot: the heap and the names as of `checkpoint`, overlaid with what the log holds from
 * there to `position`; and bringing it up to the latest commit.
 *
 * A reader pins the commit from which it will replay, reads the head, and then reads the
 * checkpoint's serial; a checkpoint reads the head, scans the pins, and later publishes its serial.
 * All of these are sequentially consistent. So:
 *
 *  - A checkpoint that sees the pin stops there. One that misses it stops at or before the reader's
 *    head, and so writes only words that the reader has in its overlay.
 *  - If the serial is unchanged, no commit up to that head reused a block that the overlay still
 *    has words for. If it has changed, the reader drops its overlay and starts again.
 *  - Log space is reused only after a scan that follows the serial's publication. A reader that saw
 *    the old serial is seen by that scan.
 */
#pragma once

#include "store/log/record.h"

struct snapshot {
    struct txn txn;
    struct peer peer;
    struct names names;
    struct checkpoint checkpoint; /* its serial is 0 while the overlays are void */
    struct position position;
    ARRAY(struct extent) segments;   /* of the log, from the one to the other */
    uint64_t salt;                   /* of the next record that it writes */
    ARRAY(uint8_t) record;           /* being committed */
    struct private_map private_heap; /* see guest.h */
};

/* It starts zeroed, and never moves. Closing it is needed even if opening fails. */
eh_status snapshot_open(struct snapshot *self, struct attachment *attachment);
void snapshot_close(struct snapshot *self);

/* Maps the first `length` bytes of the log. */
eh_status log_view_of(struct attachment *attachment, uint64_t length, struct log_view *log);

__attribute__((noinline)) eh_status snapshot_pin_and_replay(struct snapshot *self);

/* For a member's reader. The snapshot stays pinned until snapshot_unpin. */
static inline eh_status snapshot_pin(struct snapshot *self)
{
    struct control *control = self->peer.attachment->control;
    atomic_store(&self->peer.slot->snapshot_pin, self->position.commit + 1);
    if (likely(atomic_load(&control->head) == self->position.commit &&
               atomic_load(&control->checkpoint_serial) == self->checkpoint.serial))
        return EH_OK;
    return snapshot_pin_and_replay(self);
}

static inline void snapshot_unpin(struct snapshot *self)
{
    /* Pairs with the scan of the pins: our reads are done before space is reused. */
    atomic_store_explicit(&self->peer.slot->snapshot_pin, 0, memory_order_release);
}

/* For the holder of the writer lock, who needs no pin. */
eh_status snapshot_refresh(struct snapshot *self);

/* Empties the overlay, so that the snapshot is `checkpoint` itself. */
void snapshot_restart(struct snapshot *self, const struct checkpoint *checkpoint);
/* Replays published records up to `head`. */
eh_status snapshot_replay(struct snapshot *self, uint64_t head, uint64_t log_length);

/* Forgets a writer's own words, names and blocks. `undone` says that they will not last. The second
 * is for one that has lost the writer lock, and so may touch nothing that is shared. */
void snapshot_drop_changes(struct snapshot *self, bool undone);
void snapshot_forget_changes(struct snapshot *self, bool undone);
