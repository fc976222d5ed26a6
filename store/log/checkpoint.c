#include "store/log/checkpoint.h"

#include "store/heap/pages.h"
#include "store/log/flush.h"
#include "store/log/log.h"
#include "store/log/recovery.h"
#include "store/log/shared_history.h"
#include "store/names/index_writer.h"
#include "store/os/process.h"
#include "store/sharing/slots.h"

#define UNLIMITED UINT64_MAX
#define WRITE_BEHIND (2 * MIB)
#define SHRINK_SLICE (8 * MIB)
/* Between two attempts comes at least this much log and freed space, or this much time. */
#define ATTEMPT_BYTES (64 * KIB)
#define ATTEMPT_TIME (50 * MILLISECOND)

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

/* It stops short of `target` once it has applied `most` bytes. */
static eh_status apply(struct snapshot *self, uint64_t target, uint64_t most,
                       struct index_writer *index)
{
    struct attachment *attachment = self->peer.attachment;
    struct checkpoint next = self->checkpoint;
    struct log_view log;
    TRY(log_view_of(attachment, atomic_load(&attachment->control->log_length), &log));

    recovery_enter_risk(attachment->control);
    if (tickets_last_flushed(attachment->control) < target)
        TRY(flush_log_and_show(self, FLUSH_LOG_TO_APPLY));
    struct flush flush = {.file = &attachment->heap, .site = FLUSH_APPLIED};
    disk_flush_add(&flush, CHECKPOINT_SECOND, sizeof next);
    while (next.at.commit < target && next.at.logged - self->checkpoint.at.logged < most) {
        struct record record;
        TRY(record_next_published(log, &next.at, &record));
        apply_to_heap(self, record, &flush);
        if (index->txn && !record_replay_names(record, &index->changes))
            return fail_memory();
    }
    TRY(disk_flush_finish(&flush));
    if (index->txn) {
        TRY(index_commit(attachment, index, next.at.commit));
        next.index_commit = next.at.commit;
    }
    return record_and_publish(self, next);
}

/* Readers that are in the way are no error. One that the scan misses has the head, so commits that
 * still wait for their flush get it first. */
static eh_status apply_what_readers_allow(struct snapshot *self, uint64_t most)
{
    struct control *control = self->peer.attachment->control;
    TRY(snapshot_refresh(self));
    if (atomic_load(&control->head) < self->position.commit)
        TRY(flush_log_and_show(self, FLUSH_COMMIT));
    uint64_t target = slots_oldest_snapshot(self->peer.attachment, atomic_load(&control->head));
    if (target <= self->checkpoint.at.commit)
        return EH_OK;
    TRY(recheck_now(self->peer.attachment));

    struct index_writer index = {0};
    eh_status status =
        name_history_has_any(&self->txn.committed) ? index_begin(&self->names, &index) : EH_OK;
    if (status == EH_OK)
        status = apply(self, target, most, &index);
    index_end(&index);
    if (status != EH_OK)
        return status == EH_BUSY ? EH_OK : status;
    /* Between slices the history stays: most of what is in it would have to be read again. */
    if (self->checkpoint.at.commit == target)
        shared_history_renew(self);
    return snapshot_refresh(self);
}

/* A failure is posted for every process to see: the files grow for as long as it lasts. */
static eh_status advance(struct snapshot *self, uint64_t most)
{
    eh_status status = apply_what_readers_allow(self, most);
    int code = status == EH_OK          ? 0
               : status == EH_NO_MEMORY ? ENOMEM
               : status == EH_CORRUPT   ? EUCLEAN
                                        : error_last()->code;
    atomic_store(&self->peer.attachment->control->checkpoint_error, code);
    return status;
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

/* Each file by `most` bytes at most. Clears `*finished` if there is more to take. */
static eh_status shrink_files(struct snapshot *self, uint64_t slack, uint64_t most, bool *finished)
{
    uint64_t length = log_reserve_for(self->position.heap_size) + slack;
    if (self->position.segment_end > length)
        TRY(rewind_log(self));
    *finished &= log_shrink(self, length, most);
    *finished &= shared_history_shrink(self, 2 * slack, most);
    return EH_OK;
}

/* False if there is more to give back. */
static bool trim_heap(struct snapshot *self, uint64_t most)
{
    struct control *control = self->peer.attachment->control;
    uint64_t from = most == UNLIMITED ? 0 : control->trimming_from;
    bool finished = pages_give_back(&self->txn, &from, most);
    control->trimming_from = from;
    if (finished)
        control->trimmed_at = self->checkpoint.at.freed;
    return finished || self->txn.failure;
}

static uint64_t untrimmed(const struct snapshot *self)
{
    return self->checkpoint.at.freed - self->peer.attachment->control->trimmed_at;
}

static eh_status run_fully(struct snapshot *self)
{
    bool finished = true;
    TRY(recheck_now(self->peer.attachment));
    TRY(advance(self, UNLIMITED));
    TRY(flush_log_and_show(self, FLUSH_LOG_HELD_BACK));
    TRY(shrink_files(self, 0, UNLIMITED, &finished));
    if (untrimmed(self) >= PUNCH_MIN)
        trim_heap(self, UNLIMITED);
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

/* A guest has read the log for itself. A member asks, and so gets the latest figure. */
uint64_t checkpoint_backlog(const struct snapshot *self)
{
    const struct control *control = self->peer.attachment->control;
    if (!control)
        return self->own.at.logged - self->checkpoint.at.logged;
    struct checkpoint latest;
    control_read_checkpoint(control, &latest);
    return atomic_load(&control->logged) - latest.at.logged;
}

bool checkpoint_has_work(const struct snapshot *self)
{
    const struct attachment *attachment = self->peer.attachment;
    uint64_t heap_length = 0, log_length = 0, size = self->position.heap_size;
    file_length(&attachment->heap, &heap_length);
    file_length(&attachment->log, &log_length);
    return checkpoint_backlog(self) || heap_length > size || log_length > log_reserve_for(size) ||
           untrimmed(self) >= PUNCH_MIN;
}

eh_status checkpoint_empty_log(struct snapshot *self)
{
    TRY(advance(self, UNLIMITED));
    return rewind_log(self);
}

/* Space that will soon be used again is better kept: give it back only when much of the heap is
 * free, or the disk is full. */
static bool is_worth_trimming(struct snapshot *self)
{
    if (self->peer.attachment->control->tight)
        return untrimmed(self) >= PUNCH_MIN;
    uint64_t size = self->position.heap_size, ample = larger(64 * MIB, size / 4);
    uint64_t unused = size - smaller(size, counter_get(&self->txn, COUNTER_LIVE_BYTES));
    return untrimmed(self) >= ample && unused >= ample;
}

/* So that a checkpoint need not flush all that unsynced commits have logged; nor the first slice
 * all the new blocks from while readers were in the way. */
static void write_behind(struct snapshot *self, uint64_t logged)
{
    struct attachment *attachment = self->peer.attachment;
    struct control *control = attachment->control;
    uint64_t before = control->written_back;
    control->written_back = logged;
    if (!attachment->sync)
        disk_start_writing(&attachment->log, 0, atomic_load(&control->log_length));
    if (control->slice && logged / control->slice != before / control->slice)
        disk_start_writing(&attachment->heap, 0, self->position.heap_size);
}

/* `work` is the size of the commit that pays, which may do the more for being large. False if some
 * is left for a later one. */
static bool run_due(struct snapshot *self, uint64_t work)
{
    const struct control *control = self->peer.attachment->control;
    uint64_t threshold = log_threshold(self->position.heap_size);
    uint64_t before = self->checkpoint.at.logged;
    uint64_t allowed = control->slice && !control->tight ? control->slice + 2 * work : UNLIMITED;
    if (advance(self, allowed) != EH_OK)
        return !control->slice;
    if (self->checkpoint.at.logged - before >= allowed)
        return false;

    bool finished = checkpoint_backlog(self) < (control->slice ? control->slice : threshold);
    uint64_t slack = control->tight ? 0 : 2 * threshold;
    uint64_t most = control->tight ? UNLIMITED : larger(SHRINK_SLICE, threshold) + 8 * work;
    if (shrink_files(self, slack, most, &finished) == EH_OK && is_worth_trimming(self))
        finished &= trim_heap(self, most);
    return finished;
}

/* A slice is as large as a checkpoint was when the backlog began. Slices take a third of the time
 * at most, unless they must take more to go four times as fast as the log grows. */
void checkpoint_if_due(struct snapshot *self, uint64_t logged, uint64_t freed)
{
    struct control *control = self->peer.attachment->control;
    const struct position *last = &self->checkpoint.at;
    uint64_t size = self->position.heap_size, work = logged + freed / 8;
    logged += self->position.logged;
    freed += self->position.freed;
    if (unlikely(logged >= larger(control->written_back, last->logged) + WRITE_BEHIND))
        write_behind(self, logged);
    bool due = control->slice || logged - last->logged >= log_threshold(size) ||
               freed - last->freed >= freed_threshold(size);
    if (likely(!control->tight && (!due || (logged + freed < control->next_attempt &&
                                            process_tick() < control->next_attempt_tick))))
        return;

    struct error before = *error_last();
    uint64_t began = process_tick(), serial = self->checkpoint.serial;
    if (run_due(self, work))
        control->slice = 0;
    else if (!control->slice)
        control->slice = log_threshold(size);
    uint64_t pause = self->checkpoint.serial == serial ? 0 : control->slice / 4;
    uint64_t now = process_tick();
    control->next_attempt = logged + freed + larger(pause, ATTEMPT_BYTES);
    control->next_attempt_tick = now + larger(2 * (now - began), ATTEMPT_TIME);
    recovery_after_failure(self);
    error_restore(&before);
}

void checkpoint_put_off(struct snapshot *self)
{
    self->peer.attachment->control->put_off = true;
}

eh_status checkpoint_before_write(struct snapshot *self)
{
    struct control *control = self->peer.attachment->control;
    if (unlikely(control->put_off)) {
        control->put_off = false;
        checkpoint_if_due(self, 0, 0);
        TRY(recovery_before_write(self));
    }
    if (likely(!atomic_load_explicit(&control->checkpoint_error, memory_order_relaxed)))
        return EH_OK;
    eh_status status = advance(self, UNLIMITED);
    if (status == EH_OK)
        return recovery_before_write(self);
    recovery_after_failure(self);
    return fail(status, "checkpoints keep failing: %s", eh_last_message());
}

void checkpoint_if_tight(struct snapshot *self)
{
    const struct control *control = self->peer.attachment->control;
    if (unlikely(control->tight) && !atomic_load(&control->unsettled))
        checkpoint_if_due(self, 0, 0);
}
