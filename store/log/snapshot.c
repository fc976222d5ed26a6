#include "store/log/snapshot.h"

#include "store/heap/allocator.h"
#include "store/heap/changes.h"
#include "store/os/process.h"

/* Names that only aborted transactions mentioned are dropped when there are this many. */
enum { UNKNOWN_NAMES_MAX = 4096 };

eh_status snapshot_open(struct snapshot *self, struct attachment *attachment)
{
    changes_init(&self->txn, attachment);
    self->names.index = (struct index_reader){&self->txn, &self->peer, &self->checkpoint,
                                              &self->position, .current = false};
    if (attachment->writable)
        TRY(process_random(&self->salt, sizeof self->salt));
    return peer_join(&self->peer, attachment);
}

void snapshot_close(struct snapshot *self)
{
    if (self->private_heap.base)
        private_map_close(&self->private_heap);
    peer_leave(&self->peer);
    changes_free(&self->txn);
    names_free(&self->names);
    array_free(&self->segments);
    array_free(&self->record);
}

/* Every change comes to a reader through the log. */
eh_status log_view_of(struct attachment *attachment, uint64_t length, struct log_view *log)
{
    if (unlikely(attachment->layered))
        TRY(recheck_layer(attachment));
    TRY(file_map(&attachment->log, larger(length, PAGE)));
    *log = (struct log_view){file_base(&attachment->log), length};
    return EH_OK;
}

void snapshot_restart(struct snapshot *self, const struct checkpoint *checkpoint)
{
    words_forget_committed(&self->txn);
    name_list_clear(&self->names.overlay);
    self->segments.count = 0;
    allocator_search_anew(&self->txn);
    self->checkpoint = *checkpoint;
    self->position = checkpoint->at;
}

static eh_status note_segment(struct snapshot *self)
{
    const struct position *at = &self->position;
    if (self->segments.count && array_last(&self->segments)->offset == at->segment_start)
        return EH_OK;
    struct extent segment = {at->segment_start, at->segment_end - at->segment_start};
    return array_push(&self->segments, segment) ? EH_OK : fail_memory();
}

static eh_status replay(struct snapshot *self, uint64_t head, uint64_t log_length)
{
    struct attachment *attachment = self->peer.attachment;
    struct log_view log;
    TRY(log_view_of(attachment, log_length, &log));
    TRY(note_segment(self));
    while (self->position.commit < head) {
        struct record record;
        TRY(record_next_published(log, &self->position, &record));
        TRY(note_segment(self));
        if (!words_replay(&self->txn, record.words, record.header->word_count) ||
            !record_replay_names(record, &self->names.overlay))
            return fail_memory();
    }
    self->txn.committed_size = self->position.heap_size;
    return txn_map_heap(&self->txn, self->position.heap_size);
}

eh_status snapshot_replay(struct snapshot *self, uint64_t head, uint64_t log_length)
{
    eh_status status = replay(self, head, log_length);
    if (status != EH_OK)
        self->checkpoint.serial = 0;
    return status;
}

static void restart(struct snapshot *self)
{
    struct checkpoint checkpoint;
    control_read_checkpoint(self->peer.attachment->control, &checkpoint);
    snapshot_restart(self, &checkpoint);
}

eh_status snapshot_pin_and_replay(struct snapshot *self)
{
    struct control *control = self->peer.attachment->control;
    uint64_t head;
    for (;; restart(self)) {
        atomic_store(&self->peer.slot->snapshot_pin, self->position.commit + 1);
        head = atomic_load(&control->head);
        if (atomic_load(&control->checkpoint_serial) == self->checkpoint.serial)
            break;
    }
    eh_status status = snapshot_replay(self, head, atomic_load(&control->log_length));
    /* Release: the log was read before the scan that sees this lets it be reused. */
    atomic_store_explicit(&self->peer.slot->snapshot_pin,
                          status == EH_OK ? self->position.commit + 1 : 0, memory_order_release);
    return status;
}

eh_status snapshot_refresh(struct snapshot *self)
{
    struct control *control = self->peer.attachment->control;
    uint64_t head = atomic_load(&control->head);
    bool moved = atomic_load(&control->checkpoint_serial) != self->checkpoint.serial;
    if (!moved && head != self->position.commit)
        TRY(snapshot_replay(self, head, atomic_load(&control->log_length)));
    if (!moved &&
        self->names.overlay.unknown <= larger(UNKNOWN_NAMES_MAX, self->names.overlay.count / 2))
        return EH_OK;
    restart(self);
    return snapshot_replay(self, head, atomic_load(&control->log_length));
}

void snapshot_forget_changes(struct snapshot *self, bool undone)
{
    if (!self->txn.writable)
        return;
    changes_forget(&self->txn, undone);
    names_undo(&self->names, 0);
}

void snapshot_drop_changes(struct snapshot *self, bool undone)
{
    if (self->txn.writable)
        changes_share_stamp(&self->txn);
    snapshot_forget_changes(self, undone);
}
