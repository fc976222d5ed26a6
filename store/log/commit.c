#include "store/log/commit.h"

#include "store/heap/allocator.h"
#include "store/log/checkpoint.h"
#include "store/log/log.h"
#include "store/log/recovery.h"
#include "store/names/index_writer.h"
#include "store/open/context.h"
#include "store/os/disk.h"
#include "store/sharing/recheck.h"

static void write_counters(struct txn *txn)
{
    for (unsigned counter = 0; counter < COUNTERS; counter++)
        if (txn->tally.counters[counter])
            word_write(txn, COUNTERS_AT + counter * WORD, counter_get(txn, counter));
    if (txn->stamp != txn->first_stamp && (txn->changes.count || txn->names.changes.count))
        word_write(txn, STAMP_AT, txn->stamp);
}

static bool logs_blocks(const struct txn *txn)
{
    return txn->tally.written_bytes <= LOGGED_BLOCKS_MAX &&
           txn->tally.heap_size - txn->position.heap_size <= LOGGED_GROWTH_MAX;
}

static uint8_t *append(uint8_t *out, const void *data, size_t size)
{
    memcpy(out, data, size);
    return out + size;
}

static uint8_t *append_words(const struct txn *txn, uint8_t *out)
{
    for (size_t i = 0; i < txn->changes.capacity; i++)
        if (txn->changes.entries[i].key)
            out = append(out, &txn->changes.entries[i], sizeof(struct word_entry));
    return out;
}

static uint8_t *append_blocks(const struct txn *txn, uint8_t *out)
{
    for (size_t i = 0; i < txn->allocator.written.count; i++) {
        const struct extent *block = &txn->allocator.written.items[i];
        out = append(append(out, block, sizeof *block), txn->heap + block->offset, block->size);
    }
    return out;
}

static uint8_t *append_names(const struct txn *txn, uint8_t *out)
{
    for (size_t i = 0; i < txn->names.changes.count; i++) {
        const struct name_change *change = &txn->names.changes.items[i];
        if (!name_change_is_first(change))
            continue;
        const struct name_node *node = change->node;
        out =
            append(out, &(struct name_header){node->value, node->size}, sizeof(struct name_header));
        memset(out + round_up(node->size, WORD) - WORD, 0, WORD);
        memcpy(out, name_text(node), node->size);
        out += round_up(node->size, WORD);
    }
    return out;
}

static eh_status build_record(struct txn *txn)
{
    if (txn->changes.count > UINT32_MAX)
        return fail(EH_RANGE, "one transaction changes more than 2^32 old words");
    uint64_t block_bytes = 0;
    if (logs_blocks(txn))
        block_bytes =
            txn->tally.written_bytes + txn->allocator.written.count * sizeof(struct extent);
    uint64_t most =
        sizeof(struct record_header) + txn->changes.count * sizeof(struct word_entry) + block_bytes;
    for (size_t i = 0; i < txn->names.changes.count; i++)
        most += sizeof(struct name_header) + txn->names.changes.items[i].node->size + WORD;
    if (!array_reserve(&txn->record, most))
        return fail_memory();

    struct record_header *header = (void *)txn->record.items;
    uint8_t *out = append_words(txn, (uint8_t *)(header + 1));
    out = append_names(txn, block_bytes ? append_blocks(txn, out) : out);
    *header = (struct record_header){.size = (uint64_t)(out - txn->record.items),
                                     .heap_size = txn->tally.heap_size,
                                     .freed = txn->tally.freed_bytes,
                                     .word_count = (uint32_t)txn->changes.count,
                                     .block_bytes = (uint32_t)block_bytes};
    return EH_OK;
}

static bool adds_names(const struct txn *txn)
{
    for (size_t i = 0; i < txn->names.changes.count; i++)
        if (txn->names.changes.items[i].node->value)
            return true;
    return false;
}

/* Removing names may dip into the reserves. Nothing else may. */
static eh_status keep_reserves(struct txn *txn)
{
    if (txn->tally.heap_size > txn->position.heap_size)
        TRY(log_grow(txn, log_reserve_for(txn->tally.heap_size)));
    if (!txn->names.changes.count)
        return EH_OK;
    eh_status status = index_reserve(txn);
    return status == EH_FULL && !adds_names(txn) ? EH_OK : status;
}

static eh_status flush_blocks(struct txn *txn)
{
    struct flush flush = {.file = &txn->attachment->heap, .site = FLUSH_NEW_BLOCKS};
    for (size_t i = 0; i < txn->allocator.written.count; i++) {
        const struct extent *block = &txn->allocator.written.items[i];
        disk_flush_add(&flush, block->offset, block->size);
    }
    /* A failure here may also have lost pages of earlier commits. */
    atomic_store(&txn->attachment->control->unsettled, true);
    TRY(disk_flush_finish(&flush));
    atomic_store(&txn->attachment->control->unsettled, false);
    return EH_OK;
}

/* After the store's closing, nothing else will flush the commit. */
static bool is_durable(const struct txn *txn)
{
    return txn->attachment->sync || context_is_doomed(txn);
}

/* Leaves the record empty if there is nothing to commit. */
static eh_status prepare(struct txn *txn)
{
    allocator_finish(txn);
    write_counters(txn);
    if (txn->failure)
        return txn_repeat_failure(txn);
    if (!txn->changes.count && !txn->names.changes.count)
        return EH_OK;
    TRY(recheck_before_commit(txn, is_durable(txn)));
    TRY(keep_reserves(txn));
    TRY(build_record(txn));
    if (!logs_blocks(txn))
        TRY(flush_blocks(txn));
    txn->record.count = ((const struct record_header *)txn->record.items)->size;
    return EH_OK;
}

static eh_status make_room(struct txn *txn, uint64_t size, struct extent *segment)
{
    eh_status status = log_make_room(txn, size, segment);
    if (likely(status != EH_FULL))
        return status;
    txn->attachment->control->tight = true;
    TRY(checkpoint_empty_log(txn));
    return log_make_room(txn, size, segment);
}

static eh_status publish(struct txn *txn)
{
    struct attachment *attachment = txn->attachment;
    struct control *control = attachment->control;
    struct record_header *record = (void *)txn->record.items;
    struct extent segment;
    TRY(make_room(txn, record->size, &segment));

    /* Relaxed, as only the next writer looks, but never after the record's bytes: we may die. */
    atomic_store_explicit(&control->unsettled, true, memory_order_relaxed);
    atomic_signal_fence(memory_order_seq_cst);
    log_write(txn, record, segment);
    if (is_durable(txn) || attachment->log.pmem)
        TRY(log_flush(txn, FLUSH_COMMIT));
    else
        atomic_store_explicit(&attachment->has_unsynced, true, memory_order_relaxed);
    /* Pairs with the load in snapshot_pin, and with a sleeper's ticket. */
    atomic_store(&control->head, txn->position.commit + 1);
    control_wake_sleepers(control);
    atomic_store_explicit(&control->unsettled, false, memory_order_release);

    checkpoint_if_due(txn, record->size, record->freed);
    return EH_OK;
}

eh_status commit_changes(struct txn *txn)
{
    eh_status status = recheck_member(txn, true);
    if (unlikely(status != EH_OK))
        return status;
    status = prepare(txn);
    txn_drop_changes(txn, false);
    if (status == EH_OK && txn->record.count)
        status = publish(txn);
    array_reset(&txn->record);
    if (likely(status == EH_OK))
        return EH_OK;
    txn->allocator.search = (struct search){0};
    txn->attachment->control->tight |= status == EH_FULL;
    recovery_after_failure(txn);
    return status;
}
