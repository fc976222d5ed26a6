#include "store/log/checkpoint.h"

#include "store/heap/pages.h"
#include "store/log/log.h"
#include "store/log/recovery.h"
#include "store/names/index_writer.h"
#include "store/sharing/slots.h"

/* A checkpoint costs a page for each scattered word, so a larger heap gathers more of them first.
 */
static uint64_t log_threshold(uint64_t heap_size)
{
    return clamp(heap_size / 4, MIB, 16 * MIB);
}

static uint64_t freed_threshold(uint64_t heap_size)
{
    return clamp(heap_size / 16, 2 * MIB, 256 * MIB);
}

/* The second copy is flushed by the next checkpoint, with the heap. */
static eh_status record_and_publish(struct snapshot *self, struct checkpoint checkpoint)
{
    struct attachment *attachment = self->peer.attachment;
    checkpoint.serial++;
    header_write_checkpoint(&attachment->heap, attachment->header.identity, CHECKPOINT_FIRST,
                            checkpoint);
    TRY(disk_flush(&attachment->heap, CHECKPOINT_FIRST, sizeof checkpoint, FLUSH_CHECKPOINT));
    control_publish_checkpoint(attachment->control, &checkpoint);
    header_write_checkpoint(&attachment->heap, attachment->header.identity, CHECKPOINT_SECOND,
                            checkpoint);
    recovery_leave_risk(attachment->control);
    return snapshot_refresh(self);
}

static void apply_to_heap(struct snapshot *self, struct record record, struct flush *flush)
{
    for (const struct extent *block; (block = record_take_block(&record));)
        disk_flush_add(flush, block->offset, block->size);
    for (uint32_t i = 0; i < record.header->word_count; i++) {
        struct word_entry word = record.words[i];
        if (word.key & HELD_KEY)
            continue;
        word_store(self->txn.heap, word.key, word.value);
        disk_flush_add(flush, word.key, WORD);
    }
}

static eh_status apply(struct snapshot *self, uint64_t target, struct index_writer *index)
{
    struct attachment *attachment = self->peer.attachment;
    struct checkpoint next = self->checkpoint;
    struct log_view log;
    TRY(log_view_of(attachment, atomic_load(&attachment->control->log_length), &log));

    recovery_enter_risk(attachment->control);
    TRY(log_flush(self, FLUSH_LOG_TO_APPLY));
    struct flush flush = {.file = &attachment->heap, .site = FLUSH_APPLIED};
    disk_flush_add(&flush, CHECKPOINT_SECOND, sizeof next);
    while (next.at.commit < target) {
        struct record record;
        TRY(record_next_published(log, &next.at, &record));
        apply_to_heap(self, record, &flush);
        if (index->txn && !record_replay_names(record, &index->changes))
            return fail_memory();
    }
    TRY(disk_flush_finish(&flush));
    if (index->txn) {
        TRY(index_commit(attachment, index, target));
        next.index_commit = target;
    }
    return record_and_publish(self, next);
}

/* Readers that are in the way are no error. */
static eh_status apply_what_readers_allow(struct snapshot *self)
{
    TRY(snapshot_refresh(self));
    uint64_t target = slots_oldest_snapshot(self->peer.attachment, self->position.commit);
    if (target <= self->checkpoint.at.commit)
        return EH_OK;
    TRY(recheck_now(self->peer.attachment));

    struct index_writer index = {0};
    eh_status status = self->names.overlay.count > self->names.overlay.unknown
                           ? index_begin(&self->names, &index)
                           : EH_OK;
    if (status == EH_OK)
        status = apply(self, target, &index);
    index_end(&index);
    return status == EH_BUSY ? EH_OK : status;
}

/* A failure is posted for every process to see: the files grow for as long as it lasts. */
static eh_status advance(struct snapshot *self)
{
    eh_status status = apply_what_readers_allow(self);
    int code = status == EH_OK          ? 0
               : status == EH_NO_MEMORY ? ENOMEM
               : status == EH_CORRUPT   ? EUCLEAN
                                        : error_last()->code;
    atomic_store(&self->peer.attachment->control->checkpoint_error, code);
    return status;
}

eh_status checkpoint_if_failed(struct snapshot *self)
{
    if (likely(!atomic_load_explicit(&self->peer.attachment->control->checkpoint_error,
                                     memory_order_relaxed)))
        return EH_OK;
    eh_status status = advance(self);
    recovery_after_failure(self);
    return status == EH_OK ? EH_OK
                           : fail(status, "checkpoints keep failing: %s", eh_last_message());
}

/* With nothing left in it, the log may start again at the front of its file. */
static eh_status rewind_log(struct snapshot *self)
{
    struct checkpoint next = self->checkpoint;
    log_rewind(&next.at);
    if (self->position.commit != next.at.commit || self->position.offset == 0 ||
        !log_past_is_free(self))
        return EH_OK;
    recovery_enter_risk(self->peer.attachment->control);
    TRY(disk_flush(&self->peer.attachment->heap, CHECKPOINT_SECOND, sizeof next,
                   FLUSH_SECOND_COPY));
    return record_and_publish(self, next);
}

static eh_status shrink_log(struct snapshot *self, uint64_t length)
{
    if (self->position.segment_end > length)
        TRY(rewind_log(self));
    log_shrink(self, length);
    return EH_OK;
}

static void trim_heap(struct snapshot *self)
{
    if (pages_give_back(&self->txn))
        self->peer.attachment->control->trimmed_at = self->checkpoint.at.freed;
}

static uint64_t untrimmed(const struct snapshot *self)
{
    return self->checkpoint.at.freed - self->peer.attachment->control->trimmed_at;
}

static eh_status run_fully(struct snapshot *self)
{
    struct control *control = self->peer.attachment->control;
    TRY(recheck_now(self->peer.attachment));
    TRY(advance(self));
    recovery_enter_risk(control);
    TRY(log_flush(self, FLUSH_LOG_HELD_BACK));
    recovery_leave_risk(control);

    TRY(shrink_log(self, log_reserve_for(self->txn.tally.heap_size)));
    if (untrimmed(self) >= PUNCH_MIN)
        trim_heap(self);
    pages_cut_file(&self->txn);
    index_trim(&self->names);
    return EH_OK;
}

eh_status checkpoint_fully(struct snapshot *self)
{
    eh_status status = run_fully(self);
    recovery_after_failure(self);
    return status;
}

bool checkpoint_has_work(const struct snapshot *self)
{
    const struct attachment *attachment = self->peer.attachment;
    uint64_t heap_length = 0, log_length = 0, size = self->position.heap_size;
    file_length(&attachment->heap, &heap_length);
    file_length(&attachment->log, &log_length);
    return self->position.commit > self->checkpoint.at.commit || heap_length > size ||
           log_length > log_reserve_for(size) || untrimmed(self) >= PUNCH_MIN;
}

eh_status checkpoint_empty_log(struct snapshot *self)
{
    TRY(advance(self));
    return rewind_log(self);
}

/* Space that will soon be used again is better kept: give it back only when much of the heap is
 * free, or the disk is full. */
static void run_due(struct snapshot *self)
{
    bool tight = self->peer.attachment->control->tight;
    uint64_t size = self->position.heap_size, slack = tight ? 0 : 2 * log_threshold(size);
    if (advance(self) != EH_OK || shrink_log(self, log_reserve_for(size) + slack) != EH_OK)
        return;
    uint64_t unused = size - smaller(size, counter_get(&self->txn, COUNTER_LIVE_BYTES));
    uint64_t ample = larger(64 * MIB, size / 4);
    if (tight ? untrimmed(self) >= PUNCH_MIN : untrimmed(self) >= ample && unused >= ample)
        trim_heap(self);
}

void checkpoint_if_due(struct snapshot *self, uint64_t logged, uint64_t freed)
{
    struct control *control = self->peer.attachment->control;
    const struct position *last = &self->checkpoint.at;
    uint64_t size = self->position.heap_size;
    logged += self->position.logged;
    freed += self->position.freed;
    bool due = logged - last->logged >= log_threshold(size) ||
               freed - last->freed >= freed_threshold(size);
    if (likely(!control->tight && (!due || logged + freed < control->next_attempt)))
        return;

    /* If readers hold it back, do not ask after them at every commit. */
    control->next_attempt = logged + freed + 64 * KIB;
    struct error before = *error_last();
    run_due(self);
    recovery_after_failure(self);
    error_restore(&before);
}

void checkpoint_if_tight(struct snapshot *self)
{
    const struct control *control = self->peer.attachment->control;
    if (unlikely(control->tight) && !atomic_load(&control->unsettled))
        checkpoint_if_due(self, 0, 0);
}
