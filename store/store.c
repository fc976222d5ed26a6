#include "store/store.h"

#include "store/heap/allocator.h"
#include "store/heap/audit.h"
#include "store/log/guest.h"
#include "store/sharing/writer_lock.h"

#include <sys/stat.h>

static eh_status measure(const struct file *file, uint64_t *length, uint64_t *disk_bytes)
{
    struct stat status;
    if (fstat(file_fd(file), &status) != 0)
        return fail_system(errno, "cannot examine the file '%s'", file->name);
    *length = (uint64_t)status.st_size;
    *disk_bytes += (uint64_t)status.st_blocks * 512;
    return EH_OK;
}

static const struct control *control_of(struct txn *txn)
{
    return txn->guest ? guest_control(txn) : txn->attachment->control;
}

eh_status status_of_store(struct txn *txn, eh_stats *stats)
{
    const struct attachment *attachment = txn->attachment;
    if (txn->writable)
        allocator_finish(txn);
    struct free_space space = audit_free_space(txn);
    stats->format_version = attachment->header.version;
    stats->commit_number = txn->position.commit;
    stats->names = counter_get(txn, COUNTER_NAMES);
    stats->live_bytes = counter_get(txn, COUNTER_LIVE_BYTES);
    stats->free_bytes = space.in_pages + space.in_slabs;
    stats->fragmented_bytes = space.in_slabs;
    stats->heap_bytes = txn->tally.heap_size;
    stats->unapplied_bytes = txn->position.logged - txn->checkpoint.at.logged;
    stats->persistent_memory = attachment->heap.pmem;
    const struct control *control = control_of(txn);
    stats->checkpoint_error = control ? atomic_load(&control->checkpoint_error) : 0;

    uint64_t length;
    TRY(measure(&attachment->heap, &length, &stats->disk_bytes));
    TRY(measure(&attachment->log, &stats->log_bytes, &stats->disk_bytes));
    TRY(measure(&attachment->index, &stats->index_bytes, &stats->disk_bytes));
    return attachment->lock.name ? measure(&attachment->lock, &length, &stats->disk_bytes) : EH_OK;
}

/* It only looks, so that a guest can do it too. What it reads may be changing. */
eh_status status_next_peer(struct txn *txn, uint64_t *cursor, eh_peer *peer)
{
    const struct attachment *attachment = txn->attachment;
    const struct control *control = control_of(txn);
    while (control && *cursor < smaller(atomic_load(&control->slot_count), SLOTS)) {
        uint64_t number = (*cursor)++;
        const struct slot *slot = &control->slots[number];
        if (!atomic_load(&slot->owner) || !lease_held(&attachment->lease, LEASE_SLOTS + number, 1))
            continue;
        uint64_t pin = atomic_load(&slot->snapshot_pin);
        *peer =
            (eh_peer){.pid = slot->pid, .reading = pin != 0, .writing = writer_is(control, slot)};
        memcpy(peer->command, slot->command, sizeof peer->command - 1);
        peer->commit_number = pin ? pin - 1 : peer->writing ? atomic_load(&control->head) : 0;
        return EH_OK;
    }
    return EH_END;
}
