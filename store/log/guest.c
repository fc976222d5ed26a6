#include "store/log/guest.h"

#include "store/log/recovery.h"
#include "store/log/snapshot.h"
#include "store/os/process.h"

#include <fcntl.h>
#include <sys/mman.h>

eh_status guest_attach(struct txn *txn)
{
    txn->guest = calloc(1, sizeof *txn->guest);
    if (!txn->guest)
        return fail_memory();
    const struct attachment *attachment = txn->attachment;
    return lease_open(&txn->guest->lease, &attachment->log, directory_fd(&attachment->directory),
                      false);
}

static void drop_private_heap(struct txn *txn)
{
    struct guest *guest = txn->guest;
    if (!guest->private_heap)
        return;
    munmap(guest->private_heap, guest->private_size);
    guest->private_heap = NULL;
    txn->checkpoint.serial = 0;
}

void guest_detach(struct txn *txn)
{
    drop_private_heap(txn);
    lease_close(&txn->guest->lease);
    file_close(&txn->guest->lock);
    free(txn->guest);
    txn->guest = NULL;
}

static bool has_members(const struct guest *guest)
{
    return lease_held(&guest->lease, LEASE_LOCK_FILE, LEASE_SPAN);
}

const struct control *guest_control(struct txn *txn)
{
    struct guest *guest = txn->guest;
    if (!attachment_lock_is_live(&guest->lease, &guest->lock) ||
        file_map(&guest->lock, sizeof(struct control)) != EH_OK)
        return NULL;
    return (const void *)file_base(&guest->lock);
}

static eh_status advance(struct txn *txn, const struct checkpoint *checkpoint, uint64_t head,
                         uint64_t log_length)
{
    if (checkpoint->serial != txn->checkpoint.serial)
        snapshot_restart(txn, checkpoint);
    return snapshot_replay(txn, head, log_length);
}

/* Here and below, EH_BUSY means that members came or went meanwhile. */
static eh_status follow_members(struct txn *txn)
{
    struct guest *guest = txn->guest;
    if (!attachment_lock_is_live(&guest->lease, &guest->lock)) {
        file_close(&guest->lock);
        eh_status status =
            file_open(&guest->lock, directory_fd(&txn->attachment->directory), "lock", O_RDONLY);
        if (status != EH_OK && status != EH_NOT_FOUND)
            return status;
        if (!attachment_lock_is_live(&guest->lease, &guest->lock))
            return EH_BUSY;
    }
    TRY(file_map(&guest->lock, sizeof(struct control)));
    const struct control *control = (const void *)file_base(&guest->lock);

    struct checkpoint checkpoint;
    uint64_t session = atomic_load(&control->session);
    if (atomic_load(&control->magic) != CONTROL_MAGIC)
        return EH_BUSY;
    uint64_t head = atomic_load(&control->head);
    control_read_checkpoint(control, &checkpoint);
    uint64_t log_length = atomic_load(&control->log_length);
    if (atomic_load(&control->magic) != CONTROL_MAGIC || atomic_load(&control->session) != session)
        return EH_BUSY;

    drop_private_heap(txn);
    return advance(txn, &checkpoint, head, log_length);
}

/* Past the end of a file that lost its latest growth, the heap is anonymous memory. */
static eh_status restore_privately(struct txn *txn, struct log_view log, uint64_t heap_length)
{
    struct guest *guest = txn->guest;
    uint64_t size = txn->position.heap_size;
    int protection = PROT_READ | PROT_WRITE, flags = MAP_PRIVATE | MAP_NORESERVE;
    uint8_t *heap = mmap(NULL, size, protection, flags | MAP_ANONYMOUS, -1, 0);
    if (heap == MAP_FAILED)
        return fail_system(errno, "cannot map the file 'heap' for recovery");
    guest->private_heap = heap;
    guest->private_size = size;
    if (mmap(heap, smaller(size, heap_length), protection, flags | MAP_FIXED,
             file_fd(&txn->attachment->heap), 0) == MAP_FAILED)
        return fail_system(errno, "cannot map the file 'heap' for recovery");

    for (struct position at = txn->checkpoint.at; at.commit < txn->position.commit;) {
        struct record record;
        TRY(snapshot_next_record(log, &at, &record));
        for (const struct extent *block; (block = record_take_block(&record));)
            memcpy(heap + block->offset, block + 1, block->size);
    }
    if (mprotect(heap, size, PROT_READ) != 0)
        return fail_system(errno, "cannot map the file 'heap' for recovery");
    txn->mirror = txn->heap = heap;
    return EH_OK;
}

/* Records that were there both before and after a moment with no members are final: whoever opens
 * the store next will recover them, not void them. */
static eh_status follow_log(struct txn *txn)
{
    struct attachment *attachment = txn->attachment;
    struct checkpoint checkpoint;
    TRY(header_read_checkpoint(&attachment->heap, attachment->header.identity, &checkpoint));
    bool known = checkpoint.serial == txn->checkpoint.serial;
    struct position from = known ? txn->position : checkpoint.at;

    /* Only the second survey's lengths are sure to have been taken after the records were written.
     */
    struct survey first, survey;
    TRY(recovery_survey(attachment, &from, &first));
    if (has_members(txn->guest))
        return EH_BUSY;
    if (known && first.head.commit == from.commit)
        return EH_OK;
    TRY(recovery_survey(attachment, &from, &survey));
    if (survey.head.chain != first.head.chain)
        return EH_BUSY;
    TRY(recovery_judge(&checkpoint, &survey));

    if (txn->guest->private_heap) {
        drop_private_heap(txn);
        return EH_BUSY;
    }
    TRY(advance(txn, &checkpoint, survey.head.commit, survey.log.length));
    eh_status status =
        survey.heap_is_whole ? EH_OK : restore_privately(txn, survey.log, survey.heap_length);
    if (status != EH_OK)
        drop_private_heap(txn);
    return status;
}

static eh_status take_pin(struct txn *txn, uint64_t start, uint64_t size)
{
    eh_status status = lease_take(&txn->guest->lease, LEASE_SHARED, start, size);
    return status == EH_BUSY ? fail(EH_BUSY, "another program has locked the file 'log'") : status;
}

eh_status guest_pin(struct txn *txn)
{
    const unsigned patience = 1000;
    struct guest *guest = txn->guest;
    TRY(take_pin(txn, LEASE_SNAPSHOTS, LEASE_SPAN));

    eh_status status = EH_BUSY;
    for (unsigned round = 0; status == EH_BUSY && round < patience; round++) {
        if (round > 1)
            process_sleep(MILLISECOND);
        status = has_members(guest) ? follow_members(txn) : follow_log(txn);
    }
    if (status == EH_BUSY)
        status = fail(EH_BUSY, "others have the store open, but not through its file 'lock'");

    if (status != EH_OK)
        guest_unpin(txn);
    else if (txn->position.commit > 0)
        lease_drop(&guest->lease, LEASE_SNAPSHOTS, txn->position.commit);
    return status;
}

void guest_unpin(struct txn *txn)
{
    lease_drop(&txn->guest->lease, LEASE_SNAPSHOTS, LEASE_SPAN);
}

eh_status guest_pin_lookup(struct txn *txn, uint64_t id)
{
    return take_pin(txn, LEASE_INDEX_PINS + id % LEASE_SPAN, 1);
}

void guest_unpin_lookup(struct txn *txn)
{
    lease_drop(&txn->guest->lease, LEASE_INDEX_PINS, LEASE_SPAN);
}
