#include "runtime/collector/handles.h"

#include "runtime/containers/dict.h"
#include "runtime/objects/api_call.h"
#include "runtime/objects/handle.h"
#include "runtime/objects/object.h"
#include "runtime/values/number.h"
#include "store/os/process.h"
#include "store/sharing/slots.h"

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
    struct probe token = probe_for_number(txn, txn->attachment->token);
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
        if (token == txn->attachment->token ? writing_of(txn)->closing
                                            : !slots_know(txn->attachment, token))
            drop_keeper(txn, token);
    }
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
    struct runtime *runtime = runtime_of(txn);
    if (!(viewable >> kind_of(txn, object) & 1) || runtime->writing.closing ||
        !runtime->wanted(runtime->wanted_context, handle_of(txn, object)))
        return false;

    eh_ref own = own_dict(txn);
    if (!own) {
        keep_prune(txn);
        own = dict_new(txn, NULL, 0);
        struct probe token = probe_for_number(txn, txn->attachment->token);
        dict_put(txn, dict_in(txn, KEPT), &token, own);
    }
    struct probe offset = probe_for_number(txn, object);
    dict_put(txn, own, &offset, object);
    note_change(txn);
    return true;
}

static bool next_release(struct runtime *runtime, eh_handle *handle)
{
    process_lock();
    bool found = runtime->writing.releases_applied < runtime->releases.count;
    if (found)
        *handle = runtime->releases.items[runtime->writing.releases_applied++];
    process_unlock();
    return found;
}

void keep_apply_releases(struct txn *txn)
{
    struct runtime *runtime = runtime_of(txn);
    if (likely(!atomic_load_explicit(&runtime->has_releases, memory_order_relaxed)))
        return;
    eh_ref own = own_dict(txn);
    for (eh_handle handle; next_release(runtime, &handle);) {
        if (!own || !is_counted(handle.ref) || !handle_is_live(txn, handle))
            continue;
        struct probe offset = probe_for_number(txn, handle.ref);
        if (dict_remove(txn, own, &offset))
            note_change(txn);
    }
    if (own && size_of(txn, own) == 0)
        drop_keeper(txn, txn->attachment->token);
}

void keep_forget_releases(struct runtime *runtime)
{
    size_t applied = runtime->writing.releases_applied;
    if (likely(applied == 0))
        return;
    process_lock();
    runtime->releases.count -= applied;
    memmove(runtime->releases.items, runtime->releases.items + applied,
            runtime->releases.count * sizeof(eh_handle));
    atomic_store(&runtime->has_releases, runtime->releases.count > 0);
    process_unlock();
}

eh_status eh_keep_if(eh_store *store, bool (*wanted)(void *context, eh_handle handle),
                     void *context)
{
    struct runtime *runtime = store_lock_client(store);
    if (!runtime)
        return failed();
    runtime->wanted = wanted;
    runtime->wanted_context = context;
    process_unlock();
    return EH_OK;
}

eh_status eh_release(eh_store *store, eh_handle handle)
{
    struct runtime *runtime = store_lock_client(store);
    if (!runtime)
        return failed();
    bool queued = array_push(&runtime->releases, handle);
    atomic_store(&runtime->has_releases, runtime->releases.count > 0);
    process_unlock();
    return queued ? EH_OK : fail_memory();
}
