#include "store/open/handover.h"

#include "store/heap/changes.h"
#include "store/open/registry.h"
#include "store/os/process.h"
#include "store/sharing/writer_lock.h"

enum { ABANDONED_HANDLE = 1, ENDED_USER = 1 };

static pthread_key_t ending;
static _Atomic bool has_key;

static void leave_behind(struct context *context)
{
    struct txn *txn = txn_in(context);
    /* Acquire: pairs with the store in handover_begin. */
    uintptr_t self = thread_address(),
              user = atomic_load_explicit(&txn->user, memory_order_acquire);
    uintptr_t beginner = self;
    bool began = user && atomic_compare_exchange_strong(&context->beginner, &beginner, 0);
    if (user == self)
        atomic_store(&txn->user, ENDED_USER);
    if (!(user == self ? began || beginner == 0 : began && user == ENDED_USER))
        return;
    atomic_fetch_or(&txn->handle, ABANDONED_HANDLE);
    if (peer_has_slot(&context->snapshot.peer)) {
        changes_share_stamp(txn);
        writer_abandon(txn->attachment->control);
    }
}

static void at_end_of_thread(void *unused)
{
    (void)unused;
    registry_visit(leave_behind);
}

static void make_key(void)
{
    has_key = pthread_key_create(&ending, at_end_of_thread) == 0;
}

/* A plugin that has the library linked into it may be unloaded while its threads go on. */
__attribute__((destructor)) static void delete_key(void)
{
    if (atomic_exchange(&has_key, false))
        pthread_key_delete(ending);
}

eh_status handover_watch_thread(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    if (unlikely(!has_key))
        pthread_once(&once, make_key);
    if (likely(!has_key || pthread_getspecific(ending)))
        return EH_OK;
    return pthread_setspecific(ending, &ending) == ENOMEM ? fail_memory() : EH_OK;
}

void handover_begin(struct context *context)
{
    txn_in(context)->locked = true;
    atomic_store_explicit(&context->beginner, thread_address(), memory_order_relaxed);
    atomic_store_explicit(&txn_in(context)->user, thread_address(), memory_order_release);
}

void handover_end(struct context *context)
{
    struct txn *txn = txn_in(context);
    txn->locked = false;
    txn->heap = (uint8_t *)txn->mirror;
    atomic_store_explicit(&txn->user, 0, memory_order_relaxed);
}

void handover_forfeit(struct context *context)
{
    snapshot_forget_changes(&context->snapshot, true);
    snapshot_void(&context->snapshot);
    context->snapshot.claim.ticket = 0;
    handover_end(context);
    changes_reset(txn_in(context));
    txn_spoil(txn_in(context), eh_last_status());
}

static bool is_abandoned(const struct txn *txn)
{
    return atomic_load(&txn->handle) & ABANDONED_HANDLE;
}

static struct txn *take(struct txn *txn)
{
    handover_watch_thread();
    if (!is_abandoned(txn)) {
        if (atomic_load(&txn->user))
            atomic_store(&txn->user, thread_address());
        return txn;
    }
    atomic_fetch_xor(&txn->handle, ABANDONED_HANDLE);
    const struct peer *peer = &snapshot_of(txn)->peer;
    if (peer_has_slot(peer) && writer_reclaim(peer->attachment->control, peer->slot)) {
        handover_begin(context_of(txn));
        return txn;
    }
    error_format(EH_CLOSED, "the transaction was aborted: its thread ended, and another writer "
                            "was waiting");
    handover_forfeit(context_of(txn));
    return txn;
}

struct txn *handover_take(eh_txn *handle)
{
    struct txn *txn = checked_pointer_address((uintptr_t)handle);
    if (!txn)
        return NULL;
    process_lock();
    bool open = (atomic_load(&txn->handle) & ~(uintptr_t)ABANDONED_HANDLE) == (uintptr_t)handle;
    txn = open ? take(txn) : NULL;
    process_unlock();
    return txn;
}

struct txn *handover_take_abandoned(const struct context_pool *pool)
{
    struct context *context = pool->contexts;
    while (context && !is_abandoned(txn_in(context)))
        context = context->next;
    return context ? take(txn_in(context)) : NULL;
}
