#include "store/open/handover.h"

#include "store/open/registry.h"
#include "store/os/process.h"
#include "store/sharing/recheck.h"
#include "store/sharing/writer_lock.h"

enum { ABANDONED_HANDLE = 1, ENDED_USER = 1 };

static pthread_key_t ending;
static _Atomic bool has_key;

static void leave_behind(struct txn *txn)
{
    /* Acquire: pairs with the store in handover_begin. */
    uintptr_t self = thread_address(),
              user = atomic_load_explicit(&txn->user, memory_order_acquire);
    uintptr_t beginner = self;
    bool began = user && atomic_compare_exchange_strong(&txn->beginner, &beginner, 0);
    if (user == self)
        atomic_store(&txn->user, ENDED_USER);
    if (!(user == self ? began || beginner == 0 : began && user == ENDED_USER))
        return;
    atomic_fetch_or(&txn->handle, ABANDONED_HANDLE);
    if (slot_is_own(txn)) {
        /* Handles of its objects may outlive it, so no other may be given their stamps. */
        struct control *control = txn->attachment->control;
        control->stamp = larger(control->stamp, txn->stamp);
        writer_abandon(control);
    }
}

static void at_end_of_thread(void *unused)
{
    (void)unused;
    store_visit_contexts(leave_behind);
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

void handover_begin(struct txn *txn)
{
    atomic_store_explicit(&txn->beginner, thread_address(), memory_order_relaxed);
    atomic_store_explicit(&txn->user, thread_address(), memory_order_release);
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
    if (slot_is_own(txn) && writer_reclaim(txn->attachment->control, txn->slot)) {
        handover_begin(txn);
        return txn;
    }
    error_format(EH_CLOSED, "the transaction was aborted: its thread ended, and another writer "
                            "was waiting");
    txn_forfeit(txn);
    return txn;
}

struct txn *handover_take(eh_txn *handle)
{
    struct txn *txn = opaque_address((uintptr_t)handle);
    if (!txn)
        return NULL;
    process_lock();
    bool open = (atomic_load(&txn->handle) & ~(uintptr_t)ABANDONED_HANDLE) == (uintptr_t)handle;
    txn = open ? take(txn) : NULL;
    process_unlock();
    return txn;
}

struct txn *handover_take_abandoned(const struct pool *pool)
{
    struct txn *txn = pool->contexts;
    while (txn && !is_abandoned(txn))
        txn = txn->next;
    return txn ? take(txn) : NULL;
}
