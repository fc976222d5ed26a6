#include "store.h"

#include "checkpoint.h"
#include "guest.h"
#include "process.h"
#include "recovery.h"
#include "slots.h"
#include "snapshot.h"
#include "writer.h"

#include <pthread.h>

/*
 * A context's state is its store's handle (even) while it is idle, so one compare-and-swap both
 * claims it and proves that the store is still open. While in use it is a thread's number (odd).
 */
enum {
    RETIRED = 0,
    DOOMED = 1 /* in use, but the store has been closed */
};

/* All but `attaching` and what it guards belong to the process lock. */
struct store {
    alignas(64) uintptr_t handle;
    struct store *next;
    bool open;
    unsigned users; /* the handle, each context, and each thread that is making one */
    struct txn *contexts;
    unsigned flags;
    char *path;
    struct client client;

    pthread_mutex_t attaching;
    struct attachment *attachment; /* NULL in a forked child, until it is next needed */
    struct attachment *inherited;
    struct txn *inherited_contexts;
};

static struct store *stores; /* closed ones too, which wait to be reused */
static struct txn *spare_contexts;
static _Atomic uint64_t threads_seen;

static _Thread_local struct {
    uint64_t number;
    struct txn *recent;
} thread;

static uint64_t thread_number(void)
{
    if (unlikely(!thread.number))
        thread.number = (atomic_fetch_add(&threads_seen, 1) + 1) << 1 | 1;
    return thread.number;
}

static uintptr_t next_handle(uintptr_t handle)
{
    uintptr_t serial_mask = ((uintptr_t)1 << HANDLE_SERIAL_BITS) - 1;
    return (handle & ~serial_mask) | ((handle + 2) & serial_mask);
}

static void void_handle(struct txn *txn)
{
    atomic_store_explicit(&txn->handle, next_handle((uintptr_t)txn_handle(txn)),
                          memory_order_relaxed);
}

/* Zeroed memory whose first word is its first handle. */
static void *allocate_for_handle(size_t size)
{
    uintptr_t *memory = aligned_alloc(64, size);
    uintptr_t handle = (uintptr_t)memory << (HANDLE_SERIAL_BITS - 6);
    if (!memory || handle_address(handle) != memory) {
        free(memory);
        return NULL;
    }
    memset(memory, 0, size);
    *memory = handle;
    return memory;
}

/* With the process locked. */
static struct store *store_of(eh_store *handle)
{
    struct store *store = handle_address((uintptr_t)handle);
    if (store && store->handle == (uintptr_t)handle && store->open)
        return store;
    error_format(EH_CLOSED, "the store is closed");
    return NULL;
}

/* Another thread may have been halfway through changing a busy context, so that one is left lying.
 * A writer's changes are all private or in free space, and the child simply never commits them. */
static void forget_in_child(struct store *store)
{
    for (struct txn *txn = store->contexts, *next; txn; txn = next) {
        next = txn->next;
        void_handle(txn);
        if (atomic_exchange(&txn->state, RETIRED) & 1)
            txn->attachment = NULL;
        txn->slot = NULL;
        txn->next = store->inherited_contexts;
        store->inherited_contexts = txn;
    }
    store->contexts = NULL;
    if (store->attachment)
        store->inherited = store->attachment;
    store->attachment = NULL;
    store->users = 1;
    pthread_mutex_init(&store->attaching, NULL);
    store->client.forked(store->client.state);
}

static void after_fork_in_child(void)
{
    lease_close_inherited();
    process_forget_identity();
    for (struct store *store = stores; store; store = store->next)
        if (store->open)
            forget_in_child(store);
    process_unlock();
}

static void watch_for_fork(void)
{
    pthread_atfork(process_lock, process_unlock, after_fork_in_child);
}

static void free_context(struct txn *txn)
{
    if (txn->guest)
        guest_detach(txn);
    if (txn->slot)
        slot_release(txn->attachment, txn->slot);
    txn_free_contents(txn);
    size_t kept = offsetof(struct txn, failure);
    memset((char *)txn + kept, 0, sizeof *txn - kept);
    process_lock();
    txn->next = spare_contexts;
    spare_contexts = txn;
    process_unlock();
}

static void free_inherited(struct store *store)
{
    struct txn **link = &store->inherited_contexts;
    while (*link) {
        struct txn *txn = *link;
        if (txn->attachment) {
            *link = txn->next;
            free_context(txn);
        } else {
            link = &txn->next;
        }
    }
    struct attachment *inherited = store->inherited;
    store->inherited = NULL;
    if (inherited)
        attachment_close(inherited);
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

    free_inherited(store);
    if (store->attachment)
        attachment_close(store->attachment);
    store->attachment = NULL;
    store->client.free(store->client.state);
    free(store->path);
    process_lock();
    store->users = 0;
    process_unlock();
}

static void retire(struct txn *txn)
{
    struct store *store = txn->store;
    process_lock();
    struct txn **link = &store->contexts;
    while (*link && *link != txn)
        link = &(*link)->next;
    if (*link)
        *link = txn->next;
    atomic_store(&txn->state, RETIRED);
    process_unlock();
    free_context(txn);
    stop_using(store);
}

static eh_status reattach(struct store *store)
{
    pthread_mutex_lock(&store->attaching);
    eh_status status = EH_OK;
    if (!store->attachment) {
        free_inherited(store);
        status = attachment_open(store->path, store->flags & ~EH_CREATE, NULL, &store->attachment);
    }
    pthread_mutex_unlock(&store->attaching);
    return status;
}

static eh_status furnish(struct store *store, struct txn *txn)
{
    TRY(reattach(store));
    txn->attachment = store->attachment;
    txn->client = store->client.state;
    txn->secret = txn->attachment->header.secret;
    txn->allocator.new_from = UINT64_MAX;
    if (txn->attachment->writable)
        TRY(process_random(&txn->salt, sizeof txn->salt));
    return txn->attachment->control ? slot_claim(txn->attachment, &txn->slot) : guest_attach(txn);
}

static bool try_claim(struct txn *txn, eh_store *handle)
{
    uint64_t idle = (uintptr_t)handle;
    return atomic_compare_exchange_strong(&txn->state, &idle, thread_number());
}

/* With the process locked. A new context has no attachment yet. */
static struct txn *claim_or_add(struct store *store, eh_store *handle)
{
    struct txn *txn = store->contexts;
    while (txn && !try_claim(txn, handle))
        txn = txn->next;
    if (txn)
        return txn;

    txn = spare_contexts ? spare_contexts : allocate_for_handle(sizeof *txn);
    if (!txn) {
        error_format(EH_NO_MEMORY, "out of memory");
        return NULL;
    }
    spare_contexts = txn->next;
    atomic_store(&txn->state, thread_number());
    txn->store = store;
    txn->next = store->contexts;
    store->contexts = txn;
    store->users++;
    return txn;
}

static eh_status claim_slowly(eh_store *handle, struct txn **result)
{
    process_lock();
    struct store *store = store_of(handle);
    struct txn *txn = store ? claim_or_add(store, handle) : NULL;
    process_unlock();
    if (!txn)
        return error_certain(eh_last_status());

    txn->idle_state = (uintptr_t)handle;
    eh_status status = txn->attachment ? EH_OK : furnish(store, txn);
    if (status != EH_OK) {
        retire(txn);
        return status;
    }
    *result = thread.recent = txn;
    return EH_OK;
}

static eh_status claim(eh_store *handle, struct txn **txn)
{
    *txn = thread.recent;
    return likely(*txn && handle && try_claim(*txn, handle)) ? EH_OK : claim_slowly(handle, txn);
}

static void release(struct txn *txn)
{
    uint64_t state = atomic_load_explicit(&txn->state, memory_order_relaxed);
    if (unlikely(state == DOOMED ||
                 !atomic_compare_exchange_strong(&txn->state, &state, txn->idle_state)))
        retire(txn);
}

static bool is_doomed(void *context)
{
    return atomic_load(&((struct txn *)context)->state) == DOOMED;
}

static eh_status pin(struct txn *txn)
{
    return likely(txn->slot) ? snapshot_pin(txn) : guest_pin(txn);
}

static void unpin(struct txn *txn)
{
    if (likely(txn->slot))
        snapshot_unpin(txn);
    else
        guest_unpin(txn);
}

eh_status store_read(eh_store *store, struct txn **txn)
{
    TRY(claim(store, txn));
    eh_status status = pin(*txn);
    if (unlikely(status != EH_OK))
        release(*txn);
    return status;
}

static eh_status start_writing(struct txn *txn, double seconds, bool interruptible)
{
    struct attachment *attachment = txn->attachment;
    if (!attachment->writable)
        return fail(EH_READ_ONLY, "the store was opened read-only");
    struct patience patience = {seconds, interruptible, attachment->process + thread_number(),
                                is_doomed, txn};
    TRY(writer_lock(attachment, txn->slot, &patience));
    txn->locked = true;

    if (unlikely(attachment->lost))
        return attachment_verify(attachment);
    TRY(snapshot_refresh(txn));
    if (unlikely(atomic_load(&attachment->control->unsettled)))
        TRY(recovery_settle(txn));
    txn_start_writing(txn);
    return EH_OK;
}

static void unlock(struct txn *txn)
{
    if (txn->locked)
        writer_unlock(txn->attachment->control);
    txn->locked = false;
}

eh_status store_write(eh_store *store, double seconds, bool interruptible, struct txn **txn)
{
    TRY(claim(store, txn));
    eh_status status = start_writing(*txn, seconds, interruptible);
    if (unlikely(status != EH_OK)) {
        unlock(*txn);
        release(*txn);
    }
    return status;
}

void store_end(struct txn *txn)
{
    void_handle(txn);
    if (txn->locked) {
        txn_drop_changes(txn, true);
        txn_reset(txn);
        /* Room may be waiting behind a checkpoint. */
        struct control *control = txn->attachment->control;
        if (unlikely(control->tight) && !atomic_load(&control->unsettled))
            checkpoint_if_due(txn, 0, 0);
        unlock(txn);
    } else {
        unpin(txn);
    }
    txn_reset(txn);
    release(txn);
}

/* A guest cannot ask to be woken, so it looks now and then. A member does too, but rarely, in case
 * a writer died between publishing and waking. */
static eh_status wait_in(struct txn *txn, uint64_t seen, uint64_t deadline)
{
    struct control *control = txn->attachment->control;
    for (;;) {
        uint32_t ticket = control ? control_ticket(control) : 0;
        TRY(pin(txn));
        unpin(txn);
        if (txn->position.commit > seen)
            return EH_OK;
        if (is_doomed(txn))
            return fail(EH_CLOSED, "the store was closed");
        uint64_t now = process_clock();
        if (now >= deadline)
            return fail(EH_BUSY, "timed out waiting for a commit");
        bool slept = control ? control_sleep(control, ticket, smaller(deadline - now, 5 * SECOND))
                             : process_sleep(smaller(deadline - now, 20 * MILLISECOND));
        if (!slept)
            return fail(EH_INTERRUPTED, "a signal came while waiting for a commit");
    }
}

eh_status store_wait(eh_store *store, uint64_t seen, double seconds)
{
    struct txn *txn;
    TRY(claim(store, &txn));
    eh_status status = wait_in(txn, seen, process_deadline(seconds));
    release(txn);
    return status;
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
    struct txn *txn = store ? store->contexts : NULL;
    while (txn && atomic_load(&txn->state) != thread_number())
        txn = txn->next;
    process_unlock();
    return txn;
}

/* With the process locked. Returns the idle contexts, now ours, as a list. */
static struct txn *doom_contexts(struct store *store)
{
    struct txn *idle = NULL;
    for (struct txn **link = &store->contexts; *link;) {
        struct txn *txn = *link;
        if (atomic_exchange(&txn->state, DOOMED) & 1) {
            link = &txn->next;
        } else {
            *link = txn->next;
            txn->next = idle;
            idle = txn;
        }
    }
    return idle;
}

eh_status store_close(eh_store *handle)
{
    process_lock();
    struct store *store = store_of(handle);
    struct txn *idle = NULL;
    bool busy = false;
    if (store) {
        store->open = false;
        store->handle = next_handle(store->handle);
        idle = doom_contexts(store);
        busy = store->contexts;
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
    if (!store && (store = allocate_for_handle(sizeof *store))) {
        pthread_mutex_init(&store->attaching, NULL);
        store->next = stores;
        stores = store;
    }
    if (store)
        store->users = 1;
    process_unlock();
    return store;
}

static eh_status attach_store(struct store *store, const char *path)
{
    TRY(attachment_open(path, store->flags, &store->client.seed, &store->attachment));
    store->path = strdup(store->attachment->directory.path);
    return store->path ? EH_OK : fail_memory();
}

/* Also gives the store its first slot, which tells others that it is there. */
static eh_status look_inside(eh_store *handle)
{
    struct txn *txn;
    TRY(store_read(handle, &txn));
    eh_status status = index_verify(txn);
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
    store->flags = flags;
    store->client = *client;
    store->path = NULL;
    eh_status status = attach_store(store, path);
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
