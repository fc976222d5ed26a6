#include "store/open/context.h"

#include "store/log/guest.h"
#include "store/os/process.h"
#include "store/sharing/slots.h"

static struct txn *spare_contexts;
static _Atomic uint64_t threads_seen;

static _Thread_local struct {
    uint64_t number;
    struct txn *recent;
} thread;

uint64_t thread_number(void)
{
    if (unlikely(!thread.number))
        thread.number = (atomic_fetch_add(&threads_seen, 1) + 1) << 1 | 1;
    return thread.number;
}

static bool try_claim(struct txn *txn, eh_store *store)
{
    uint64_t idle = (uintptr_t)store;
    return atomic_compare_exchange_strong(&txn->state, &idle, thread_number());
}

struct txn *context_claim_recent(eh_store *store)
{
    struct txn *txn = thread.recent;
    return likely(txn && store && try_claim(txn, store)) ? txn : NULL;
}

bool context_release(struct txn *txn)
{
    uint64_t state = atomic_load_explicit(&txn->state, memory_order_relaxed);
    return likely(state != CONTEXT_DOOMED &&
                  atomic_compare_exchange_strong(&txn->state, &state, txn->idle_state));
}

eh_status context_furnish(struct txn *txn, struct attachment *attachment)
{
    txn->attachment = attachment;
    txn->secret = attachment->header.secret;
    txn->allocator.new_from = UINT64_MAX;
    if (attachment->writable)
        TRY(process_random(&txn->salt, sizeof txn->salt));
    return attachment->control ? slot_claim(attachment, &txn->slot) : guest_attach(txn);
}

static struct txn *add_context(struct pool *pool, eh_store *store)
{
    struct txn *txn = spare_contexts ? spare_contexts : opaque_allocate(sizeof *txn);
    if (!txn) {
        error_format(EH_NO_MEMORY, "out of memory");
        return NULL;
    }
    spare_contexts = txn->next;
    atomic_store(&txn->state, thread_number());
    txn->idle_state = (uintptr_t)store;
    txn->next = pool->contexts;
    return pool->contexts = txn;
}

struct txn *pool_claim(struct pool *pool, eh_store *store)
{
    struct txn *txn = pool->contexts;
    while (txn && !try_claim(txn, store))
        txn = txn->next;
    return thread.recent = txn ? txn : add_context(pool, store);
}

struct txn *pool_find_own(const struct pool *pool)
{
    struct txn *txn = pool->contexts;
    while (txn && atomic_load(&txn->state) != thread_number())
        txn = txn->next;
    return txn;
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

void pool_retire(struct pool *pool, struct txn *txn)
{
    process_lock();
    struct txn **link = &pool->contexts;
    while (*link && *link != txn)
        link = &(*link)->next;
    if (*link)
        *link = txn->next;
    atomic_store(&txn->state, CONTEXT_RETIRED);
    process_unlock();
    free_context(txn);
}

struct txn *pool_doom(struct pool *pool)
{
    struct txn *idle = NULL;
    for (struct txn **link = &pool->contexts; *link;) {
        struct txn *txn = *link;
        if (atomic_exchange(&txn->state, CONTEXT_DOOMED) & 1) {
            link = &txn->next;
        } else {
            *link = txn->next;
            txn->next = idle;
            idle = txn;
        }
    }
    return idle;
}

/* Another thread may have been halfway through changing a busy context, so that one is left lying.
 * A writer's changes are all private or in free space, and the child simply never commits them. */
void pool_disown(struct pool *pool)
{
    for (struct txn *txn = pool->contexts, *next; txn; txn = next) {
        next = txn->next;
        txn_void_handle(txn);
        if (atomic_exchange(&txn->state, CONTEXT_RETIRED) & 1)
            txn->attachment = NULL;
        txn->slot = NULL;
        txn->next = pool->inherited;
        pool->inherited = txn;
    }
    pool->contexts = NULL;
}

void pool_free_inherited(struct pool *pool)
{
    struct txn **link = &pool->inherited;
    while (*link) {
        struct txn *txn = *link;
        if (txn->attachment) {
            *link = txn->next;
            free_context(txn);
        } else {
            link = &txn->next;
        }
    }
}
