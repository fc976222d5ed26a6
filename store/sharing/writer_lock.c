#include "store/sharing/writer_lock.h"

#include "store/base/arithmetic.h"
#include "store/os/process.h"

#include <inttypes.h>

#define WAITERS (UINT32_C(1) << 31)
#define ABANDONED (UINT32_C(1) << 30)
#define ABANDONED_FOR (250 * MILLISECOND) /* another thread may be about to carry on */
#define HUNGRY_AFTER (2 * MILLISECOND)
#define YIELD_FOR (5 * MILLISECOND) /* a hungry waiter may have been stopped or killed */
#define DEATH_NOTICED_WITHIN (20 * MILLISECOND)

enum { CALL_NEXT = 1, CALL_HUNGRY = 2 };

static uint32_t number_of(const struct control *control, const struct slot *slot)
{
    return (uint32_t)(slot - control->slots) + 1;
}

static uint32_t holder_in(uint32_t word)
{
    return word & ~(WAITERS | ABANDONED);
}

bool writer_is(const struct control *control, const struct slot *slot)
{
    return holder_in(atomic_load(&control->writer)) == number_of(control, slot);
}

/* Only one is woken. It takes the lock as one that others wait for, or else sees to it that the
 * next is woken; and if it is killed first, they all look again before long. */
static void wake_next(struct control *control)
{
    if (!atomic_load(&control->hungry) || !futex_wake_one(&control->writer, CALL_HUNGRY))
        futex_wake_one(&control->writer, CALL_NEXT);
}

void writer_unlock(struct control *control)
{
    if (atomic_exchange(&control->writer, 0) & WAITERS)
        wake_next(control);
}

void writer_disown(struct control *control, const struct slot *slot)
{
    if (writer_is(control, slot))
        writer_unlock(control);
}

void writer_abandon(struct control *control)
{
    atomic_store(&control->abandoned_at, process_clock());
    atomic_fetch_or(&control->writer, ABANDONED);
}

bool writer_reclaim(struct control *control, const struct slot *slot)
{
    uint32_t word = atomic_load(&control->writer);
    while (holder_in(word) == number_of(control, slot))
        if (atomic_compare_exchange_weak(&control->writer, &word, word & ~ABANDONED))
            return true;
    return false;
}

static bool take_abandoned(struct control *control, uint32_t word, uint32_t me)
{
    return word & ABANDONED &&
           process_clock() - atomic_load(&control->abandoned_at) >= ABANDONED_FOR &&
           atomic_compare_exchange_strong(&control->writer, &word, me | WAITERS);
}

static void stop_being_hungry(struct control *control, uint32_t number)
{
    if (atomic_compare_exchange_strong(&control->hungry, &number, 0))
        futex_wake_all(&control->hungry);
}

/* Without this, a writer in a tight loop would take the lock back before any waiter woke. */
static void yield_to_hungry(struct control *control, uint32_t me)
{
    uint32_t hungry = atomic_load(&control->hungry);
    if (hungry != 0 && hungry != me) {
        futex_wait(&control->hungry, hungry, FUTEX_ANYONE, YIELD_FOR);
        stop_being_hungry(control, hungry);
    }
}

/* `*slept` is set if it may have had a call that others are waiting for. */
static eh_status contend(struct attachment *attachment, uint32_t me,
                         const struct patience *patience, bool *slept)
{
    struct control *control = attachment->control;
    uint64_t began = process_clock(), deadline = process_deadline(patience->seconds);
    for (;;) {
        uint32_t word = atomic_load(&control->writer);
        if (word == 0) {
            yield_to_hungry(control, me);
            if (atomic_compare_exchange_strong(&control->writer, &word,
                                               me | (*slept ? WAITERS : 0)))
                return EH_OK;
            continue;
        }

        /* Without our file locks, a dead holder would pass for a living one. */
        TRY(locks_check(&attachment->locks));
        if (take_abandoned(control, word, me))
            return EH_OK;
        struct slot *holder = &control->slots[(holder_in(word) - 1) % SLOTS];
        if (!patience->holder_lives(attachment, holder))
            continue;
        if (deadline == UINT64_MAX && atomic_load(&holder->thread) == patience->thread &&
            writer_is(control, holder))
            return fail(EH_INVALID, "this thread already has a write transaction on the store, "
                                    "and would wait for itself");
        if (patience->closed(patience->context))
            return fail(EH_CLOSED, "the store was closed");
        uint64_t now = process_clock();
        if (now >= deadline)
            return fail(EH_BUSY,
                        "timed out waiting for the writer lock, which process %" PRId64 " holds",
                        holder->pid);

        if (now - began > HUNGRY_AFTER)
            atomic_compare_exchange_strong(&control->hungry, &(uint32_t){0}, me);
        if (!atomic_compare_exchange_strong(&control->writer, &word, word | WAITERS))
            continue;
        *slept = true;
        uint32_t calls = atomic_load(&control->hungry) == me ? FUTEX_ANYONE : CALL_NEXT;
        if (!futex_wait(&control->writer, word | WAITERS, calls,
                        smaller(deadline - now, DEATH_NOTICED_WITHIN)) &&
            patience->interruptible)
            return fail(EH_INTERRUPTED, "a signal came while waiting for the writer lock");
    }
}

eh_status writer_lock(struct attachment *attachment, struct slot *slot,
                      const struct patience *patience)
{
    struct control *control = attachment->control;
    uint32_t me = number_of(control, slot);
    atomic_store_explicit(&slot->thread, patience->thread, memory_order_relaxed);
    if (likely(atomic_load_explicit(&control->hungry, memory_order_relaxed) == 0 &&
               atomic_compare_exchange_strong(&control->writer, &(uint32_t){0}, me)))
        return EH_OK;

    bool slept = false;
    eh_status status = contend(attachment, me, patience, &slept);
    stop_being_hungry(control, me);
    if (status != EH_OK && slept)
        wake_next(control);
    return status;
}
