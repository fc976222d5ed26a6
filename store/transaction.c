#include "store/transaction.h"

#include "store/heap/changes.h"
#include "store/log/checkpoint.h"
#include "store/log/commit.h"
#include "store/log/flush.h"
#include "store/log/guest.h"
#include "store/log/recovery.h"
#include "store/open/handover.h"
#include "store/open/registry.h"
#include "store/os/pin.h"
#include "store/sharing/slots.h"

INLINE eh_status pin(struct snapshot *snapshot)
{
    if (unlikely(!snapshot->peer.slot))
        return guest_pin(snapshot);
    TRY(peer_recheck(&snapshot->peer, false));
    return snapshot_pin(snapshot);
}

static void unpin(struct snapshot *snapshot)
{
    if (unlikely(!snapshot->peer.slot))
        guest_unpin(snapshot);
    else if (likely(peer_has_slot(&snapshot->peer)))
        snapshot_unpin(snapshot);
}

eh_status store_read(eh_store *store, struct txn **txn)
{
    struct context *context;
    TRY(registry_claim(store, &context));
    *txn = txn_in(context);
    eh_status status = pin(&context->snapshot);
    if (unlikely(status != EH_OK))
        registry_release(context);
    return status;
}

static bool never_closed(void *context)
{
    (void)context;
    return false;
}

/* Takes the writer lock, and leaves the store settled. */
static eh_status lock(struct context *context, double seconds, bool interruptible,
                      closed_test *closed)
{
    struct snapshot *snapshot = &context->snapshot;
    struct attachment *attachment = snapshot->peer.attachment;
    struct patience patience = {seconds,      interruptible, attachment->process + thread_number(),
                                slot_is_live, closed,        context};
    TRY(peer_recheck(&snapshot->peer, true));
    TRY(handover_watch_thread());
    TRY(writer_lock(attachment, snapshot->peer.slot, &patience));
    handover_begin(context);

    TRY(file_map(&attachment->heap, CHUNK));
    TRY(recheck_before_write(attachment, atomic_load(&attachment->control->checkpoint_serial)));
    return recovery_before_write(snapshot);
}

static void unlock(struct txn *txn)
{
    handover_end(context_of(txn));
    writer_unlock(txn->attachment->control);
}

static eh_status start_writing(struct context *context, double seconds, bool interruptible)
{
    struct snapshot *snapshot = &context->snapshot;
    struct attachment *attachment = snapshot->peer.attachment;
    if (!attachment->writable)
        return fail(EH_READ_ONLY, "the store was opened read-only");
    TRY(lock(context, seconds, interruptible, context_is_doomed));
    TRY(checkpoint_before_write(snapshot));
    if (snapshot->position.commit > atomic_load(&attachment->control->head)) {
        TRY(flush_prepare(snapshot));
        snapshot->claim = tickets_claim(attachment->control, snapshot->peer.slot, false);
    }
    changes_start(&snapshot->txn);
    return EH_OK;
}

/* A commit is reported as failed only once its record is void, or an attempt at that has failed. */
static eh_status await_claim(struct context *context)
{
    int cancel = process_defer_cancel();
    eh_status status = flush_await(&context->snapshot);
    if (unlikely(status != EH_OK)) {
        struct error cause = *error_last();
        if (context->snapshot.claim.is_own)
            lock(context, EH_FOREVER, false, never_closed);
        if (txn_in(context)->locked)
            unlock(txn_in(context));
        snapshot_void(&context->snapshot);
        error_restore(&cause);
    }
    context->snapshot.claim.ticket = 0;
    process_allow_cancel(cancel);
    return status;
}

eh_status store_write(eh_store *store, double seconds, bool interruptible, struct txn **txn)
{
    struct context *context;
    TRY(registry_claim(store, &context));
    *txn = txn_in(context);
    eh_status status = start_writing(context, seconds, interruptible);
    if (unlikely(status != EH_OK)) {
        if ((*txn)->locked) {
            snapshot_void(&context->snapshot);
            unlock(*txn);
        }
        changes_reset(*txn);
        registry_release(context);
    }
    return status;
}

eh_status txn_commit(struct txn *txn, uint64_t *number)
{
    return commit_changes(snapshot_of(txn), context_is_doomed, number);
}

eh_status txn_end(struct txn *txn)
{
    struct context *context = context_of(txn);
    context_void_handle(context);
    if (txn->locked && unlikely(!peer_has_slot(&context->snapshot.peer)))
        handover_forfeit(context);
    if (txn->locked) {
        snapshot_drop_changes(&context->snapshot, true);
        changes_reset(txn);
        checkpoint_if_tight(&context->snapshot);
        unlock(txn);
    } else {
        unpin(&context->snapshot);
    }
    eh_status status = unlikely(context->snapshot.claim.ticket) ? await_claim(context) : EH_OK;
    changes_reset(txn);
    registry_release(context);
    return status;
}

/* A guest cannot ask to be woken, so it looks now and then. A member does too, but rarely, in case
 * a writer died between publishing and waking. */
static eh_status wait_in(struct snapshot *snapshot, uint64_t seen, uint64_t deadline)
{
    struct control *control = snapshot->peer.attachment->control;
    for (;;) {
        uint32_t ticket = control ? control_ticket(control) : 0;
        TRY(pin(snapshot));
        unpin(snapshot);
        if (snapshot->position.commit > seen)
            return EH_OK;
        if (context_is_doomed(snapshot))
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
    struct context *context;
    TRY(registry_claim(store, &context));
    eh_status status = wait_in(&context->snapshot, seen, process_deadline(seconds));
    registry_release(context);
    return status;
}

struct txn *txn_take_over(eh_txn *handle)
{
    return handover_take(handle);
}

eh_status txn_savepoint(struct txn *txn, uint64_t client_mark, bool client_flag)
{
    TRY(changes_savepoint(txn));
    struct savepoint *savepoint = array_last(&txn->savepoints);
    savepoint->name_count = names_savepoint(&snapshot_of(txn)->names);
    savepoint->client_mark = client_mark;
    savepoint->client_flag = client_flag;
    return EH_OK;
}

void txn_rollback(struct txn *txn)
{
    struct names *names = &snapshot_of(txn)->names;
    names_undo(names, array_last(&txn->savepoints)->name_count);
    names_savepoint(names);
    changes_roll_back(txn);
}

eh_status name_get(struct txn *txn, const char *text, size_t size, uint64_t *value)
{
    return names_get(&snapshot_of(txn)->names, text, size, value);
}

eh_status name_set(struct txn *txn, const char *text, size_t size, uint64_t value)
{
    return names_set(&snapshot_of(txn)->names, text, size, value);
}

eh_status name_seek(struct txn *txn, eh_name *name, bool inclusive)
{
    return names_seek(&snapshot_of(txn)->names, name, inclusive);
}

eh_status name_index_audit(struct txn *txn)
{
    return index_audit(&snapshot_of(txn)->names.index);
}

/* A small block shares its pages with others; scratch and a private heap are not in the file. So
 * those are copied. */
eh_status block_pin(struct txn *txn, uint64_t offset, uint64_t size, bool writable,
                    eh_pinned *pinned)
{
    const void *bytes = block_bytes(txn, offset, size + 1);
    if (!bytes)
        return txn->failure;
    if (size <= SMALL_MAX || offset >= SCRATCH_AT || snapshot_of(txn)->private_heap.base)
        return pin_copy(bytes, size, pinned);
    const struct attachment *attachment = txn->attachment;
    eh_status status = pin_map(&attachment->heap, directory_fd(&attachment->directory), offset,
                               size, writable, pinned);
    return failed_with(status, EACCES) ? pin_copy(bytes, size, pinned) : status;
}

void block_unpin(eh_pinned *pinned)
{
    pin_release(pinned);
}

uint64_t txn_commit_number(const struct txn *txn)
{
    return snapshot_of(txn)->position.commit;
}

uint64_t txn_store_identity(const struct txn *txn)
{
    return txn->attachment->header.identity;
}

bool txn_same_store(const struct txn *left, const struct txn *right)
{
    return txn_store_identity(left) == txn_store_identity(right) &&
           same_identity(left->attachment->heap.identity, right->attachment->heap.identity);
}

uint64_t txn_token(const struct txn *txn)
{
    return txn->attachment->token;
}

bool txn_knows_token(const struct txn *txn, uint64_t token)
{
    return slots_know(txn->attachment, token);
}
