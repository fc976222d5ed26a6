#include "store/transaction.h"

#include "store/log/checkpoint.h"
#include "store/log/guest.h"
#include "store/log/recovery.h"
#include "store/log/snapshot.h"
#include "store/open/handover.h"
#include "store/open/registry.h"
#include "store/os/process.h"
#include "store/sharing/recheck.h"
#include "store/sharing/writer_lock.h"

static bool is_doomed(void *context)
{
    return context_is_doomed(context);
}

static eh_status pin(struct txn *txn)
{
    if (unlikely(!txn->slot))
        return guest_pin(txn);
    TRY(recheck_member(txn, false));
    return snapshot_pin(txn);
}

static void unpin(struct txn *txn)
{
    if (unlikely(!txn->slot))
        guest_unpin(txn);
    else if (likely(slot_is_own(txn)))
        snapshot_unpin(txn);
}

eh_status store_read(eh_store *store, struct txn **txn)
{
    TRY(store_claim(store, txn));
    eh_status status = pin(*txn);
    if (unlikely(status != EH_OK))
        store_release(*txn);
    return status;
}

static eh_status start_writing(struct txn *txn, double seconds, bool interruptible)
{
    struct attachment *attachment = txn->attachment;
    if (!attachment->writable)
        return fail(EH_READ_ONLY, "the store was opened read-only");
    struct patience patience = {seconds, interruptible, attachment->process + thread_number(),
                                is_doomed, txn};
    TRY(recheck_member(txn, true));
    TRY(handover_watch_thread());
    TRY(writer_lock(attachment, txn->slot, &patience));
    txn->locked = true;
    handover_begin(txn);

    TRY(snapshot_refresh(txn));
    txn_find_heap(txn);
    TRY(recheck_before_write(txn));
    struct control *control = attachment->control;
    if (unlikely(atomic_load(&control->log_in_doubt))) {
        atomic_store(&control->unsettled, true);
        atomic_store(&control->log_in_doubt, false);
    }
    if (unlikely(atomic_load(&control->unsettled)))
        TRY(recovery_settle(txn));
    if (unlikely(atomic_load_explicit(&control->checkpoint_error, memory_order_relaxed)))
        TRY(checkpoint_retry(txn));
    txn_start_writing(txn);
    return EH_OK;
}

static void unlock(struct txn *txn)
{
    if (!txn->locked)
        return;
    txn->locked = false;
    txn->heap = (uint8_t *)txn->mirror;
    atomic_store_explicit(&txn->user, 0, memory_order_relaxed);
    writer_unlock(txn->attachment->control);
}

eh_status store_write(eh_store *store, double seconds, bool interruptible, struct txn **txn)
{
    TRY(store_claim(store, txn));
    eh_status status = start_writing(*txn, seconds, interruptible);
    if (unlikely(status != EH_OK)) {
        unlock(*txn);
        txn_reset(*txn);
        store_release(*txn);
    }
    return status;
}

void store_end(struct txn *txn)
{
    txn_void_handle(txn);
    if (txn->locked && unlikely(!slot_is_own(txn)))
        txn_forfeit(txn);
    if (txn->locked) {
        txn_drop_changes(txn, true);
        txn_reset(txn);
        /* Room may be waiting behind a checkpoint. */
        struct control *control = txn->attachment->control;
        if (unlikely(control->tight) && !atomic_load(&control->unsettled))
            checkpoint_if_due(txn, 0, 0);
        unlock(txn);
    } else {
        unpin(txn);
    }
    txn_reset(txn);
    store_release(txn);
}

/* A guest cannot ask to be woken, so it looks now and then. A member does too, but rarely, in case
 * a writer died between publishing and waking. */
static eh_status wait_in(struct txn *txn, uint64_t seen, uint64_t deadline)
{
    struct control *control = txn->attachment->control;
    for (;;) {
        uint32_t ticket = control ? control_ticket(control) : 0;
        TRY(pin(txn));
        unpin(txn);
        if (txn->position.commit > seen)
            return EH_OK;
        if (context_is_doomed(txn))
            return fail(EH_CLOSED, "the store was closed");
        uint64_t now = process_clock();
        if (now >= deadline)
            return fail(EH_BUSY, "timed out waiting for a commit");
        bool slept = control ? control_sleep(control, ticket, smaller(deadline - now, 5 * SECOND))
                             : process_sleep(smaller(deadline - now, 20 * MILLISECOND));
        if (!slept)
            return fail(EH_INTERRUPTED, "a signal came while waiting for a commit");
    }
}

eh_status store_wait(eh_store *store, uint64_t seen, double seconds)
{
    struct txn *txn;
    TRY(store_claim(store, &txn));
    eh_status status = wait_in(txn, seen, process_deadline(seconds));
    store_release(txn);
    return status;
}
