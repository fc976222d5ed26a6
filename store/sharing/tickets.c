#include "store/sharing/tickets.h"

#include "store/base/arithmetic.h"

#define VOIDED UINT64_MAX /* in a slot's `ticket` */

static bool raise_to(_Atomic uint64_t *word, uint64_t value)
{
    uint64_t seen = atomic_load(word);
    while (seen < value)
        if (atomic_compare_exchange_weak(word, &seen, value))
            return true;
    return false;
}

/* Pairs with the load in snapshot_pin, and with a sleeper's ticket. */
static void show(struct control *control, uint64_t commit)
{
    if (raise_to(&control->head, commit))
        control_wake_sleepers(control);
}

/* False if they were frozen first. */
static bool grant(struct control *control, uint64_t ticket)
{
    uint64_t seen = atomic_load(&control->granted);
    while (seen >> 1 < ticket)
        if (seen & TICKETS_FROZEN)
            return false;
        else if (atomic_compare_exchange_weak(&control->granted, &seen, ticket << 1))
            break;
    return true;
}

/* The slot is read last: voiding marks it before the granted ticket leaps over its own. */
enum outlook tickets_redeem(struct control *control, struct slot *slot, const struct claim *claim)
{
    uint64_t seen = atomic_load(&control->granted);
    if (seen >> 1 < claim->needs)
        return seen & TICKETS_FROZEN ? CLAIM_FAILED : CLAIM_NEEDS_FLUSH;
    if (!grant(control, claim->ticket) || atomic_load(&slot->ticket) == VOIDED)
        return CLAIM_FAILED;
    show(control, claim->commit);
    return CLAIM_GRANTED;
}

uint64_t tickets_before_flush(const struct control *control)
{
    return atomic_load(&control->written);
}

bool tickets_after_flush(struct control *control, uint64_t ticket)
{
    if (tickets_are_frozen(control) || !grant(control, ticket))
        return false;
    raise_to(&control->flushed, ticket);
    return true;
}

void tickets_freeze(struct control *control, int code)
{
    atomic_store(&control->flush_error, code);
    atomic_fetch_or(&control->granted, TICKETS_FROZEN);
}

/* A ticket from before the last voiding gives too low a number, which errs on the safe side. */
static uint64_t commit_of(const struct control *control, uint64_t ticket)
{
    return ticket - smaller(ticket, atomic_load(&control->voided));
}

uint64_t tickets_last_written(const struct control *control)
{
    return commit_of(control, atomic_load(&control->written));
}

uint64_t tickets_last_flushed(const struct control *control)
{
    return commit_of(control, atomic_load(&control->flushed));
}

/* Release: pairs with tickets_before_flush, whose flush must find the record. */
void tickets_issue(struct control *control, bool durable)
{
    uint64_t ticket = atomic_load_explicit(&control->written, memory_order_relaxed) + 1;
    if (durable)
        control->owed = ticket;
    atomic_store_explicit(&control->written, ticket, memory_order_release);
}

/* The writer lock orders this store before the next holder's look at the slots. */
struct claim tickets_claim(const struct control *control, struct slot *slot, bool is_own)
{
    uint64_t ticket = atomic_load(&control->written);
    atomic_store_explicit(&slot->ticket, ticket, memory_order_relaxed);
    return (struct claim){commit_of(control, ticket), ticket, smaller(control->owed, ticket),
                          is_own};
}

void tickets_show_granted(struct control *control)
{
    show(control, commit_of(control, atomic_load(&control->granted) >> 1));
}

void tickets_void(struct control *control)
{
    if (!tickets_are_frozen(control))
        return;
    uint64_t granted = atomic_load(&control->granted) >> 1;
    uint64_t written = atomic_load(&control->written);
    tickets_show_granted(control);
    for (uint64_t i = 0; i < smaller(atomic_load(&control->slot_count), SLOTS); i++)
        if (atomic_load(&control->slots[i].ticket) > granted)
            atomic_store(&control->slots[i].ticket, VOIDED);
    atomic_store(&control->voided, written - atomic_load(&control->head));
    atomic_store(&control->granted, written << 1);
}
