#include "store/sharing/slots.h"

#include "store/base/arithmetic.h"
#include "store/os/process.h"
#include "store/sharing/writer_lock.h"

#include <stdio.h>

static uint64_t slot_byte(const struct attachment *attachment, const struct slot *slot)
{
    return RANGE_SLOTS + (uint64_t)(slot - attachment->control->slots);
}

static uint32_t slots_used(const struct control *control)
{
    return (uint32_t)smaller(atomic_load(&control->slot_count), SLOTS);
}

static void vacate(struct control *control, struct slot *slot)
{
    writer_disown(control, slot);
    atomic_store(&slot->snapshot_pin, 0);
    atomic_store(&slot->index_pin, 0);
    atomic_store(&slot->owner, 0);
}

/* With the process locked, since threads share their file locks and would all get the same byte.
 * Rubbish that a power cut left in a slot passes for a dead owner's. */
static eh_status seize(struct attachment *attachment, struct slot *slot)
{
    if (atomic_load(&slot->owner) == attachment->token)
        return EH_BUSY;
    TRY(locks_take(&attachment->locks, LOCK_EXCLUSIVE, slot_byte(attachment, slot), 1));
    vacate(attachment->control, slot);
    return EH_OK;
}

static eh_status seize_any(struct attachment *attachment, struct slot **slot)
{
    struct control *control = attachment->control;
    uint32_t used = slots_used(control);
    eh_status status = EH_BUSY;
    for (uint32_t i = 0; i < used && status == EH_BUSY; i++) {
        *slot = &control->slots[i];
        if (atomic_load(&(*slot)->owner) == 0)
            status = seize(attachment, *slot);
    }
    /* Asking after the dead costs a system call each, so do it only as the table fills. */
    uint32_t first = used % 64 == 0 ? 0 : used;
    for (uint32_t step = 0; step < SLOTS && status == EH_BUSY; step++) {
        *slot = &control->slots[(first + step) % SLOTS];
        /* A dead writer's slot is left to the next writer. A reader that was stopped while it
         * cleared that one would pass for the holder of the lock. */
        if (!writer_is(control, *slot))
            status = seize(attachment, *slot);
    }
    return status;
}

eh_status slot_claim(struct attachment *attachment, struct slot **result)
{
    struct control *control = attachment->control;
    process_lock();
    struct slot *slot = NULL;
    eh_status status = seize_any(attachment, &slot);
    if (status == EH_OK) {
        slot->pid = process_id();
        snprintf(slot->command, sizeof slot->command, "%s", program_invocation_short_name);
        atomic_store(&slot->owner, attachment->token);
        uint32_t needed = (uint32_t)(slot - control->slots) + 1;
        uint32_t count = atomic_load(&control->slot_count);
        while (count < needed &&
               !atomic_compare_exchange_weak(&control->slot_count, &count, needed))
            continue;
    }
    process_unlock();
    *result = status == EH_OK ? slot : NULL;
    if (status == EH_BUSY)
        return fail(EH_BUSY, "the store already has %d transactions, its limit", SLOTS);
    return status;
}

void slot_release(struct attachment *attachment, struct slot *slot)
{
    process_lock();
    if (atomic_load(&slot->owner) == attachment->token)
        vacate(attachment->control, slot);
    locks_drop(&attachment->locks, slot_byte(attachment, slot), 1);
    process_unlock();
}

bool slot_is_live(struct attachment *attachment, struct slot *slot)
{
    process_lock();
    bool dead = seize(attachment, slot) == EH_OK;
    if (dead)
        locks_drop(&attachment->locks, slot_byte(attachment, slot), 1);
    process_unlock();
    return !dead;
}

bool slots_know(struct attachment *attachment, uint64_t token)
{
    struct control *control = attachment->control;
    for (uint32_t i = 0, used = slots_used(control); i < used; i++)
        if (atomic_load(&control->slots[i].owner) == token &&
            slot_is_live(attachment, &control->slots[i]))
            return true;
    return false;
}

/* The loads below pair with the sequentially consistent stores of the pins: see snapshot.h. */

uint64_t slots_oldest_snapshot(struct attachment *attachment, uint64_t limit)
{
    struct control *control = attachment->control;
    for (uint32_t i = 0, used = slots_used(control); i < used; i++) {
        struct slot *slot = &control->slots[i];
        uint64_t pin = atomic_load(&slot->snapshot_pin);
        if (pin != 0 && pin - 1 < limit && slot_is_live(attachment, slot))
            limit = pin - 1;
    }
    return locks_lowest(&attachment->locks, RANGE_SNAPSHOTS, limit);
}

bool slots_pin_other_lookup(struct attachment *attachment, uint64_t id)
{
    struct control *control = attachment->control;
    for (uint32_t i = 0, used = slots_used(control); i < used; i++) {
        struct slot *slot = &control->slots[i];
        uint64_t pin = atomic_load(&slot->index_pin);
        if (pin != 0 && pin - 1 != id && slot_is_live(attachment, slot))
            return true;
    }
    return locks_held_except(&attachment->locks, RANGE_INDEX_PINS, id);
}
