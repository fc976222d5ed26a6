#include "store/log/commit.h"

#include "store/heap/allocator.h"
#include "store/heap/pages.h"
#include "store/log/checkpoint.h"
#include "store/log/flush.h"
#include "store/log/log.h"
#include "store/log/recovery.h"
#include "store/log/shared_history.h"
#include "store/names/index_writer.h"

/* A commit that has flushed this much does not pay for a checkpoint too. */
#define HEAVY_BYTES (64 * MIB)

static void write_counters(struct snapshot *self)
{
    for (unsigned counter = 0; counter < COUNTERS; counter++)
        if (self->txn.tally.counters[counter])
            word_write(&self->txn, COUNTERS_AT + counter * WORD, counter_get(&self->txn, counter));
    if (self->txn.stamp != self->txn.first_stamp &&
        (self->txn.changes.count || self->names.own.changes.count))
        word_write(&self->txn, STAMP_AT, self->txn.stamp);
}

static bool logs_blocks(const struct snapshot *self)
{
    return self->txn.tally.written_bytes <= LOGGED_BLOCKS_MAX &&
           self->txn.tally.heap_size - self->position.heap_size <= LOGGED_GROWTH_MAX;
}

static uint8_t *append(uint8_t *out, const void *data, size_t size)
{
    memcpy(out, data, size);
    return out + size;
}

/* With no branch to mispredict, at the price of writing one entry too many. */
static uint8_t *append_words(const struct snapshot *self, uint8_t *out)
{
    const struct wordmap changes = self->txn.changes;
    for (size_t i = 0; i < changes.capacity; i++) {
        const struct word_entry *entry = &changes.entries[i];
        memcpy(out, entry, sizeof *entry);
        out += (entry->key != 0) * sizeof *entry;
    }
    return out;
}

static uint8_t *append_blocks(const struct snapshot *self, uint8_t *out)
{
    for (size_t i = 0; i < self->txn.new_blocks.written.count; i++) {
        const struct extent *block = &self->txn.new_blocks.written.items[i];
        out =
            append(append(out, block, sizeof *block), self->txn.heap + block->offset, block->size);
    }
    return out;
}

static uint8_t *append_names(const struct snapshot *self, uint8_t *out)
{
    for (size_t i = 0; i < self->names.own.changes.count; i++) {
        const struct name_change *change = &self->names.own.changes.items[i];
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

static eh_status build_record(struct snapshot *self)
{
    if (self->txn.changes.count > UINT32_MAX)
        return fail(EH_RANGE, "one transaction changes more than 2^32 old words");
    uint64_t block_bytes = 0;
    if (logs_blocks(self))
        block_bytes = self->txn.tally.written_bytes +
                      self->txn.new_blocks.written.count * sizeof(struct extent);
    uint64_t most = sizeof(struct record_header) +
                    (self->txn.changes.count + 1) * sizeof(struct word_entry) + block_bytes;
    for (size_t i = 0; i < self->names.own.changes.count; i++)
        most += sizeof(struct name_header) + self->names.own.changes.items[i].node->size + WORD;
    if (!array_reserve(&self->record, most))
        return fail_memory();

    struct record_header *header = (void *)self->record.items;
    uint8_t *out = append_words(self, (uint8_t *)(header + 1));
    out = append_names(self, block_bytes ? append_blocks(self, out) : out);
    *header = (struct record_header){.size = (uint64_t)(out - self->record.items),
                                     .heap_size = self->txn.tally.heap_size,
                                     .freed = self->txn.tally.freed_bytes,
                                     .word_count = (uint32_t)self->txn.changes.count,
                                     .block_bytes = (uint32_t)block_bytes};
    return EH_OK;
}

static bool adds_names(const struct snapshot *self)
{
    for (size_t i = 0; i < self->names.own.changes.count; i++)
        if (self->names.own.changes.items[i].node->value)
            return true;
    return false;
}

/* Removing names may dip into the reserves. Nothing else may. */
static eh_status keep_reserves(struct snapshot *self)
{
    if (self->txn.tally.heap_size > self->position.heap_size)
        TRY(log_grow(self, log_reserve_for(self->txn.tally.heap_size)));
    if (!self->names.own.changes.count)
        return EH_OK;
    eh_status status = index_reserve(&self->names);
    return status == EH_FULL && !adds_names(self) ? EH_OK : status;
}

static eh_status flush_blocks(struct snapshot *self)
{
    struct flush flush = {.file = &self->peer.attachment->heap, .site = FLUSH_NEW_BLOCKS};
    for (size_t i = 0; i < self->txn.new_blocks.written.count; i++) {
        const struct extent *block = &self->txn.new_blocks.written.items[i];
        disk_flush_add(&flush, block->offset, block->size);
    }
    /* A failure here may also have lost pages of earlier commits. */
    recovery_enter_risk(self->peer.attachment->control);
    TRY(disk_flush_finish(&flush));
    recovery_leave_risk(self->peer.attachment->control);
    return EH_OK;
}

/* After the store's closing, nothing else will flush the commit. */
static bool is_durable(struct snapshot *self, closed_test *closed)
{
    return self->peer.attachment->sync || closed(self);
}

/* Leaves the record empty if there is nothing to commit. */
static eh_status prepare(struct snapshot *self, closed_test *closed)
{
    allocator_finish(&self->txn);
    write_counters(self);
    if (self->txn.failure)
        return txn_repeat_failure(&self->txn);
    if (!self->txn.changes.count && !self->names.own.changes.count)
        return EH_OK;
    TRY(recheck_before_commit(self->peer.attachment, self->checkpoint.serial,
                              is_durable(self, closed)));
    TRY(keep_reserves(self));
    TRY(build_record(self));
    if (!logs_blocks(self))
        TRY(flush_blocks(self));
    self->record.count = ((const struct record_header *)self->record.items)->size;
    return EH_OK;
}

static eh_status make_room(struct snapshot *self, uint64_t size, struct extent *segment)
{
    eh_status status = pages_note_room(&self->txn, log_make_room(self, size, segment));
    if (likely(status != EH_FULL))
        return status;
    TRY(checkpoint_empty_log(self));
    return log_make_room(self, size, segment);
}

static eh_status append_record(struct snapshot *self, bool durable)
{
    struct control *control = self->peer.attachment->control;
    struct record_header *record = (void *)self->record.items;
    struct extent segment;
    TRY(make_room(self, record->size, &segment));
    if (durable)
        TRY(flush_prepare(self));

    recovery_enter_risk(control);
    log_write(self, record, segment);
    control->tail = self->position;
    TRY(shared_history_add(self, &control->tail));
    atomic_store_explicit(&control->logged, control->tail.logged, memory_order_relaxed);
    tickets_issue(control, durable);
    self->claim = tickets_claim(control, self->peer.slot, true);
    recovery_leave_risk(control);
    return EH_OK;
}

/* Persistent memory is flushed in less time than it takes to ask another to do it. Whatever happens
 * once the record has its ticket, the claim tells the outcome. */
static eh_status publish(struct snapshot *self, closed_test *closed, bool heavy)
{
    struct attachment *attachment = self->peer.attachment;
    bool durable = is_durable(self, closed) || attachment->log.pmem;
    TRY(append_record(self, durable));
    if (!durable)
        atomic_store_explicit(&attachment->has_unsynced, true, memory_order_relaxed);
    if (attachment->log.pmem)
        flush_log_and_show(self, FLUSH_COMMIT);
    if (tickets_redeem(attachment->control, self->peer.slot, &self->claim) == CLAIM_GRANTED)
        self->claim.ticket = 0;
    const struct record_header *record = (const void *)self->record.items;
    if (unlikely(heavy))
        checkpoint_put_off(self);
    else
        checkpoint_if_due(self, record->size, record->freed);
    return EH_OK;
}

eh_status commit_changes(struct snapshot *self, closed_test *closed, uint64_t *number)
{
    TRY(peer_recheck(&self->peer, true));
    eh_status status = prepare(self, closed);
    bool heavy = self->txn.tally.written_bytes >= HEAVY_BYTES;
    snapshot_drop_changes(self, false);
    if (status == EH_OK && self->record.count) {
        *number = self->position.commit + 1;
        status = publish(self, closed, heavy);
    }
    array_reset(&self->record);
    if (likely(status == EH_OK))
        return EH_OK;
    allocator_search_anew(&self->txn);
    pages_note_room(&self->txn, status);
    recovery_after_failure(self);
    return status;
}
