#include "store/log/guest.h"

#include "store/log/recovery.h"
#include "store/os/process.h"

static void drop_private_heap(struct snapshot *self)
{
    if (!self->private_heap.base)
        return;
    private_map_close(&self->private_heap);
    snapshot_void(self);
}

static bool has_members(const struct peer *guest)
{
    return locks_held(&guest->locks, RANGE_LOCK_FILE, RANGE_SPAN);
}

static eh_status advance(struct snapshot *self, const struct checkpoint *checkpoint, uint64_t head,
                         uint64_t log_length)
{
    if (checkpoint->serial != self->checkpoint.serial)
        snapshot_restart(self, checkpoint);
    return snapshot_replay(self, larger(head, self->own.at.commit), log_length);
}

/* Here and below, EH_BUSY means that members came or went meanwhile. */
static eh_status follow_members(struct snapshot *self)
{
    struct peer *guest = &self->peer;
    if (!lock_file_is_live(&guest->locks, &guest->lock_file)) {
        file_close(&guest->lock_file);
        eh_status status = file_open(
            &guest->lock_file, directory_fd(&self->peer.attachment->directory), "lock", O_RDONLY);
        if (status != EH_OK && status != EH_NOT_FOUND)
            return status;
        if (!lock_file_is_live(&guest->locks, &guest->lock_file))
            return EH_BUSY;
    }
    TRY(file_map(&guest->lock_file, CONTROL_LEAST));
    const struct control *control = (const void *)file_base(&guest->lock_file);

    struct checkpoint checkpoint;
    uint64_t session = atomic_load(&control->session);
    uint64_t magic = atomic_load(&control->magic);
    if (magic != CONTROL_MAGIC && magic != CONTROL_MAGIC_0_1_0)
        return EH_BUSY;
    uint64_t head = atomic_load(&control->head);
    control_read_checkpoint(control, &checkpoint);
    uint64_t log_length = atomic_load(&control->log_length);
    if (atomic_load(&control->magic) != magic || atomic_load(&control->session) != session)
        return EH_BUSY;

    drop_private_heap(self);
    return advance(self, &checkpoint, head, log_length);
}

/* The file may have lost its latest growth too. */
static eh_status restore_privately(struct snapshot *self, struct log_view log, uint64_t heap_length)
{
    struct private_map *heap = &self->private_heap;
    if (!private_map_open(heap, &self->peer.attachment->heap, heap_length,
                          self->position.heap_size))
        return fail_system(errno, "cannot map the file 'heap' for recovery");
    for (struct position at = self->checkpoint.at; at.commit < self->position.commit;) {
        struct record record;
        TRY(record_next_published(log, &at, &record));
        for (const struct extent *block; (block = record_take_block(&record));)
            memcpy(heap->base + block->offset, block + 1, block->size);
    }
    if (!private_map_seal(heap))
        return fail_system(errno, "cannot map the file 'heap' for recovery");
    self->txn.mirror = self->txn.heap = heap->base;
    return EH_OK;
}

/* Records that were there both before and after a moment with no members are final: whoever opens
 * the store next will recover them, not void them. */
static eh_status follow_log(struct snapshot *self)
{
    struct attachment *attachment = self->peer.attachment;
    struct checkpoint checkpoint;
    TRY(header_read_checkpoint(&attachment->heap, attachment->header.identity, &checkpoint));
    bool known = checkpoint.serial == self->checkpoint.serial;
    struct position from = known ? self->own.at : checkpoint.at;

    /* Only the second survey's lengths are sure to have been taken after the records were written.
     */
    struct survey first, survey;
    TRY(recovery_survey(attachment, &from, &first));
    if (has_members(&self->peer))
        return EH_BUSY;
    if (known && first.head.commit == from.commit)
        return EH_OK;
    TRY(recovery_survey(attachment, &from, &survey));
    if (survey.head.chain != first.head.chain)
        return EH_BUSY;
    TRY(recovery_judge(&checkpoint, &survey));

    if (self->private_heap.base) {
        drop_private_heap(self);
        return EH_BUSY;
    }
    TRY(advance(self, &checkpoint, survey.head.commit, survey.log.length));
    eh_status status =
        survey.heap_is_whole ? EH_OK : restore_privately(self, survey.log, survey.heap_length);
    if (status != EH_OK)
        drop_private_heap(self);
    return status;
}

eh_status guest_pin(struct snapshot *self)
{
    const unsigned patience = 1000;
    struct peer *guest = &self->peer;
    TRY(peer_lock_range(guest, RANGE_SNAPSHOTS, RANGE_SPAN));

    eh_status status = EH_BUSY;
    for (unsigned round = 0; status == EH_BUSY && round < patience; round++) {
        if (round > 1)
            process_sleep(MILLISECOND);
        status = has_members(guest) ? follow_members(self) : follow_log(self);
    }
    if (status == EH_BUSY)
        status = fail(EH_BUSY, "others have the store open, but not through its file 'lock', or "
                               "with another version of Everheap");

    if (status != EH_OK)
        guest_unpin(self);
    else if (self->position.commit > 0)
        locks_drop(&guest->locks, RANGE_SNAPSHOTS, self->position.commit);
    return status;
}

void guest_unpin(struct snapshot *self)
{
    locks_drop(&self->peer.locks, RANGE_SNAPSHOTS, RANGE_SPAN);
}
