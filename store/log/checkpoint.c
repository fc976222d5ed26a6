#include "store/log/checkpoint.h"

#include "store/heap/chunks.h"
#include "store/heap/words.h"
#include "store/log/log.h"
#include "store/log/recovery.h"
#include "store/log/snapshot.h"
#include "store/names/index_writer.h"
#include "store/os/disk.h"
#include "store/sharing/recheck.h"
#include "store/sharing/slots.h"

#define PUNCH_MIN (256 * KIB)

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
static eh_status record_and_publish(struct txn *txn, struct checkpoint checkpoint)
{
    struct attachment *attachment = txn->attachment;
    checkpoint.serial++;
    header_write_checkpoint(&attachment->heap, attachment->header.identity, CHECKPOINT_FIRST,
                            checkpoint);
    TRY(disk_flush(&attachment->heap, CHECKPOINT_FIRST, sizeof checkpoint, FLUSH_CHECKPOINT));
    control_publish_checkpoint(attachment->control, &checkpoint);
    header_write_checkpoint(&attachment->heap, attachment->header.identity, CHECKPOINT_SECOND,
                            checkpoint);
    atomic_store(&attachment->control->unsettled, false);
    return snapshot_refresh(txn);
}

static void apply_to_heap(struct txn *txn, struct record record, struct flush *flush)
{
    for (const struct extent *block; (block = record_take_block(&record));)
        disk_flush_add(flush, block->offset, block->size);
    for (uint32_t i = 0; i < record.header->word_count; i++) {
        struct word_entry word = record.words[i];
        if (word.key & HELD_KEY)
            continue;
        word_store(txn->heap, word.key, word.value);
        disk_flush_add(flush, word.key, WORD);
    }
}

static eh_status apply(struct txn *txn, uint64_t target, struct index_writer *index)
{
    struct attachment *attachment = txn->attachment;
    struct checkpoint next = txn->checkpoint;
    struct log_view log;
    TRY(attachment_view_log(attachment, atomic_load(&attachment->control->log_length), &log));

    atomic_store(&attachment->control->unsettled, true);
    TRY(log_flush(txn, FLUSH_LOG_TO_APPLY));
    struct flush flush = {.file = &attachment->heap, .site = FLUSH_APPLIED};
    disk_flush_add(&flush, CHECKPOINT_SECOND, sizeof next);
    while (next.at.commit < target) {
        struct record record;
        TRY(snapshot_next_record(log, &next.at, &record));
        apply_to_heap(txn, record, &flush);
        if (index->txn)
            TRY(index_apply(index, record));
    }
    TRY(disk_flush_finish(&flush));
    if (index->txn) {
        TRY(index_commit(txn, index, target));
        next.index_commit = target;
    }
    return record_and_publish(txn, next);
}

/* Readers that are in the way are no error. */
static eh_status apply_what_readers_allow(struct txn *txn)
{
    TRY(snapshot_refresh(txn));
    uint64_t target = slots_oldest_snapshot(txn->attachment, txn->position.commit);
    if (target <= txn->checkpoint.at.commit)
        return EH_OK;
    TRY(recheck_now(txn));

    struct index_writer index = {0};
    eh_status status = txn->names.count > txn->names.unknown ? index_begin(txn, &index) : EH_OK;
    if (status == EH_OK)
        status = apply(txn, target, &index);
    index_end(&index);
    return status == EH_BUSY ? EH_OK : status;
}

/* A failure is posted for every process to see: the files grow for as long as it lasts. */
static eh_status advance(struct txn *txn)
{
    eh_status status = apply_what_readers_allow(txn);
    int code = status == EH_OK          ? 0
               : status == EH_NO_MEMORY ? ENOMEM
               : status == EH_CORRUPT   ? EUCLEAN
                                        : error_last()->code;
    atomic_store(&txn->attachment->control->checkpoint_error, code);
    return status;
}

eh_status checkpoint_retry(struct txn *txn)
{
    eh_status status = advance(txn);
    recovery_after_failure(txn);
    return status == EH_OK ? EH_OK
                           : fail(status, "checkpoints keep failing: %s", eh_last_message());
}

/* With nothing left in it, the log may start again at the front of its file. */
static eh_status rewind_log(struct txn *txn)
{
    struct checkpoint next = txn->checkpoint;
    log_rewind(&next.at);
    if (txn->position.commit != next.at.commit || txn->position.offset == 0 ||
        !log_past_is_free(txn))
        return EH_OK;
    atomic_store(&txn->attachment->control->unsettled, true);
    TRY(disk_flush(&txn->attachment->heap, CHECKPOINT_SECOND, sizeof next, FLUSH_SECOND_COPY));
    return record_and_publish(txn, next);
}

static eh_status shrink_log(struct txn *txn, uint64_t length)
{
    if (txn->position.segment_end > length)
        TRY(rewind_log(txn));
    log_shrink(txn, length);
    return EH_OK;
}

static void punch(struct txn *txn, uint64_t start, uint64_t end)
{
    const struct file *heap = &txn->attachment->heap;
    uint64_t unit = hole_unit(heap);
    start = round_up(start, unit);
    end = round_down(end, unit);
    if (end < start + PUNCH_MIN)
        return;
    /* Pins are rare: where there is one, go unit by unit. */
    int fd = file_fd(heap);
    uint64_t step = lease_conflict_end(fd, start, end - start) ? unit : end - start;
    for (uint64_t at = start; at < end; at += step)
        if (!lease_conflict_end(fd, at, step))
            disk_punch(heap, at, step);
}

static void punch_free_chunks(struct txn *txn)
{
    uint64_t start = CHUNK, end = txn->tally.heap_size;
    for (uint64_t at = CHUNK; at < end; at += CHUNK) {
        bool reusable = chunk_is_reusable(txn, at, chunk_read(txn, at));
        if (txn->failure)
            return;
        if (!reusable) {
            punch(txn, start, at);
            start = at + CHUNK;
        }
    }
    punch(txn, start, end);
    txn->attachment->control->trimmed_at = txn->checkpoint.at.freed;
}

static uint64_t untrimmed(const struct txn *txn)
{
    return txn->checkpoint.at.freed - txn->attachment->control->trimmed_at;
}

static eh_status run_fully(struct txn *txn)
{
    struct control *control = txn->attachment->control;
    TRY(recheck_now(txn));
    TRY(advance(txn));
    atomic_store(&control->unsettled, true);
    TRY(log_flush(txn, FLUSH_LOG_HELD_BACK));
    atomic_store(&control->unsettled, false);

    TRY(shrink_log(txn, log_reserve_for(txn->tally.heap_size)));
    if (untrimmed(txn) >= PUNCH_MIN)
        punch_free_chunks(txn);
    chunks_cut_file(txn);
    index_trim(txn);
    return EH_OK;
}

eh_status checkpoint_fully(struct txn *txn)
{
    eh_status status = run_fully(txn);
    recovery_after_failure(txn);
    return status;
}

bool checkpoint_has_work(const struct txn *txn)
{
    const struct attachment *attachment = txn->attachment;
    uint64_t heap_length = 0, log_length = 0, size = txn->position.heap_size;
    file_length(&attachment->heap, &heap_length);
    file_length(&attachment->log, &log_length);
    return txn->position.commit > txn->checkpoint.at.commit || heap_length > size ||
           log_length > log_reserve_for(size) || untrimmed(txn) >= PUNCH_MIN;
}

eh_status checkpoint_empty_log(struct txn *txn)
{
    TRY(advance(txn));
    return rewind_log(txn);
}

/* Space that will soon be used again is better kept: give it back only when much of the heap is
 * free, or the disk is full. */
static void run_due(struct txn *txn)
{
    bool tight = txn->attachment->control->tight;
    uint64_t size = txn->position.heap_size, slack = tight ? 0 : 2 * log_threshold(size);
    if (advance(txn) != EH_OK || shrink_log(txn, log_reserve_for(size) + slack) != EH_OK)
        return;
    uint64_t unused = size - smaller(size, counter_get(txn, COUNTER_LIVE_BYTES));
    uint64_t ample = larger(64 * MIB, size / 4);
    if (tight ? untrimmed(txn) >= PUNCH_MIN : untrimmed(txn) >= ample && unused >= ample)
        punch_free_chunks(txn);
}

void checkpoint_if_due(struct txn *txn, uint64_t logged, uint64_t freed)
{
    struct control *control = txn->attachment->control;
    const struct position *last = &txn->checkpoint.at;
    uint64_t size = txn->position.heap_size;
    logged += txn->position.logged;
    freed += txn->position.freed;
    bool due = logged - last->logged >= log_threshold(size) ||
               freed - last->freed >= freed_threshold(size);
    if (likely(!control->tight && (!due || logged + freed < control->next_attempt)))
        return;

    /* If readers hold it back, do not ask after them at every commit. */
    control->next_attempt = logged + freed + 64 * KIB;
    struct error before = *error_last();
    run_due(txn);
    recovery_after_failure(txn);
    error_restore(&before);
}
