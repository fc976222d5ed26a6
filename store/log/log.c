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

static eh_status find_gap(struct snapshot *self, struct extent *gap)
{
    size_t count = self->segments.count;
    struct extent *live = malloc(count * sizeof *live);
    if (!live)
        return fail_memory();
    memcpy(live, self->segments.items, count * sizeof *live);
    qsort(live, count, sizeof *live, by_offset);

    gap->offset = log_past_is_free(self) ? 0 : round_up(length_of(self), PAGE);
    for (size_t i = 0; i < count && gap->offset + gap->size > live[i].offset; i++)
        gap->offset = larger(gap->offset, live[i].offset + live[i].size);
    free(live);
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

static void put(struct snapshot *self, uint64_t offset, const void *data, uint64_t size)
{
    struct control *control = self->peer.attachment->control;
    control->unflushed_low =
        control->unflushed_high ? smaller(control->unflushed_low, offset) : offset;
    control->unflushed_high = larger(control->unflushed_high, offset + size);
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

eh_status log_flush(struct snapshot *self, enum flush_site site)
{
    struct attachment *attachment = self->peer.attachment;
    struct control *control = attachment->control;
    TRY(file_map(&attachment->log, control->unflushed_high));
    TRY(disk_flush(&attachment->log, control->unflushed_low,
                   control->unflushed_high - control->unflushed_low, site));
    control->unflushed_high = control->unflushed_low = 0;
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
    disk_write(&attachment->log, head->offset, NULL, sizeof(struct record_header));

    struct flush flush = {.file = &attachment->log, .site = FLUSH_VOIDED};
    for (size_t i = 0; i < self->segments.count; i++) {
        struct extent segment = self->segments.items[i];
        uint64_t start = i == 0 ? self->checkpoint.at.offset : segment.offset;
        uint64_t end = i + 1 == self->segments.count
                           ? head->offset + sizeof(struct record_header)
                           : smaller(segment.offset + segment.size, length);
        disk_touch(&attachment->log, start, end - start);
        disk_flush_add(&flush, start, end - start);
    }
    TRY(disk_flush_finish(&flush));
    attachment->control->unflushed_high = attachment->control->unflushed_low = 0;
    return EH_OK;
}

void log_shrink(struct snapshot *self, uint64_t length)
{
    struct control *control = self->peer.attachment->control;
    for (size_t i = 0; i < self->segments.count; i++)
        length = larger(length, self->segments.items[i].offset + self->segments.items[i].size);
    if (length >= length_of(self) || !log_past_is_free(self))
        return;
    atomic_store(&control->log_length, length);
    control->log_written = smaller(control->log_written, length);
    control->unflushed_high = smaller(control->unflushed_high, length);
    disk_truncate(&self->peer.attachment->log, length);
}
