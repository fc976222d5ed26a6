/*
 * Bringing a context's view up to the latest commit.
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
#ifndef STORE_LOG_SNAPSHOT_H
#define STORE_LOG_SNAPSHOT_H

#include "store/heap/txn.h"

__attribute__((noinline)) eh_status snapshot_pin_and_replay(struct txn *txn);

/* For a member's reader. The snapshot stays pinned until snapshot_unpin. */
static inline eh_status snapshot_pin(struct txn *txn)
{
    struct control *control = txn->attachment->control;
    atomic_store(&txn->slot->snapshot_pin, txn->position.commit + 1);
    if (likely(atomic_load(&control->head) == txn->position.commit &&
               atomic_load(&control->checkpoint_serial) == txn->checkpoint.serial))
        return EH_OK;
    return snapshot_pin_and_replay(txn);
}

static inline void snapshot_unpin(struct txn *txn)
{
    /* Pairs with the scan of the pins: our reads are done before space is reused. */
    atomic_store_explicit(&txn->slot->snapshot_pin, 0, memory_order_release);
}

/* For the holder of the writer lock, who needs no pin. */
eh_status snapshot_refresh(struct txn *txn);

/* Empties the overlay, so that the view is `checkpoint` itself. */
void snapshot_restart(struct txn *txn, const struct checkpoint *checkpoint);
/* Replays published records up to `head`. */
eh_status snapshot_replay(struct txn *txn, uint64_t head, uint64_t log_length);

/* Reads the next published record, which must be there. */
eh_status snapshot_next_record(struct log_view log, struct position *position,
                               struct record *record);

#endif
