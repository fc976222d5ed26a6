#include "store/log/shared_history.h"

#include "store/os/disk.h"
#include "store/sharing/slots.h"

#define FRONT round_up(sizeof(struct control), PAGE)
#define LEAST_ROOM (sizeof(struct history) + 64 * KIB)
#define DISK_LEFT_FOR_DATA (16 * MIB)

static struct control *control_of(const struct snapshot *self)
{
    return self->peer.attachment->control;
}

static struct history *history_at(const struct snapshot *self, uint64_t offset)
{
    return (struct history *)(file_base(&self->peer.attachment->lock_file) + offset);
}

static uint64_t current_offset(const struct snapshot *self)
{
    return atomic_load_explicit(&control_of(self)->history, memory_order_relaxed) * WORD;
}

/* Pairs with the load in snapshot_pin, and comes before any scan of the pins. */
static void publish(struct snapshot *self, uint64_t offset)
{
    atomic_store(&control_of(self)->history, (uint32_t)(offset / WORD));
}

/* ---- Room ---- */

static bool retired_is_free(struct snapshot *self)
{
    struct control *control = control_of(self);
    uint64_t limit = control->retired_at + 1;
    if (control->retired_high && slots_oldest_snapshot(self->peer.attachment, limit) == limit)
        control->retired_high = 0;
    return !control->retired_high;
}

/* The range only widens, and its commit only rises, so this may stop anywhere. */
static void retire_current(struct snapshot *self, uint64_t last_commit)
{
    struct control *control = control_of(self);
    uint64_t offset = current_offset(self);
    if (!offset)
        return;
    control->retired_at = larger(control->retired_at, last_commit);
    control->retired_low = control->retired_high ? smaller(control->retired_low, offset) : offset;
    atomic_signal_fence(memory_order_seq_cst);
    control->retired_high =
        larger(control->retired_high, round_up(history_at(self, offset)->end, PAGE));
}

static eh_status lengthen(struct snapshot *self, uint64_t needed)
{
    struct control *control = control_of(self);
    struct file *file = &self->peer.attachment->lock_file;
    uint64_t old = control->lock_length;
    if (needed <= old)
        return EH_OK;
    uint64_t length = round_up(needed + clamp(needed / 8, 64 * KIB, 4 * MIB), PAGE);
    if (length > control->history_limit || disk_room(file) < length - old + DISK_LEFT_FOR_DATA)
        return EH_FULL;
    struct error before = *error_last();
    eh_status status = file_map(file, length);
    if (status == EH_OK && (status = disk_reserve(file, old, length - old)) != EH_OK)
        disk_truncate(file, old);
    if (status == EH_OK) {
        control->lock_written = larger(control->lock_written, length);
        control->lock_length = length;
    }
    error_restore(&before);
    return status;
}

static void aim(struct replay *replay, uint64_t offset)
{
    const struct snapshot *self = replay->owner;
    const struct control *control = control_of(self);
    replay->view.memory = file_base(&self->peer.attachment->lock_file);
    replay->view.history = history_at(self, offset);
    bool in_the_way = replay->view.history->end < control->retired_high;
    replay->limit = in_the_way ? control->retired_low : control->lock_length;
}

/* One that is being made must go round the current one, whatever the pins say. */
static eh_status make_room(struct replay *replay, uint64_t size)
{
    struct snapshot *self = replay->owner;
    struct control *control = control_of(self);
    struct history *history = replay->view.history;
    uint64_t offset = (uint64_t)((uint8_t *)history - replay->view.memory), end = history->end;
    if (end < control->retired_high && end + size > control->retired_low &&
        !(offset == current_offset(self) && retired_is_free(self)))
        end = control->retired_high;
    TRY(lengthen(self, end + size));
    history->end = end;
    aim(replay, offset);
    return EH_OK;
}

static struct replay replay_into(struct snapshot *self, uint64_t offset, uint64_t upto)
{
    struct replay replay = {
        {.after = self->checkpoint.at.commit, .upto = upto}, .make_room = make_room, .owner = self};
    aim(&replay, offset);
    return replay;
}

/* ---- Making one, and adding to it ---- */

static eh_status extend(struct snapshot *self, uint64_t offset, struct position *at, uint64_t head)
{
    struct log_view log;
    TRY(log_view_of(self->peer.attachment, atomic_load(&control_of(self)->log_length), &log));
    struct replay replay = replay_into(self, offset, at->commit);
    return replay_log(&replay, log, at, head);
}

/* If it fails, the current one stays. */
static eh_status replace(struct snapshot *self, uint64_t head)
{
    struct control *control = control_of(self);
    retired_is_free(self);
    retire_current(self, head);
    bool fits = !control->retired_high || control->retired_low >= FRONT + LEAST_ROOM;
    uint64_t offset = fits ? FRONT : control->retired_high, used = control->lock_written;
    TRY(lengthen(self, offset + LEAST_ROOM));

    struct history *history = history_at(self, offset);
    if (offset < used)
        memset(history, 0, smaller(used - offset, sizeof *history));
    history->first = self->checkpoint.at.commit;
    history->end = offset + sizeof *history;
    struct position at = self->checkpoint.at;
    TRY(extend(self, offset, &at, head));
    publish(self, offset);
    return EH_OK;
}

static void withdraw(struct snapshot *self, uint64_t last_commit)
{
    retire_current(self, last_commit);
    publish(self, 0);
}

eh_status shared_history_add(struct snapshot *self, struct position *at)
{
    struct position next = *at;
    if (unlikely(!current_offset(self)) && at->commit == self->checkpoint.at.commit)
        replace(self, at->commit);
    uint64_t offset = current_offset(self);
    if (likely(offset && extend(self, offset, &next, at->commit + 1) == EH_OK)) {
        *at = next;
        return EH_OK;
    }
    withdraw(self, at->commit);
    struct log_view log;
    struct record record;
    TRY(log_view_of(self->peer.attachment, atomic_load(&control_of(self)->log_length), &log));
    return record_next_published(log, at, &record);
}

eh_status shared_history_end_at(struct snapshot *self, const struct position *at)
{
    TRY(file_map(&self->peer.attachment->lock_file, control_of(self)->lock_length));
    if (current_offset(self)) {
        struct history_view view = replay_into(self, current_offset(self), at->commit).view;
        history_take_back(&view);
        name_history_take_back(&view);
    } else if (at->commit > self->checkpoint.at.commit) {
        replace(self, at->commit);
    }
    return EH_OK;
}

void shared_history_renew(struct snapshot *self)
{
    uint64_t offset = current_offset(self), applied = self->checkpoint.at.commit;
    uint64_t head = self->position.commit;
    if (!retired_is_free(self) && offset)
        return;
    if (head == applied)
        withdraw(self, head);
    else if (!offset || applied - history_at(self, offset)->first >= head - applied)
        replace(self, head);
}

bool shared_history_shrink(struct snapshot *self, uint64_t slack, uint64_t most)
{
    struct control *control = control_of(self);
    uint64_t offset = current_offset(self), old = control->lock_length;
    if (old <= FRONT + slack)
        return true;
    retired_is_free(self);
    uint64_t used = larger(offset ? history_at(self, offset)->end : FRONT, control->retired_high);
    uint64_t wanted = round_up(larger(used, FRONT + slack), PAGE);
    if (wanted == FRONT)
        wanted = sizeof *control;
    uint64_t length = larger(wanted, old - smaller(old, most));
    if (length >= old)
        return true;
    control->lock_length = length;
    if (disk_truncate(&self->peer.attachment->lock_file, length) == EH_OK)
        control->lock_written = length;
    return length == wanted;
}
