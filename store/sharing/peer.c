#include "store/sharing/peer.h"

#include "store/base/arithmetic.h"
#include "store/os/process.h"
#include "store/sharing/slots.h"
#include "store/sharing/writer_lock.h"

eh_status peer_join(struct peer *self, struct attachment *attachment)
{
    self->attachment = attachment;
    if (attachment->control)
        return slot_claim(attachment, &self->slot);
    return locks_open(&self->locks, &attachment->log, directory_fd(&attachment->directory), false);
}

void peer_leave(struct peer *self)
{
    locks_close(&self->locks);
    file_close(&self->lock_file);
    if (self->slot)
        slot_release(self->attachment, self->slot);
}

eh_status peer_recheck_slowly(struct peer *self, bool writing)
{
    uint64_t tick = process_tick();
    bool own = peer_has_slot(self);
    if (own && !writing && tick == self->checked_at)
        return EH_OK;
    TRY(locks_check(&self->attachment->locks));
    self->checked_at = tick;
    return own ? EH_OK : refuse_overwritten(self->attachment);
}

const struct control *peer_control(struct peer *self)
{
    if (self->slot)
        return self->attachment->control;
    if (!lock_file_is_live(&self->locks, &self->lock_file) ||
        file_map(&self->lock_file, CONTROL_LEAST) != EH_OK)
        return NULL;
    return (const void *)file_base(&self->lock_file);
}

/* It only looks, so that a guest can do it too. What it reads may be changing. */
eh_status peer_next(struct peer *self, uint64_t *cursor, eh_peer *peer)
{
    const struct attachment *attachment = self->attachment;
    const struct control *control = peer_control(self);
    while (control && *cursor < smaller(atomic_load(&control->slot_count), SLOTS)) {
        uint64_t number = (*cursor)++;
        const struct slot *slot = &control->slots[number];
        if (!atomic_load(&slot->owner) || !locks_held(&attachment->locks, RANGE_SLOTS + number, 1))
            continue;
        uint64_t pin = atomic_load(&slot->snapshot_pin);
        *peer =
            (eh_peer){.pid = slot->pid, .reading = pin != 0, .writing = writer_is(control, slot)};
        memcpy(peer->command, slot->command, sizeof peer->command - 1);
        peer->commit_number = pin ? pin - 1 : peer->writing ? atomic_load(&control->head) : 0;
        return EH_OK;
    }
    return EH_END;
}

eh_status peer_lock_range(struct peer *self, uint64_t start, uint64_t size)
{
    eh_status status = locks_take(&self->locks, LOCK_SHARED, start, size);
    return status == EH_BUSY ? fail(EH_BUSY, "another program has locked the file 'log'") : status;
}

/* Sequentially consistent: pairs with the rise of the epoch and the scan in index_begin. */
eh_status peer_pin_lookup(struct peer *self, uint64_t id)
{
    if (!self->slot)
        return peer_lock_range(self, RANGE_INDEX_PINS + id % RANGE_SPAN, 1);
    atomic_store(&self->slot->index_pin, id + 1);
    return EH_OK;
}

void peer_unpin_lookup(struct peer *self)
{
    if (self->slot)
        atomic_store_explicit(&self->slot->index_pin, 0, memory_order_release);
    else
        locks_drop(&self->locks, RANGE_INDEX_PINS, RANGE_SPAN);
}
