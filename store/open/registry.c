#include "store/open/registry.h"

#include "store/open/handover.h"
#include "store/open/inheritance.h"
#include "store/os/disk.h"
#include "store/os/process.h"
#include "store/sharing/recheck.h"

#include <pthread.h>

/* All but `attaching` and what it guards belong to the process lock. */
struct store {
    alignas(64) uintptr_t handle;
    struct store *next;
    bool open;
    unsigned users; /* the handle, and each context */
    struct pool pool;
    struct client client;

    pthread_mutex_t attaching;
    struct attachment *attachment; /* NULL in a forked child, until it is next needed */
    struct attachment *inherited;  /* until then */
};

static struct store *stores; /* closed ones too, which wait to be reused */

/* With the process locked. */
static struct store *store_of(eh_store *handle)
{
    struct store *store = opaque_address((uintptr_t)handle);
    if (store && store->handle == (uintptr_t)handle && store->open)
        return store;
    error_format(EH_CLOSED, "the store is closed");
    return NULL;
}

static void forget_attachment(struct store *store)
{
    if (store->attachment)
        store->inherited = store->attachment;
    store->attachment = NULL;
    inheritance_take(store->inherited);
    store->users = 1;
    pthread_mutex_init(&store->attaching, NULL);
    store->client.forked(store->client.state);
}

/* A store that has been closed may still have transactions. */
static void after_fork_in_child(void)
{
    struct error before = *error_last();
    int code = errno;
    lease_close_inherited();
    process_forget_identity();
    for (struct store *store = stores; store; store = store->next) {
        pool_disown(&store->pool);
        if (store->open)
            forget_attachment(store);
    }
    *error_last() = before;
    errno = code;
    process_unlock();
}

static void watch_for_fork(void)
{
    pthread_atfork(process_lock, process_unlock, after_fork_in_child);
}

static void stop_using(struct store *store)
{
    process_lock();
    bool last = store->users == 1;
    if (!last)
        store->users--;
    process_unlock();
    if (!last)
        return;

    pool_free_inherited(&store->pool);
    if (store->attachment || store->inherited)
        attachment_close(store->attachment ? store->attachment : store->inherited);
    store->attachment = store->inherited = NULL;
    store->client.free(store->client.state);
    process_lock();
    store->users = 0;
    process_unlock();
}

__attribute__((noinline)) static void retire(struct txn *txn)
{
    struct store *store = txn->store;
    pool_retire(&store->pool, txn);
    stop_using(store);
}

static eh_status resume(struct store *store)
{
    pool_free_inherited(&store->pool);
    TRY(inheritance_resume(&store->inherited));
    process_lock();
    store->attachment = store->inherited;
    store->inherited = NULL;
    process_unlock();
    return EH_OK;
}

static eh_status reattach(struct store *store)
{
    pthread_mutex_lock(&store->attaching);
    eh_status status = store->attachment ? EH_OK : resume(store);
    pthread_mutex_unlock(&store->attaching);
    return status;
}

static eh_status furnish(struct store *store, struct txn *txn)
{
    txn->store = store;
    txn->client = store->client.state;
    eh_status status = reattach(store);
    if (status == EH_OK)
        status = context_furnish(txn, store->attachment);
    if (status != EH_OK)
        retire(txn);
    return status;
}

__attribute__((noinline)) static eh_status claim_slowly(eh_store *handle, struct txn **txn)
{
    process_lock();
    struct store *store = store_of(handle);
    *txn = store ? pool_claim(&store->pool, handle) : NULL;
    bool is_new = *txn && !(*txn)->attachment;
    if (is_new)
        store->users++;
    process_unlock();
    if (!*txn)
        return error_certain(eh_last_status());
    return is_new ? furnish(store, *txn) : EH_OK;
}

eh_status store_claim(eh_store *store, struct txn **txn)
{
    *txn = context_claim_recent(store);
    return likely(*txn) ? EH_OK : claim_slowly(store, txn);
}

void store_release(struct txn *txn)
{
    if (unlikely(!context_release(txn)))
        retire(txn);
}

bool store_resign(struct txn *txn)
{
    /* Ours goes first, so that of two who close together, one at least finds itself last. */
    lease_drop(&txn->attachment->lease, LEASE_WRITABLE, 1);
    return !lease_held(&txn->attachment->lease, LEASE_WRITABLE, 1);
}

void *store_lock_client(eh_store *handle)
{
    process_lock();
    struct store *store = store_of(handle);
    if (!store)
        process_unlock();
    return store ? store->client.state : NULL;
}

struct txn *store_own_txn(eh_store *handle)
{
    process_lock();
    struct store *store = store_of(handle);
    struct txn *txn = store ? pool_find_own(&store->pool) : NULL;
    if (store && !txn)
        txn = handover_take_abandoned(&store->pool);
    process_unlock();
    return txn;
}

bool store_is_only_inherited(eh_store *handle)
{
    process_lock();
    const struct store *store = store_of(handle);
    bool only = store && store->inherited;
    process_unlock();
    return only;
}

void store_visit_contexts(void (*visit)(struct txn *txn))
{
    process_lock();
    for (struct store *store = stores; store; store = store->next)
        for (struct txn *txn = store->pool.contexts; txn; txn = txn->next)
            visit(txn);
    process_unlock();
}

/* Through the lease, since Linux reports a failed write only once to each opening of a file, and
 * the holder of the writer lock must hear of it too. Later openings hear nothing from Linux. */
eh_status store_flush(eh_store *store)
{
    struct txn *txn;
    TRY(store_claim(store, &txn));
    eh_status status = disk_flush_data(file_fd(txn->attachment->lease.file), "log", FLUSH_CLOSING);
    if (status != EH_OK && txn->slot && slot_is_own(txn))
        atomic_store(&txn->attachment->control->log_in_doubt, true);
    store_release(txn);
    return status;
}

eh_status store_close(eh_store *handle)
{
    process_lock();
    struct store *store = store_of(handle);
    struct txn *idle = NULL;
    bool busy = false;
    if (store) {
        store->open = false;
        store->handle = opaque_next(store->handle);
        idle = pool_doom(&store->pool);
        busy = store->pool.contexts;
    }
    process_unlock();
    if (!store)
        return EH_CLOSED;

    pthread_mutex_lock(&store->attaching);
    if (busy && store->attachment && store->attachment->control)
        control_wake_sleepers(store->attachment->control);
    pthread_mutex_unlock(&store->attaching);
    for (struct txn *next; idle; idle = next) {
        next = idle->next;
        retire(idle);
    }
    stop_using(store);
    return EH_OK;
}

static struct store *add_store(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, watch_for_fork);

    process_lock();
    struct store *store = stores;
    while (store && store->users)
        store = store->next;
    if (!store && (store = opaque_allocate(sizeof *store))) {
        pthread_mutex_init(&store->attaching, NULL);
        store->next = stores;
        stores = store;
    }
    if (store)
        store->users = 1;
    process_unlock();
    return store;
}

/* Also gives the store its first slot, which tells others that it is there. */
static eh_status look_inside(eh_store *handle)
{
    struct txn *txn;
    TRY(store_read(handle, &txn));
    eh_status status = index_verify(txn);
    if (status == EH_OK)
        status = attachment_open_environment(txn->attachment);
    store_end(txn);
    return status;
}

eh_status store_open(const char *path, unsigned flags, const struct client *client,
                     eh_store **result)
{
    struct store *store = add_store();
    if (!store) {
        client->free(client->state);
        return fail_memory();
    }
    store->client = *client;
    eh_status status = attachment_open(path, flags, &client->seed, &store->attachment);
    if (status != EH_OK) {
        stop_using(store);
        return fail(status, "cannot open '%s': %s", path, eh_last_message());
    }

    process_lock();
    store->open = true;
    eh_store *handle = (eh_store *)store->handle; /* NOLINT(performance-no-int-to-ptr) */
    process_unlock();
    status = look_inside(handle);
    if (status != EH_OK) {
        store_close(handle);
        return fail(status, "cannot open '%s': %s", path, eh_last_message());
    }
    *result = handle;
    return EH_OK;
}
