#include "store/heap/txn.h"

#include "store/heap/allocator.h"
#include "store/heap/words.h"

#include <inttypes.h>

eh_status txn_spoil(struct txn *txn, eh_status status)
{
    if (txn->failure)
        return txn_repeat_failure(txn);
    txn->failure = status;
    txn->first_error = *error_last();
    return status;
}

eh_status txn_repeat_failure(const struct txn *txn)
{
    error_restore(&txn->first_error);
    return error_last()->status = txn->failure;
}

eh_status txn_damaged(struct txn *txn, const char *what, uint64_t offset)
{
    if (txn->failure)
        return txn->failure;
    return txn_spoil(
        txn, fail(EH_CORRUPT, "the store is damaged: %s (offset %" PRIu64 ")", what, offset));
}

uint64_t counter_get(struct txn *txn, unsigned counter)
{
    return word_read(txn, COUNTERS_AT + counter * WORD) + (uint64_t)txn->tally.counters[counter];
}

void counter_set(struct txn *txn, unsigned counter, uint64_t value)
{
    txn->tally.counters[counter] = (int64_t)(value - word_read(txn, COUNTERS_AT + counter * WORD));
}

void txn_start_writing(struct txn *txn)
{
    txn->writable = true;
    txn->first_stamp = txn->stamp =
        larger(txn->attachment->control->stamp, word_read(txn, STAMP_AT));
    txn->allocator.search_at_begin = txn->allocator.search;
    allocator_forget_new(txn);
}

static void forget_changes(struct txn *txn, bool undone)
{
    txn->writable = false;
    if (undone)
        txn->allocator.search = txn->allocator.search_at_begin;
    wordmap_clear(&txn->changes);
    names_undo(&txn->names, 0);
    array_reset(&txn->undo);
    array_reset(&txn->allocator.written);
    txn->tally = (struct tally){0};
    txn_set_heap_size(txn, txn->position.heap_size);
    allocator_forget_new(txn);
}

void txn_drop_changes(struct txn *txn, bool undone)
{
    if (!txn->writable)
        return;
    txn->attachment->control->stamp = txn->stamp;
    forget_changes(txn, undone);
}

void txn_forfeit(struct txn *txn)
{
    if (txn->writable)
        forget_changes(txn, true);
    txn->locked = false;
    atomic_store_explicit(&txn->user, 0, memory_order_relaxed);
    txn_find_heap(txn);
    txn_reset(txn);
    txn_spoil(txn, eh_last_status());
}

void txn_reset(struct txn *txn)
{
    txn->failure = EH_OK;
    txn->savepoints.count = 0;
    if (unlikely(txn->scratch.blocks.count))
        scratch_rewind(&txn->scratch, (struct scratch_mark){0});
}

void txn_free_contents(struct txn *txn)
{
    wordmap_free(&txn->changes);
    wordmap_free(&txn->committed);
    free(txn->filter_bits);
    array_free(&txn->segments);
    names_clear(&txn->names);
    array_free(&txn->names.changes);
    index_guard_end(&txn->index.guard);
    scratch_free(&txn->scratch);
    wordmap_free(&txn->allocator.new_masks);
    array_free(&txn->allocator.written);
    array_free(&txn->savepoints);
    array_free(&txn->undo);
    array_free(&txn->record);
}

/* From here on, all that exists is old: it changes through the overlay, with an undo entry. */
static void start_interval(struct txn *txn)
{
    allocator_forget_new(txn);
    names_start_interval(&txn->names);
    memset(txn->undone_lately, 0, sizeof txn->undone_lately);
}

eh_status txn_savepoint(struct txn *txn, uint64_t client_mark)
{
    if (txn->writable)
        allocator_finish(txn);
    if (txn->failure)
        return txn_repeat_failure(txn);
    struct savepoint savepoint = {txn->undo.count,
                                  txn->names.changes.count,
                                  txn->allocator.written.count,
                                  txn->tally,
                                  txn->allocator.search,
                                  scratch_mark(&txn->scratch),
                                  client_mark,
                                  false};
    if (!array_push(&txn->savepoints, savepoint))
        return txn_out_of_memory(txn);
    if (txn->writable)
        start_interval(txn);
    return EH_OK;
}

void txn_rollback(struct txn *txn)
{
    const struct savepoint *savepoint = &txn->savepoints.items[--txn->savepoints.count];
    txn->failure = EH_OK;
    scratch_rewind(&txn->scratch, savepoint->scratch);
    if (!txn->writable)
        return;
    words_undo(txn, savepoint->undo_count);
    names_undo(&txn->names, savepoint->name_count);
    txn->allocator.written.count = savepoint->written_count;
    txn->allocator.search = savepoint->search;
    txn->tally = savepoint->tally;
    txn_set_heap_size(txn, txn->tally.heap_size);
    start_interval(txn);
}

void txn_merge(struct txn *txn)
{
    if (--txn->savepoints.count == 0)
        txn->undo.count = 0;
}
