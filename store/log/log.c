#include "store/log/log.h"

#include "store/sharing/slots.h"

#define SEGMENT_MIN (256 * KIB)
#define RESERVE_MAX (64 * MIB)

void log_rewind(struct position *position)
{
    position->offset = position->segment_start = 0;
    position->segment_end = SEGMENT_MIN;
}

uint64_t log_reserve_for(uint64_t heap_size)
{
    return SEGMENT_MIN + round_down(smaller(heap_size / 16, RESERVE_MAX), 64 * KIB);
}

static uint64_t length_of(const struct snapshot *self)
{
    return atomic_load(&self->peer.attachment->control->log_length);
}

eh_status log_grow(struct snapshot *self, uint64_t length)
{
    struct attachment *attachment = self->peer.attachment;
    uint64_t old = length_of(self);
    TRY(file_map(&attachment->log, larger(length, old)));
    if (length <= old)
        return EH_OK;
    eh_status status = disk_reserve(&attachment->log, old, length - old);
    if (status == EH_OK)
        atomic_store(&attachment->control->log_length, length);
    return status;
}

bool log_past_is_free(struct snapshot *self)
{
    uint64_t commit = self->checkpoint.at.commit;
    return slots_oldest_snapshot(self->peer.attachment, commit) == commit;
}

static int by_offset(const void *left, const void *right)
{
    uint64_t a = ((const struct extent *)left)->offset, b = ((const struct extent *)right)->offset;
    return (a > b) - (a < b);
}

/* The segments that hold the commits of a view, from the last back to the checkpoint's. */
struct segments {
    struct history_view view;
    bool ended;
};

static bool next_segment(const struct snapshot *self, struct segments *rest, struct extent *segment)
{
    if (rest->ended)
        return false;
    const struct position *first = &self->checkpoint.at;
    rest->ended = !replayed_segment(&rest->view, segment);
    if (rest->ended)
        *segment = (struct extent){first->segment_start, first->segment_end - first->segment_start};
    return true;
}

static eh_status find_gap(struct snapshot *self, struct extent *gap)
{
    ARRAY(struct extent) live = {0};
    struct segments rest = {self->txn.committed, false};
    for (struct extent segment; next_segment(self, &rest, &segment);) {
        if (!array_push(&live, segment)) {
            array_free(&live);
            return fail_memory();
        }
    }
    qsort(live.items, live.count, sizeof *live.items, by_offset);

    gap->offset = log_past_is_free(self) ? 0 : round_up(length_of(self), PAGE);
    for (size_t i = 0; i < live.count && gap->offset + gap->size > live.items[i].offset; i++)
        gap->offset = larger(gap->offset, live.items[i].offset + live.items[i].size);
    array_free(&live);
    return EH_OK;
}

eh_status log_make_room(struct snapshot *self, uint64_t size, struct extent *segment)
{
    const struct position *head = &self->position;
    uint64_t needed = size + sizeof(struct jump);
    *segment = (struct extent){0};
    if (likely(head->offset + needed <= head->segment_end))
        return log_grow(self, head->segment_end);

    uint64_t unapplied = head->logged - self->checkpoint.at.logged;
    segment->size = round_up(larger(needed, clamp(unapplied / 8, SEGMENT_MIN, SEGMENT_MAX)), PAGE);
    TRY(find_gap(self, segment));
    return log_grow(self, segment->offset + segment->size);
}

static void note_unflushed(struct snapshot *self, uint64_t offset, uint64_t size)
{
    struct control *control = self->peer.attachment->control;
    control->unflushed_low =
        control->unflushed_high ? smaller(control->unflushed_low, offset) : offset;
    control->unflushed_high = larger(control->unflushed_high, offset + size);
}

static void put(struct snapshot *self, uint64_t offset, const void *data, uint64_t size)
{
    note_unflushed(self, offset, size);
    disk_write(&self->peer.attachment->log, offset, data, size);
}

static uint64_t seal(struct snapshot *self, struct record_header *record, uint64_t chain)
{
    record->salt = self->salt++;
    record->checksum = record_checksum(record, chain);
    return record->checksum;
}

/* The first write to a reserved block also changes the file system's own records, which makes its
 * flush much slower. Pay for that once for the whole segment. */
static void write_ahead(struct snapshot *self, uint64_t from, uint64_t end)
{
    struct control *control = self->peer.attachment->control;
    from = larger(from, control->log_written);
    if (!self->peer.attachment->sync || self->peer.attachment->log.pmem || from >= end)
        return;
    put(self, from, NULL, end - from);
    control->log_written = end;
}

void log_write(struct snapshot *self, struct record_header *record, struct extent segment)
{
    uint64_t chain = self->position.chain, offset = self->position.offset;
    if (segment.size) {
        struct jump jump = {{.size = sizeof jump}, segment};
        chain = seal(self, &jump.header, chain);
        put(self, offset, &jump, sizeof jump);
        offset = segment.offset;
        write_ahead(self, offset + record->size, segment.offset + segment.size);
    }
    seal(self, record, chain);
    put(self, offset, record, record->size);
}

struct extent log_unflushed(const struct snapshot *self)
{
    const struct control *control = self->peer.attachment->control;
    uint64_t high = control->unflushed_high, low = smaller(control->unflushed_low, high);
    return (struct extent){low, high - low};
}

void log_note_flushed(struct snapshot *self)
{
    self->peer.attachment->control->unflushed_high = 0;
}

eh_status log_touch(struct snapshot *self, uint64_t since)
{
    struct file *log = &self->peer.attachment->log;
    TRY(file_map(log, length_of(self)));
    struct segments rest = {self->txn.committed, false};
    uint64_t end = self->position.offset + sizeof(struct record_header);
    for (struct extent segment; rest.view.upto >= since && next_segment(self, &rest, &segment);) {
        uint64_t start = rest.ended ? self->checkpoint.at.offset : segment.offset;
        end = smaller(end, smaller(segment.offset + segment.size, length_of(self)));
        note_unflushed(self, start, end - start);
        disk_touch(log, start, end - start);
        end = UINT64_MAX;
    }
    return EH_OK;
}

eh_status log_void(struct snapshot *self)
{
    struct attachment *attachment = self->peer.attachment;
    const struct position *head = &self->position;
    uint64_t length = larger(length_of(self), head->segment_end);
    TRY(disk_fill(&attachment->log, 0, length));
    TRY(file_map(&attachment->log, length));
    atomic_store(&attachment->control->log_length, length);
    put(self, head->offset, NULL, sizeof(struct record_header));
    return log_touch(self, 0);
}

bool log_shrink(struct snapshot *self, uint64_t length, uint64_t most)
{
    struct control *control = self->peer.attachment->control;
    struct segments rest = {self->txn.committed, false};
    for (struct extent segment; next_segment(self, &rest, &segment);)
        length = larger(length, segment.offset + segment.size);
    if (length >= length_of(self) || !log_past_is_free(self))
        return true;
    bool all = length_of(self) - length <= most;
    length = all ? length : length_of(self) - most;
    atomic_store(&control->log_length, length);
    control->log_written = smaller(control->log_written, length);
    control->unflushed_high = smaller(control->unflushed_high, length);
    disk_truncate(&self->peer.attachment->log, length);
    return all;
}
