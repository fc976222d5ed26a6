#include "store/open/context.h"

#include "store/os/process.h"

static struct context *spare_contexts;
static _Atomic uint64_t threads_seen;

static _Thread_local struct {
    uint64_t number;
    struct context *recent;
} thread;

uint64_t thread_number(void)
{
    if (unlikely(!thread.number))
        thread.number = (atomic_fetch_add(&threads_seen, 1) + 1) << 1 | 1;
    return thread.number;
}

static bool try_claim(struct context *context, eh_store *store)
{
    uint64_t idle = (uintptr_t)store;
    return atomic_compare_exchange_strong(&context->state, &idle, thread_number());
}

struct context *context_claim_recent(eh_store *store)
{
    struct context *context = thread.recent;
    return likely(context && store && try_claim(context, store)) ? context : NULL;
}

bool context_release(struct context *context)
{
    uint64_t state = atomic_load_explicit(&context->state, memory_order_relaxed);
    return likely(state != CONTEXT_DOOMED &&
                  atomic_compare_exchange_strong(&context->state, &state, context->idle_state));
}

bool context_is_doomed(void *context)
{
    return atomic_load(&((struct context *)context)->state) == CONTEXT_DOOMED;
}

static struct context *add_context(struct context_pool *pool, eh_store *store)
{
    struct context *context =
        spare_contexts ? spare_contexts : checked_pointer_allocate(sizeof *context);
    if (!context) {
        error_format(EH_NO_MEMORY, "out of memory");
        return NULL;
    }
    spare_contexts = context->next;
    atomic_store(&context->state, thread_number());
    context->idle_state = (uintptr_t)store;
    context->next = pool->contexts;
    return pool->contexts = context;
}

struct context *pool_claim(struct context_pool *pool, eh_store *store)
{
    struct context *context = pool->contexts;
    while (context && !try_claim(context, store))
        context = context->next;
    return thread.recent = context ? context : add_context(pool, store);
}

struct context *pool_find_own(const struct context_pool *pool)
{
    struct context *context = pool->contexts;
    while (context && atomic_load(&context->state) != thread_number())
        context = context->next;
    return context;
}

static void free_context(struct context *context)
{
    snapshot_close(&context->snapshot);
    size_t first = offsetof(struct txn, failure);
    memset((char *)context + first, 0, offsetof(struct context, state) - first);
    process_lock();
    context->next = spare_contexts;
    spare_contexts = context;
    process_unlock();
}

void pool_retire(struct context_pool *pool, struct context *context)
{
    process_lock();
    struct context **link = &pool->contexts;
    while (*link && *link != context)
        link = &(*link)->next;
    if (*link)
        *link = context->next;
    atomic_store(&context->state, CONTEXT_RETIRED);
    process_unlock();
    free_context(context);
}

struct context *pool_doom(struct context_pool *pool)
{
    struct context *idle = NULL;
    for (struct context **link = &pool->contexts; *link;) {
        struct context *context = *link;
        if (atomic_exchange(&context->state, CONTEXT_DOOMED) & 1) {
            link = &context->next;
        } else {
            *link = context->next;
            context->next = idle;
            idle = context;
        }
    }
    return idle;
}

/* Another thread may have been halfway through changing a busy context, so that one is left lying.
 * A writer's changes are all private or in free space, and the child simply never commits them. */
void pool_disown(struct context_pool *pool)
{
    for (struct context *context = pool->contexts, *next; context; context = next) {
        next = context->next;
        context_void_handle(context);
        if (atomic_exchange(&context->state, CONTEXT_RETIRED) & 1)
            context->snapshot.peer.attachment = NULL;
        context->snapshot.peer.slot = NULL;
        context->next = pool->inherited;
        pool->inherited = context;
    }
    pool->contexts = NULL;
}

void pool_free_inherited(struct context_pool *pool)
{
    struct context **link = &pool->inherited;
    while (*link) {
        struct context *context = *link;
        if (context->snapshot.peer.attachment) {
            *link = context->next;
            free_context(context);
        } else {
            link = &context->next;
        }
    }
}
