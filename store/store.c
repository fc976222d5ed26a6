#include "store/store.h"

#include "store/log/checkpoint.h"
#include "store/log/flush.h"
#include "store/open/handover.h"
#include "store/open/rebuild.h"
#include "store/open/registry.h"
#include "store/os/disk.h"

/* Also gives the store its first slot, which tells others that it is there. */
static eh_status look_inside(eh_store *store)
{
    struct txn *txn;
    TRY(store_read(store, &txn));
    eh_status status = index_verify(&snapshot_of(txn)->names.index);
    if (status == EH_OK)
        status = attachment_open_environment(txn->attachment);
    txn_end(txn);
    return status;
}

static eh_status open_seeded(const char *path, unsigned flags, struct seed seed, eh_store **result)
{
    eh_store *store;
    TRY(registry_open(path, flags, &seed, &store));
    eh_status status = look_inside(store);
    if (status != EH_OK) {
        registry_close(store);
        return fail(status, "cannot open '%s': %s", path, eh_last_message());
    }
    *result = store;
    return EH_OK;
}

eh_status store_open(const char *path, unsigned flags, const struct client *client, uint64_t secret,
                     eh_store **store)
{
    return open_seeded(path, flags, (struct seed){.client = client, .secret = secret}, store);
}

eh_status store_close(eh_store *store)
{
    return registry_close(store);
}

void *store_lock_client(eh_store *handle)
{
    process_lock();
    struct open_store *store = registry_find(handle);
    if (!store)
        process_unlock();
    return store ? store->client_state : NULL;
}

struct txn *store_own_txn(eh_store *handle)
{
    process_lock();
    struct open_store *store = registry_find(handle);
    struct context *own = store ? pool_find_own(&store->pool) : NULL;
    struct txn *txn = own ? txn_in(own) : store ? handover_take_abandoned(&store->pool) : NULL;
    process_unlock();
    return txn;
}

bool store_is_only_inherited(eh_store *handle)
{
    process_lock();
    const struct open_store *store = registry_find(handle);
    bool only = store && store->inherited;
    process_unlock();
    return only;
}

eh_status store_resign(struct txn *txn, struct chores *chores)
{
    struct attachment *attachment = txn->attachment;
    *chores = (struct chores){.writable = attachment->writable};
    if (!attachment->writable)
        return EH_OK;
    eh_status status = recheck_files(attachment);
    /* Ours goes first, so that of two who close together, one at least finds itself last. */
    locks_drop(&attachment->locks, RANGE_WRITABLE, 1);
    chores->last = !locks_held(&attachment->locks, RANGE_WRITABLE, 1);
    chores->checkpoint = chores->last && checkpoint_has_work(snapshot_of(txn));
    chores->flush = chores->checkpoint || attachment->has_unsynced;
    return status;
}

static eh_status with_writer_lock(eh_store *store, double seconds,
                                  eh_status (*work)(struct snapshot *snapshot))
{
    struct txn *txn;
    TRY(store_write(store, seconds, false, &txn));
    snapshot_drop_changes(snapshot_of(txn), true);
    eh_status status = work(snapshot_of(txn));
    eh_status ended = txn_end(txn);
    return status == EH_OK ? ended : status;
}

eh_status store_checkpoint(eh_store *store, double seconds)
{
    return with_writer_lock(store, seconds, checkpoint_fully);
}

eh_status store_flush(eh_store *store)
{
    struct context *context;
    TRY(registry_claim(store, &context));
    struct peer *peer = &context->snapshot.peer;
    eh_status status = peer_has_slot(peer) ? flush_log(peer->attachment, FLUSH_CLOSING)
                                           : refuse_overwritten(peer->attachment);
    registry_release(context);
    return status;
}

static eh_status measure(const struct file *file, uint64_t *length, uint64_t *disk_bytes)
{
    struct file_measures measures;
    TRY(file_measure(file, &measures));
    *length = measures.length;
    *disk_bytes += measures.disk_bytes;
    return EH_OK;
}

eh_status store_stat(struct txn *txn, eh_stats *stats)
{
    struct snapshot *snapshot = snapshot_of(txn);
    const struct attachment *attachment = txn->attachment;
    if (txn->writable)
        allocator_finish(txn);
    struct free_space space = audit_free_space(txn);
    stats->format_version = attachment->header.version;
    stats->commit_number = snapshot->position.commit;
    stats->names = counter_get(txn, COUNTER_NAMES);
    stats->live_bytes = counter_get(txn, COUNTER_LIVE_BYTES);
    stats->free_bytes = space.in_pages + space.in_slabs;
    stats->fragmented_bytes = space.in_slabs;
    stats->heap_bytes = txn->tally.heap_size;
    stats->unapplied_bytes = checkpoint_backlog(snapshot);
    stats->persistent_memory = attachment->heap.pmem;
    const struct control *control = peer_control(&snapshot->peer);
    stats->checkpoint_error = control ? atomic_load(&control->checkpoint_error) : 0;

    uint64_t length;
    TRY(measure(&attachment->heap, &length, &stats->disk_bytes));
    TRY(measure(&attachment->log, &stats->log_bytes, &stats->disk_bytes));
    TRY(measure(&attachment->index, &stats->index_bytes, &stats->disk_bytes));
    return attachment->lock_file.name ? measure(&attachment->lock_file, &length, &stats->disk_bytes)
                                      : EH_OK;
}

eh_status store_next_peer(struct txn *txn, uint64_t *cursor, eh_peer *peer)
{
    return peer_next(&snapshot_of(txn)->peer, cursor, peer);
}

/* The copy's one commit takes the number of the snapshot. It will stand beside another log, of any
 * length, so its own must begin at the front. */
static eh_status write_copy(struct txn *from, const struct rebuild *rebuild, store_filler *fill,
                            const eh_progress *progress)
{
    eh_store *store;
    struct seed seed = {context_of(from)->store->client, from->secret,
                        larger(txn_commit_number(from), 1) - 1, rebuild->directory};
    TRY(open_seeded(REBUILD_PATH, EH_CREATE | EH_NO_SYNC | EH_NO_AUTO_COLLECT, seed, &store));
    eh_status status = fill(from, store, progress);
    if (status == EH_OK)
        status = with_writer_lock(store, EH_FOREVER, checkpoint_empty_log);
    if (status == EH_OK)
        status = store_checkpoint(store, EH_FOREVER);
    store_close(store);
    return status;
}

eh_status store_copy(struct txn *from, const char *destination, store_filler *fill,
                     const eh_progress *progress)
{
    struct rebuild rebuild;
    eh_status status = rebuild_as_new(&rebuild, from->attachment, destination);
    if (status == EH_OK)
        status = write_copy(from, &rebuild, fill, progress);
    return rebuild_finish(&rebuild, status);
}

eh_status store_compact(eh_store *store, store_filler *fill, const eh_progress *progress)
{
    struct txn *txn;
    struct rebuild rebuild;
    TRY(store_read(store, &txn));
    eh_status status = rebuild_in_place(&rebuild, txn->attachment);
    /* Others may have committed, and left, since the snapshot was taken. */
    txn_end(txn);
    if (status == EH_OK)
        status = store_read(store, &txn);
    if (status == EH_OK) {
        status = write_copy(txn, &rebuild, fill, progress);
        txn_end(txn);
    }
    return rebuild_finish(&rebuild, status);
}
