#include "store/log/recovery.h"

#include "store/heap/pages.h"
#include "store/log/flush.h"
#include "store/log/log.h"
#include "store/log/shared_history.h"

#include <inttypes.h>

static bool heap_has(const struct attachment *attachment, const struct extent *block)
{
    return memcmp(file_base(&attachment->heap) + block->offset, block + 1, block->size) == 0;
}

eh_status recovery_survey(struct attachment *attachment, const struct position *from,
                          struct survey *survey)
{
    uint64_t log_length;
    TRY(file_length(&attachment->log, &log_length));
    TRY(log_view_of(attachment, log_length, &survey->log));
    TRY(file_length(&attachment->heap, &survey->heap_length));
    TRY(file_map(&attachment->heap, smaller(survey->heap_length, HEAP_MAX)));

    survey->head = *from;
    survey->heap_is_whole = true;
    survey->heap_was_cut = false;
    struct record record;
    for (uint64_t size = from->heap_size; record_next(survey->log, &survey->head, true, &record);
         size = survey->head.heap_size) {
        if (survey->head.heap_size > survey->heap_length) {
            survey->heap_is_whole = false;
            survey->heap_was_cut |= survey->head.heap_size - size >
                                    (record.header->block_bytes ? LOGGED_GROWTH_MAX : 0);
        }
        for (const struct extent *block;
             survey->heap_is_whole && (block = record_take_block(&record));)
            survey->heap_is_whole = heap_has(attachment, block);
    }
    return EH_OK;
}

/* The log was flushed, and its length with it, before a checkpoint passed any record in it. */
eh_status recovery_judge(const struct checkpoint *checkpoint, const struct survey *survey)
{
    if (survey->heap_was_cut)
        return fail(EH_CORRUPT,
                    "the file 'heap' is truncated: it has %" PRIu64 " of %" PRIu64 " bytes",
                    survey->heap_length, survey->head.heap_size);
    uint64_t length = survey->log.length;
    uint64_t end = larger(checkpoint->at.segment_end, survey->head.segment_end);
    if ((checkpoint->at.offset && length < checkpoint->at.segment_end) ||
        length + SEGMENT_MAX < end)
        return fail(EH_CORRUPT,
                    "the file 'log' is truncated: it has %" PRIu64 " of %" PRIu64 " bytes", length,
                    end);
    return EH_OK;
}

/* Reserves the units around a range that is about to be written. */
static eh_status fill_around(const struct file *heap, uint64_t offset, uint64_t size)
{
    uint64_t unit = hole_unit(heap), start = round_down(offset, unit), length;
    TRY(file_length(heap, &length));
    uint64_t end = larger(smaller(round_up(offset + size, unit), length), offset + size);
    return disk_fill(heap, start, end - start);
}

/* Writes the logged blocks back as they were when new. A checkpoint that was cut short may have
 * changed words in them since, but every snapshot has those in its overlay. With `dirty`, blocks
 * that look right are marked for writing too. */
static eh_status restore_blocks(struct attachment *attachment, struct log_view log,
                                struct position at, uint64_t head, bool dirty)
{
    while (at.commit < head) {
        struct record record;
        TRY(record_next_published(log, &at, &record));
        for (const struct extent *block; (block = record_take_block(&record));) {
            if (!heap_has(attachment, block)) {
                TRY(fill_around(&attachment->heap, block->offset, block->size));
                disk_write(&attachment->heap, block->offset, block + 1, block->size);
            } else if (dirty) {
                disk_touch(&attachment->heap, block->offset, block->size);
            }
        }
    }
    disk_drain(&attachment->heap);
    return EH_OK;
}

/* The file may show a checkpoint that never reached the disk, while the disk holds a later one that
 * was never published. Restoring blocks can undo that one's work, so this must come first. */
static eh_status affirm_checkpoint(struct attachment *attachment,
                                   const struct checkpoint *checkpoint)
{
    const struct file *heap = &attachment->heap;
    header_write_checkpoint(heap, attachment->header.identity, CHECKPOINT_FIRST, *checkpoint);
    TRY(disk_flush(heap, CHECKPOINT_FIRST, sizeof *checkpoint, FLUSH_AFFIRMED));
    header_write_checkpoint(heap, attachment->header.identity, CHECKPOINT_SECOND, *checkpoint);
    return EH_OK;
}

static eh_status restore_heap(struct attachment *attachment, const struct checkpoint *checkpoint,
                              struct survey *survey)
{
    uint64_t size = survey->head.heap_size;
    TRY(fill_around(&attachment->heap, 0, PAGE));
    TRY(affirm_checkpoint(attachment, checkpoint));
    if (size > survey->heap_length) {
        TRY(disk_reserve(&attachment->heap, survey->heap_length, size - survey->heap_length));
        TRY(file_map(&attachment->heap, size));
        survey->heap_length = size;
    }
    return restore_blocks(attachment, survey->log, checkpoint->at, survey->head.commit, false);
}

eh_status recovery_run(struct attachment *attachment, struct control *control,
                       uint64_t length_at_rest, bool *recovered)
{
    struct checkpoint checkpoint;
    struct survey survey;
    TRY(header_read_checkpoint(&attachment->heap, attachment->header.identity, &checkpoint));
    TRY(recovery_survey(attachment, &checkpoint.at, &survey));
    TRY(recovery_judge(&checkpoint, &survey));
    *recovered = survey.heap_is_whole || attachment->writable;
    if (!*recovered)
        return EH_OK;
    if (!survey.heap_is_whole)
        TRY(restore_heap(attachment, &checkpoint, &survey));

    control_wipe(control);
    TRY(file_length(&attachment->index, &control->index_length));
    control->heap_length = survey.heap_length;
    control->trimmed_at = checkpoint.at.freed;
    control->index_in_doubt = true;
    atomic_store(&control->unsettled, true);
    atomic_store(&control->session, attachment->token);
    atomic_store(&control->log_length, survey.log.length);
    atomic_store(&control->head, survey.head.commit);
    atomic_store(&control->written, survey.head.commit);
    atomic_store(&control->granted, survey.head.commit << 1);
    atomic_store(&control->logged, survey.head.logged);
    TRY(file_length(&attachment->lock_file, &control->lock_written));
    if (control->lock_written > sizeof *control &&
        disk_truncate(&attachment->lock_file, sizeof *control) == EH_OK)
        control->lock_written = sizeof *control;
    control->lock_length = sizeof *control;
    control->length_at_rest = length_at_rest;
    control->history_limit = file_room(&attachment->lock_file);
    control_publish_checkpoint(control, &checkpoint);
    atomic_store(&control->magic, CONTROL_MAGIC);
    return EH_OK;
}

/* The writer that died may have been changing the tail, so it is found anew. */
static eh_status find_tail(struct snapshot *self)
{
    struct control *control = self->peer.attachment->control;
    struct checkpoint checkpoint;
    control_read_checkpoint(control, &checkpoint);
    snapshot_void(self);
    snapshot_restart(self, &checkpoint);
    self->history_seen = UINT64_MAX;

    struct log_view log;
    TRY(log_view_of(self->peer.attachment, atomic_load(&control->log_length), &log));
    control->tail = checkpoint.at;
    for (struct record record; control->tail.commit < tickets_last_written(control);)
        TRY(record_next_published(log, &control->tail, &record));
    atomic_store(&control->logged, control->tail.logged);
    TRY(shared_history_end_at(self, &control->tail));
    return snapshot_refresh(self);
}

/* A record with no ticket is voided, lest it come back after a power cut, when the space of its
 * blocks has gone to others. A failed flush marks pages clean without writing them, so each step
 * dirties its pages anew. */
static eh_status settle(struct snapshot *self)
{
    struct attachment *attachment = self->peer.attachment;
    struct control *control = attachment->control;
    atomic_store(&control->unsettled, true);
    tickets_void(control);
    TRY(find_tail(self));
    TRY(log_void(self));
    attachment->hears_failures = true;
    TRY(flush_log_and_show(self, FLUSH_VOIDED));
    TRY(pages_fill_holes(&self->txn));
    TRY(disk_fill(&attachment->index, 0, control->index_length));
    TRY(affirm_checkpoint(attachment, &self->checkpoint));
    struct log_view log;
    TRY(log_view_of(attachment, atomic_load(&control->log_length), &log));
    TRY(restore_blocks(attachment, log, self->checkpoint.at, self->position.commit, true));

    /* A writer may also have died between publishing and waking. */
    control_wake_sleepers(control);
    atomic_store(&control->unsettled, false);
    return EH_OK;
}

static bool needs_settling(const struct control *control)
{
    return atomic_load(&control->unsettled) || tickets_are_frozen(control);
}

eh_status recovery_before_write(struct snapshot *self)
{
    if (unlikely(needs_settling(self->peer.attachment->control)))
        return settle(self);
    return snapshot_refresh(self);
}

void recovery_after_failure(struct snapshot *self)
{
    if (!needs_settling(self->peer.attachment->control))
        return;
    struct error cause = *error_last();
    settle(self);
    error_restore(&cause);
}
