#include "store/log/snapshot.h"

#include "store/heap/words.h"

#include <inttypes.h>

/* Names that only aborted transactions mentioned are dropped when there are this many. */
enum { UNKNOWN_NAMES_MAX = 4096 };

void snapshot_restart(struct txn *txn, const struct checkpoint *checkpoint)
{
    words_forget_committed(txn);
    names_clear(&txn->names);
    txn->segments.count = 0;
    txn->allocator.search = (struct search){0};
    txn->checkpoint = *checkpoint;
    txn->position = checkpoint->at;
}

eh_status snapshot_next_record(struct log_view log, struct position *position,
                               struct record *record)
{
    if (record_next(log, position, false, record))
        return EH_OK;
    return fail(EH_CORRUPT, "the file 'log' is damaged: commit %" PRIu64 " cannot be read",
                position->commit + 1);
}

static eh_status note_segment(struct txn *txn)
{
    const struct position *at = &txn->position;
    if (txn->segments.count && array_last(&txn->segments)->offset == at->segment_start)
        return EH_OK;
    struct extent segment = {at->segment_start, at->segment_end - at->segment_start};
    return array_push(&txn->segments, segment) ? EH_OK : fail_memory();
}

static eh_status replay(struct txn *txn, uint64_t head, uint64_t log_length)
{
    struct attachment *attachment = txn->attachment;
    struct log_view log;
    TRY(attachment_view_log(attachment, log_length, &log));
    TRY(note_segment(txn));
    while (txn->position.commit < head) {
        struct record record;
        TRY(snapshot_next_record(log, &txn->position, &record));
        TRY(note_segment(txn));
        if (!words_replay(txn, &record) || !names_replay(&txn->names, record))
            return fail_memory();
    }
    TRY(file_map(&attachment->heap, txn->position.heap_size));
    txn_find_heap(txn);
    txn_set_heap_size(txn, txn->position.heap_size);
    return EH_OK;
}

eh_status snapshot_replay(struct txn *txn, uint64_t head, uint64_t log_length)
{
    eh_status status = replay(txn, head, log_length);
    if (status != EH_OK)
        txn->checkpoint.serial = 0;
    return status;
}

static void restart(struct txn *txn)
{
    struct checkpoint checkpoint;
    control_read_checkpoint(txn->attachment->control, &checkpoint);
    snapshot_restart(txn, &checkpoint);
}

eh_status snapshot_pin_and_replay(struct txn *txn)
{
    struct control *control = txn->attachment->control;
    uint64_t head;
    for (;; restart(txn)) {
        atomic_store(&txn->slot->snapshot_pin, txn->position.commit + 1);
        head = atomic_load(&control->head);
        if (atomic_load(&control->checkpoint_serial) == txn->checkpoint.serial)
            break;
    }
    eh_status status = snapshot_replay(txn, head, atomic_load(&control->log_length));
    /* Release: the log was read before the scan that sees this lets it be reused. */
    atomic_store_explicit(&txn->slot->snapshot_pin, status == EH_OK ? txn->position.commit + 1 : 0,
                          memory_order_release);
    return status;
}

eh_status snapshot_refresh(struct txn *txn)
{
    struct control *control = txn->attachment->control;
    uint64_t head = atomic_load(&control->head);
    bool moved = atomic_load(&control->checkpoint_serial) != txn->checkpoint.serial;
    if (!moved && head != txn->position.commit)
        TRY(snapshot_replay(txn, head, atomic_load(&control->log_length)));
    if (!moved && txn->names.unknown <= larger(UNKNOWN_NAMES_MAX, txn->names.count / 2))
        return EH_OK;
    restart(txn);
    return snapshot_replay(txn, head, atomic_load(&control->log_length));
}
