#include "store/heap/changes.h"

#include "store/heap/allocator.h"
#include "store/sharing/attachment.h"

void changes_init(struct txn *txn, struct attachment *attachment)
{
    txn->attachment = attachment;
    txn->secret = attachment->header.secret;
    txn->new_blocks.from = UINT64_MAX;
}

void changes_start(struct txn *txn)
{
    txn->writable = true;
    txn->first_stamp = txn->stamp =
        larger(txn->attachment->control->stamp, word_read(txn, STAMP_AT));
    txn->allocator.search_at_begin = txn->allocator.search;
    allocator_forget_new(txn);
}

void changes_share_stamp(const struct txn *txn)
{
    struct control *control = txn->attachment->control;
    control->stamp = larger(control->stamp, txn->stamp);
}

void changes_forget(struct txn *txn, bool undone)
{
    txn->writable = false;
    if (undone)
        txn->allocator.search = txn->allocator.search_at_begin;
    words_forget_changes(txn);
    array_reset(&txn->undo);
    array_reset(&txn->new_blocks.written);
    zero_quickly(&txn->tally, sizeof txn->tally);
    txn_set_heap_size(txn, txn->committed_size);
    allocator_forget_new(txn);
}

void changes_reset(struct txn *txn)
{
    txn->failure = EH_OK;
    txn->savepoints.count = 0;
    memset(txn->client_notes, 0, sizeof txn->client_notes);
    if (unlikely(txn->scratch.blocks.count))
        scratch_rewind(&txn->scratch, (struct scratch_mark){0});
}

void changes_free(struct txn *txn)
{
    wordmap_free(&txn->changes);
    free(txn->own_filter);
    scratch_free(&txn->scratch);
    wordmap_free(&txn->new_blocks.masks);
    array_free(&txn->new_blocks.written);
    array_free(&txn->savepoints);
    array_free(&txn->undo);
}

/* From here on, all that exists is old: it changes through the overlay, with an undo entry. */
static void start_interval(struct txn *txn)
{
    allocator_forget_new(txn);
    memset(txn->undone_lately, 0, sizeof txn->undone_lately);
}

eh_status changes_savepoint(struct txn *txn)
{
    if (txn->writable)
        allocator_finish(txn);
    if (txn->failure)
        return txn_repeat_failure(txn);
    struct savepoint savepoint = {.undo_count = txn->undo.count,
                                  .written_count = txn->new_blocks.written.count,
                                  .tally = txn->tally,
                                  .search = txn->allocator.search,
                                  .scratch = scratch_mark(&txn->scratch)};
    if (!array_push(&txn->savepoints, savepoint))
        return txn_out_of_memory(txn);
    if (txn->writable)
        start_interval(txn);
    return EH_OK;
}

void changes_roll_back(struct txn *txn)
{
    const struct savepoint *savepoint = &txn->savepoints.items[--txn->savepoints.count];
    txn->failure = EH_OK;
    scratch_rewind(&txn->scratch, savepoint->scratch);
    if (!txn->writable)
        return;
    words_undo(txn, savepoint->undo_count);
    txn->new_blocks.written.count = savepoint->written_count;
    txn->allocator.search = savepoint->search;
    txn->tally = savepoint->tally;
    txn_set_heap_size(txn, txn->tally.heap_size);
    start_interval(txn);
}
