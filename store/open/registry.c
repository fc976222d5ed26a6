#include "store/open/registry.h"

#include "store/os/process.h"

static struct open_store *stores; /* closed ones too, which wait to be reused */

struct open_store *registry_find(eh_store *handle)
{
    struct open_store *store = checked_pointer_address((uintptr_t)handle);
    if (store && store->handle == (uintptr_t)handle && store->open)
        return store;
    error_format(EH_CLOSED, "the store is closed");
    return NULL;
}

static void forget_attachment(struct open_store *store)
{
    if (store->attachment)
        store->inherited = store->attachment;
    store->attachment = NULL;
    attachment_inherit(store->inherited);
    store->users = 1;
    pthread_mutex_init(&store->attaching, NULL);
    store->client->forked(store->client_state);
}

/* A store that has been closed may still have transactions. */
static void after_fork_in_child(void)
{
    struct error before = *error_last();
    int code = errno;
    locks_close_inherited();
    process_forget_identity();
    for (struct open_store *store = stores; store; store = store->next) {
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

static void stop_using(struct open_store *store)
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
    store->client->close(store->client_state);
    process_lock();
    store->users = 0;
    process_unlock();
}

__attribute__((noinline)) static void retire(struct context *context)
{
    struct open_store *store = context->store;
    pool_retire(&store->pool, context);
    stop_using(store);
}

static eh_status resume(struct open_store *store)
{
    pool_free_inherited(&store->pool);
    TRY(attachment_resume(&store->inherited));
    process_lock();
    store->attachment = store->inherited;
    store->inherited = NULL;
    process_unlock();
    return EH_OK;
}

static eh_status reattach(struct open_store *store)
{
    pthread_mutex_lock(&store->attaching);
    eh_status status = store->attachment ? EH_OK : resume(store);
    pthread_mutex_unlock(&store->attaching);
    return status;
}

static eh_status furnish(struct open_store *store, struct context *context)
{
    context->store = store;
    txn_in(context)->client = store->client_state;
    eh_status status = reattach(store);
    if (status == EH_OK)
        status = snapshot_open(&context->snapshot, store->attachment);
    if (status != EH_OK)
        retire(context);
    return status;
}

__attribute__((noinline)) static eh_status claim_slowly(eh_store *handle, struct context **context)
{
    process_lock();
    struct open_store *store = registry_find(handle);
    *context = store ? pool_claim(&store->pool, handle) : NULL;
    bool is_new = *context && !(*context)->store;
    if (is_new)
        store->users++;
    process_unlock();
    if (!*context)
        return error_certain(eh_last_status());
    return is_new ? furnish(store, *context) : EH_OK;
}

eh_status registry_claim(eh_store *store, struct context **context)
{
    *context = context_claim_recent(store);
    return likely(*context) ? EH_OK : claim_slowly(store, context);
}

void registry_release(struct context *context)
{
    if (unlikely(!context_release(context)))
        retire(context);
}

void registry_visit(void (*visit)(struct context *context))
{
    process_lock();
    for (struct open_store *store = stores; store; store = store->next)
        for (struct context *context = store->pool.contexts; context; context = context->next)
            visit(context);
    process_unlock();
}

eh_status registry_close(eh_store *handle)
{
    process_lock();
    struct open_store *store = registry_find(handle);
    struct context *idle = NULL;
    bool busy = false;
    if (store) {
        store->open = false;
        store->handle = checked_pointer_next(store->handle);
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
    for (struct context *next; idle; idle = next) {
        next = idle->next;
        retire(idle);
    }
    stop_using(store);
    return EH_OK;
}

static struct open_store *add_store(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, watch_for_fork);

    process_lock();
    struct open_store *store = stores;
    while (store && store->users)
        store = store->next;
    if (!store && (store = checked_pointer_allocate(sizeof *store))) {
        pthread_mutex_init(&store->attaching, NULL);
        store->next = stores;
        stores = store;
    }
    if (store)
        store->users = 1;
    process_unlock();
    return store;
}

eh_status registry_open(const char *path, unsigned flags, const struct seed *seed,
                        eh_store **handle)
{
    void *client_state = seed->client->open(flags);
    struct open_store *store = client_state ? add_store() : NULL;
    if (!store) {
        if (client_state)
            seed->client->close(client_state);
        return fail_memory();
    }
    store->client = seed->client;
    store->client_state = client_state;
    eh_status status = attachment_open(path, flags, seed, &store->attachment);
    if (status != EH_OK) {
        stop_using(store);
        return fail(status, "cannot open '%s': %s", path, eh_last_message());
    }
    process_lock();
    store->open = true;
    *handle = (eh_store *)store->handle; /* NOLINT(performance-no-int-to-ptr) */
    process_unlock();
    return EH_OK;
}
