#include "store/log/snapshot.h"

#include "store/heap/allocator.h"
#include "store/heap/changes.h"
#include "store/os/process.h"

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
    private_history_restart(&self->own, &self->position);
    array_free(&self->record);
}

eh_status log_view_of(struct attachment *attachment, uint64_t length, struct log_view *log)
{
    if (unlikely(attachment->layered))
        TRY(recheck_layer(attachment));
    TRY(file_map(&attachment->log, larger(length, PAGE)));
    *log = (struct log_view){file_base(&attachment->log), length};
    return EH_OK;
}

/* Slices come one after another, and reading all that is left of the log after each would keep the
 * next from coming. */
static bool own_history_is_worth_keeping(const struct snapshot *self, uint64_t applied)
{
    const struct history *history = self->own.replay.view.history;
    uint64_t last = self->own.at.commit;
    return history && self->checkpoint.serial && history->first <= applied && applied < last &&
           applied - history->first < last - applied;
}

void snapshot_restart(struct snapshot *self, const struct checkpoint *checkpoint)
{
    if (own_history_is_worth_keeping(self, checkpoint->at.commit))
        self->own.replay.view.after = checkpoint->at.commit;
    else
        private_history_restart(&self->own, &checkpoint->at);
    words_overlay(&self->txn, (struct history_view){0});
    allocator_search_anew(&self->txn);
    self->checkpoint = *checkpoint;
    self->position = checkpoint->at;
}

static void restart(struct snapshot *self)
{
    struct checkpoint checkpoint;
    control_read_checkpoint(self->peer.attachment->control, &checkpoint);
    snapshot_restart(self, &checkpoint);
}

static eh_status void_unless_ok(struct snapshot *self, eh_status status)
{
    if (unlikely(status != EH_OK))
        snapshot_void(self);
    return status;
}

static eh_status look_through(struct snapshot *self, struct history_view view, uint64_t commit)
{
    view.after = self->checkpoint.at.commit;
    view.upto = self->position.commit = commit;
    words_overlay(&self->txn, view);
    self->txn.committed_size = self->position.heap_size =
        replayed_heap_size(&view, self->checkpoint.at.heap_size);
    return txn_map_heap(&self->txn, self->position.heap_size);
}

static eh_status replay(struct snapshot *self, uint64_t head, uint64_t log_length)
{
    struct log_view log;
    TRY(log_view_of(self->peer.attachment, log_length, &log));
    TRY(private_history_extend(&self->own, log, head));
    return look_through(self, self->own.replay.view, head);
}

eh_status snapshot_replay(struct snapshot *self, uint64_t head, uint64_t log_length)
{
    return void_unless_ok(self, replay(self, head, log_length));
}

/* A writer's own history may have commits that were then voided. False if it had to be emptied. */
static bool own_history_stands(struct snapshot *self)
{
    uint64_t voided = atomic_load(&self->peer.attachment->control->voided);
    if (likely(voided == self->voided_seen))
        return true;
    private_history_restart(&self->own, &self->checkpoint.at);
    self->voided_seen = voided;
    return false;
}

static eh_status look_privately(struct snapshot *self, uint64_t commit)
{
    return replay(self, commit, atomic_load(&self->peer.attachment->control->log_length));
}

static eh_status look_at_shared(struct snapshot *self, uint32_t link, uint64_t commit)
{
    const struct attachment *attachment = self->peer.attachment;
    if (unlikely(attachment->layered))
        TRY(recheck_layer(attachment));
    if (unlikely(self->own.replay.view.history))
        private_history_restart(&self->own, &self->checkpoint.at);
    uint8_t *memory = file_base(&attachment->lock_file);
    struct history_view view = {memory, link ? (void *)(memory + link * WORD) : NULL, 0, 0};
    return look_through(self, view, commit);
}

/* A reader follows links into what has been added since it began. */
static bool reaches_all_history(const struct snapshot *self)
{
    const struct attachment *attachment = self->peer.attachment;
    return file_mapped(&attachment->lock_file) >= attachment->control->history_limit;
}

eh_status snapshot_pin_and_move(struct snapshot *self)
{
    struct control *control = self->peer.attachment->control;
    uint64_t head;
    uint32_t link;
    bool privately = false;
    for (;;) {
        uint64_t from = privately ? smaller(self->own.at.commit, atomic_load(&control->head))
                                  : self->position.commit;
        atomic_store(&self->peer.slot->snapshot_pin, from + 1);
        head = atomic_load(&control->head);
        link = atomic_load(&control->history);
        if (atomic_load(&control->checkpoint_serial) != self->checkpoint.serial) {
            restart(self);
            privately = false;
        } else if (privately ? own_history_stands(self)
                             : head == self->checkpoint.at.commit ||
                                   (link && reaches_all_history(self))) {
            break;
        } else {
            privately = true;
        }
    }
    self->history_seen = link;
    eh_status status =
        privately ? look_privately(self, head)
                  : look_at_shared(self, head == self->checkpoint.at.commit ? 0 : link, head);
    /* Release: the log was read before the scan that sees this lets it be reused. */
    atomic_store_explicit(&self->peer.slot->snapshot_pin, status == EH_OK ? head + 1 : 0,
                          memory_order_release);
    return void_unless_ok(self, status);
}

static eh_status refresh(struct snapshot *self)
{
    struct attachment *attachment = self->peer.attachment;
    const struct control *control = attachment->control;
    if (atomic_load(&control->checkpoint_serial) != self->checkpoint.serial)
        restart(self);
    TRY(file_map(&attachment->lock_file, control->lock_length));
    uint32_t link = atomic_load(&control->history);
    self->history_seen = reaches_all_history(self) ? link : UINT64_MAX;
    /* A checkpoint that leaves nothing in the log may have rewound it. */
    bool empty = control->tail.commit == self->checkpoint.at.commit;
    self->position = empty ? self->checkpoint.at : control->tail;
    if (likely(link) || empty)
        return look_at_shared(self, link, self->position.commit);
    own_history_stands(self);
    return look_privately(self, self->position.commit);
}

eh_status snapshot_refresh(struct snapshot *self)
{
    return void_unless_ok(self, refresh(self));
}

void snapshot_forget_changes(struct snapshot *self, bool undone)
{
    if (!self->txn.writable)
        return;
    changes_forget(&self->txn, undone);
    names_forget_changes(&self->names);
}

void snapshot_drop_changes(struct snapshot *self, bool undone)
{
    if (self->txn.writable)
        changes_share_stamp(&self->txn);
    snapshot_forget_changes(self, undone);
}
