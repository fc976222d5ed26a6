#include "store/log/flush.h"

#include "store/log/log.h"
#include "store/os/process.h"

uint64_t flush_patience = 50 * MILLISECOND;

/* In the control's `turn`, above which is a count of turns. */
enum { TAKEN = 1, AWAITED = 2, NEXT_TURN = 4 };

static eh_status refuse_frozen(const struct control *control)
{
    return fail_system(atomic_load(&control->flush_error), "cannot flush 'log'");
}

/* If the program has closed that descriptor, the mapping still serves. */
static eh_status flush_whole(struct attachment *attachment, enum flush_site site)
{
    int fd = file_fd(attachment->locks.file);
    if (likely(fd >= 0))
        return disk_flush_data(fd, attachment->log.name, site);
    TRY(file_map(&attachment->log, atomic_load(&attachment->control->log_length)));
    return disk_flush_mapping(&attachment->log, site);
}

/* `size` is 0 for the whole file. */
static eh_status flush(struct attachment *attachment, struct extent range, enum flush_site site)
{
    struct control *control = attachment->control;
    int cancel = process_defer_cancel();
    pthread_mutex_lock(&attachment->flushing);
    uint64_t ticket = attachment->hears_failures ? tickets_before_flush(control) : 0;
    eh_status status = range.size ? disk_flush(&attachment->log, range.offset, range.size, site)
                                  : flush_whole(attachment, site);
    if (unlikely(status != EH_OK))
        tickets_freeze(control, status == EH_NO_MEMORY ? ENOMEM : error_last()->code);
    else if (unlikely(!tickets_after_flush(control, ticket)))
        status = refuse_frozen(control);
    pthread_mutex_unlock(&attachment->flushing);
    process_allow_cancel(cancel);
    return status;
}

eh_status flush_log(struct attachment *attachment, enum flush_site site)
{
    return flush(attachment, (struct extent){0}, site);
}

eh_status flush_log_and_show(struct snapshot *self, enum flush_site site)
{
    struct attachment *attachment = self->peer.attachment;
    struct control *control = attachment->control;
    struct extent range = log_unflushed(self);
    if (range.size) {
        TRY(flush_prepare(self));
        TRY(file_map(&attachment->log, range.offset + range.size));
        TRY(flush(attachment, attachment->log.pmem ? range : (struct extent){0}, site));
    }
    if (unlikely(tickets_are_frozen(control)))
        return refuse_frozen(control);
    log_note_flushed(self);
    tickets_show_granted(control);
    return EH_OK;
}

eh_status flush_prepare(struct snapshot *self)
{
    struct attachment *attachment = self->peer.attachment;
    if (likely(attachment->hears_failures))
        return EH_OK;
    uint64_t flushed = tickets_last_flushed(attachment->control);
    if (flushed < self->position.commit)
        TRY(log_touch(self, flushed));
    attachment->hears_failures = true;
    return EH_OK;
}

/* ---- Taking turns ---- */

static void take_turn(struct attachment *attachment, uint32_t seen)
{
    _Atomic uint32_t *turn = &attachment->control->turn;
    uint32_t mine = (seen + NEXT_TURN) | TAKEN;
    if (!atomic_compare_exchange_strong(turn, &seen, mine))
        return;
    flush_log(attachment, FLUSH_COMMIT);
    for (seen = mine; (seen | AWAITED) == (mine | AWAITED);)
        if (atomic_compare_exchange_weak(turn, &seen, mine & ~(uint32_t)(TAKEN | AWAITED)))
            break;
    if (seen & AWAITED)
        futex_wake_all(turn);
}

/* The turn is read before the claim, so one that ends in between is not slept on. */
eh_status flush_await(struct snapshot *self)
{
    struct attachment *attachment = self->peer.attachment;
    struct control *control = attachment->control;
    uint32_t watched = 0;
    for (uint64_t deadline = 0; likely(peer_has_slot(&self->peer));) {
        uint32_t seen = atomic_load(&control->turn);
        enum outlook outlook = tickets_redeem(control, self->peer.slot, &self->claim);
        if (outlook != CLAIM_NEEDS_FLUSH)
            return outlook == CLAIM_GRANTED ? EH_OK : refuse_frozen(control);
        uint64_t now = seen & TAKEN ? process_clock() : UINT64_MAX;
        if (seen & TAKEN && (seen | AWAITED) != watched) {
            watched = seen | AWAITED;
            deadline = now + flush_patience;
        }
        if (now >= deadline)
            take_turn(attachment, seen);
        else if (atomic_compare_exchange_strong(&control->turn, &seen, watched))
            futex_wait(&control->turn, watched, FUTEX_ANYONE, deadline - now);
    }
    return refuse_overwritten(attachment);
}
