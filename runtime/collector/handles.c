#include "runtime/collector/handles.h"

#include "runtime/containers/dict.h"
#include "runtime/objects/api_call.h"
#include "runtime/objects/object.h"
#include "runtime/values/number.h"
#include "store/store.h"

static eh_handle handle_of(struct txn *txn, eh_ref object)
{
    if (!is_counted(object))
        return (eh_handle){object, 0};
    return (eh_handle){object, halves(stamp_of(txn, object), low_half(txn_store_identity(txn)))};
}

static bool handle_is_live(struct txn *txn, eh_handle handle)
{
    return is_object(txn, handle.ref) && handle_of(txn, handle.ref).stamp == handle.stamp;
}

eh_status eh_handle_of(eh_txn *txn_handle, eh_ref object, eh_handle *handle)
{
    struct txn *txn = enter(txn_handle);
    if (!txn || !expect(txn, object, ANY_KIND, "an object") || !accept_place(handle))
        return failed();
    if (is_counted(object) && object >= SCRATCH_AT)
        return fail(EH_INVALID, "a value made in a read transaction is not in the store");
    *handle = handle_of(txn, object);
    return leave(txn, EH_OK);
}

eh_ref eh_resolve(eh_txn *txn_handle, eh_handle handle)
{
    struct txn *txn = enter(txn_handle);
    if (!txn)
        return 0;
    if (likely(handle_is_live(txn, handle)))
        return leave_with(txn, handle.ref);
    error_format(EH_STALE, "the object is no longer in the store, or not in this snapshot");
    return leave_with(txn, 0);
}

/* ---- Keeping ---- */

#define KEPT ROOT(EH_ROOT_KEPT)

/* Tokens and offsets are both small enough to be immediates. */
static struct probe probe_for_number(struct txn *txn, uint64_t number)
{
    eh_ref key = int_new(txn, (int64_t)number);
    return (struct probe){.hash = object_hash(txn, key), .key = key};
}

static eh_ref own_dict(struct txn *txn)
{
    eh_ref keepers = word_read(txn, KEPT);
    struct probe token = probe_for_number(txn, txn_token(txn));
    return keepers ? table_get(txn, keepers, EH_KIND_DICT, &token) : 0;
}

static void drop_keeper(struct txn *txn, uint64_t token)
{
    eh_ref keepers = word_read(txn, KEPT);
    struct probe probe = probe_for_number(txn, token);
    dict_remove(txn, keepers, &probe);
    if (size_of(txn, keepers) == 0)
        assign(txn, KEPT, 0);
    note_change(txn);
}

static bool next_keeper(struct txn *txn, uint64_t *cursor, struct entry *entry)
{
    eh_ref keepers = word_read(txn, KEPT);
    if (!keepers || txn->failure)
        return false;
    struct table table;
    table_open(txn, keepers, EH_KIND_DICT, &table);
    return table_next(txn, &table, cursor, entry);
}

void keep_prune(struct txn *txn)
{
    uint64_t cursor = 0;
    for (struct entry entry; next_keeper(txn, &cursor, &entry);) {
        uint64_t token = (uint64_t)immediate_value(entry.key);
        if (token == txn_token(txn) ? runtime_of(txn)->keeper->now.closing
                                    : !txn_knows_token(txn, token))
            drop_keeper(txn, token);
    }
}

void keep_nothing(struct txn *txn)
{
    runtime_of(txn)->keeper->now.closing = true;
    keep_prune(txn);
}

uint64_t keep_count(struct txn *txn)
{
    uint64_t cursor = 0, count = 0;
    for (struct entry entry; next_keeper(txn, &cursor, &entry);)
        count += size_of(txn, entry.value);
    return count;
}

bool keep_if_wanted(struct txn *txn, eh_ref object)
{
    const unsigned viewable = KIND(LIST) | KIND(DICT) | KIND(SET) | KIND(INSTANCE) | KIND(WEAKREF);
    struct keeper *keeper = runtime_of(txn)->keeper;
    if (!(viewable >> kind_of(txn, object) & 1) || keeper->now.closing ||
        !keeper->wanted(keeper->context, handle_of(txn, object)))
        return false;

    eh_ref own = own_dict(txn);
    if (!own) {
        keep_prune(txn);
        own = dict_new(txn, NULL, 0);
        struct probe token = probe_for_number(txn, txn_token(txn));
        dict_put(txn, dict_in(txn, KEPT), &token, own);
    }
    struct probe offset = probe_for_number(txn, object);
    dict_put(txn, own, &offset, object);
    note_change(txn);
    return true;
}

static bool next_release(struct keeper *keeper, eh_handle *handle)
{
    process_lock();
    bool found = keeper->now.releases_applied < keeper->releases.count;
    if (found)
        *handle = keeper->releases.items[keeper->now.releases_applied++];
    process_unlock();
    return found;
}

void keep_apply_releases(struct txn *txn)
{
    struct keeper *keeper = runtime_of(txn)->keeper;
    if (likely(!atomic_load_explicit(&keeper->has_releases, memory_order_relaxed)))
        return;
    eh_ref own = own_dict(txn);
    for (eh_handle handle; next_release(keeper, &handle);) {
        if (!own || !is_counted(handle.ref) || !handle_is_live(txn, handle))
            continue;
        struct probe offset = probe_for_number(txn, handle.ref);
        if (dict_remove(txn, own, &offset))
            note_change(txn);
    }
    if (own && size_of(txn, own) == 0)
        drop_keeper(txn, txn_token(txn));
}

void keep_forget_releases(struct keeper *keeper)
{
    size_t applied = keeper->now.releases_applied;
    if (likely(applied == 0))
        return;
    process_lock();
    keeper->releases.count -= applied;
    memmove(keeper->releases.items, keeper->releases.items + applied,
            keeper->releases.count * sizeof(eh_handle));
    atomic_store(&keeper->has_releases, keeper->releases.count > 0);
    process_unlock();
}

eh_status eh_keep_if(eh_store *store, bool (*wanted)(void *context, eh_handle handle),
                     void *context)
{
    struct runtime *runtime = store_lock_client(store);
    if (!runtime)
        return failed();
    struct keeper *keeper = runtime->keeper;
    keeper->wanted = wanted;
    keeper->context = context;
    process_unlock();
    return EH_OK;
}

eh_status eh_release(eh_store *store, eh_handle handle)
{
    struct runtime *runtime = store_lock_client(store);
    if (!runtime)
        return failed();
    struct keeper *keeper = runtime->keeper;
    bool queued = array_push(&keeper->releases, handle);
    atomic_store(&keeper->has_releases, keeper->releases.count > 0);
    process_unlock();
    return queued ? EH_OK : fail_memory();
}
