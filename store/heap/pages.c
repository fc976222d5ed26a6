#include "store/heap/pages.h"

#include "store/os/disk.h"

static eh_status reserve(struct txn *txn, uint64_t offset, uint64_t size)
{
    return pages_note_room(txn, disk_reserve(&txn->attachment->heap, offset, size));
}

void pages_cut_file(struct txn *txn)
{
    struct attachment *attachment = txn->attachment;
    uint64_t size = txn->committed_size, length = attachment->control->heap_length;
    if (length <= size || locks_conflict_end(file_fd(&attachment->heap), size, length - size))
        return;
    attachment->control->heap_length = size;
    disk_truncate(&attachment->heap, size);
}

static bool unit_is_free(struct txn *txn, uint64_t at, uint64_t unit)
{
    uint64_t end = at + unit;
    while (end <= txn->committed_size && at < end &&
           chunk_is_reusable(txn, at, chunk_read(txn, at)))
        at += CHUNK;
    return at == end;
}

eh_status pages_fill_holes(struct txn *txn)
{
    const struct file *heap = &txn->attachment->heap;
    if (txn->failure || disk_is_reserved(heap, 0, txn->attachment->control->heap_length))
        return EH_OK;
    /* What the file has grown ahead by is taken to be reserved, and may not be. */
    pages_cut_file(txn);
    uint64_t length = txn->attachment->control->heap_length, unit = hole_unit(heap), start = 0;
    eh_status status = EH_OK;
    for (uint64_t at = 0; start < length && status == EH_OK && !txn->failure; at += unit) {
        if (at < length && !unit_is_free(txn, at, unit))
            continue;
        if (at > start)
            status = disk_fill(heap, start, smaller(at, length) - start);
        start = at + unit;
    }
    /* Damage is for the transaction that meets it to report. */
    txn->failure = EH_OK;
    if (status == EH_OK)
        return EH_OK;
    return fail(status, "the heap has holes that must be filled before it is written: %s",
                eh_last_message());
}

/* The file grows ahead of the heap, by an eighth, when the disk has room for that. */
static eh_status extend(struct txn *txn, uint64_t size)
{
    struct attachment *attachment = txn->attachment;
    uint64_t length = attachment->control->heap_length;
    if (size > length) {
        uint64_t ample = round_up(size + clamp(size / 8, 256 * KIB, 64 * MIB), CHUNK);
        if (disk_reserve(&attachment->heap, length, ample - length) == EH_OK) {
            attachment->control->tight = false;
        } else {
            /* A refused reservation may still have taken all that was left. */
            disk_truncate(&attachment->heap, length);
            TRY(reserve(txn, length, size - length));
            ample = size;
        }
        attachment->control->heap_length = ample;
    }
    return txn_map_heap(txn, size);
}

/* `fd` is the heap's, on which pins are locks: see os/pin.h. */
static eh_status add_table(struct txn *txn, int fd, unsigned table)
{
    uint64_t at = txn->tally.heap_size, size = chunk_table_size(table);
    for (uint64_t end; (end = locks_conflict_end(fd, at, size));)
        at = round_up(end, CHUNK);
    if (chunk_table_of(at + size - 1) > table)
        return fail(EH_BUSY, "the heap cannot grow past a pin on an aborted object");
    TRY(extend(txn, at + size));
    chunk_table_place(txn, table, at);
    return txn->failure;
}

/* The first run of `size` bytes. Past the end of the heap, everything is free. */
static uint64_t first_run(struct txn *txn, uint64_t from, uint64_t size, bool whole)
{
    uint64_t start = larger(whole ? round_up(from, CHUNK) : from, CHUNK);
    for (uint64_t at = round_down(start, CHUNK); at < txn->tally.heap_size; at += CHUNK) {
        if (start + size <= at)
            break;
        unsigned blocked = ~chunk_reusable_pages(txn, at, chunk_read(txn, at)) & ALL_PAGES;
        if (blocked == ALL_PAGES && start >= at) {
            start = at + CHUNK;
            continue;
        }
        for (; blocked; blocked &= blocked - 1) {
            uint64_t page = at + lowest_bit(blocked) * PAGE;
            if (page >= start && page < start + size)
                start = whole ? at + CHUNK : page + PAGE;
        }
    }
    return start;
}

/* Moves `*at` to the first run that is free, has no pin, and has its place in the tables. */
static eh_status find_run(struct txn *txn, uint64_t *at, uint64_t size, bool whole)
{
    int fd = file_fd(&txn->attachment->heap);
    if (fd < 0)
        return fail_system(EBADF, "cannot use the file 'heap'");
    for (;;) {
        *at = first_run(txn, *at, size, whole);
        TRY(txn->failure);
        if (!range_fits(*at, size, HEAP_MAX))
            return fail(EH_FULL, "the heap has reached its limit of 16 TiB");
        uint64_t pin_end = locks_conflict_end(fd, *at, size);
        unsigned table = chunk_table_missing(txn, *at + size);
        if (pin_end)
            *at = round_up(pin_end, PAGE);
        else if (table)
            TRY(add_table(txn, fd, table));
        else
            return EH_OK;
    }
}

/* Free units inside the heap may have been given back to the file system. If that has no room for
 * one, a run further on may still have its space. */
eh_status pages_find(struct txn *txn, uint64_t *from, uint64_t count, bool whole)
{
    const struct file *heap = &txn->attachment->heap;
    uint64_t size = count * PAGE, unit = hole_unit(heap), at = *from;
    for (eh_status status = EH_OK;;) {
        TRY(find_run(txn, &at, size, whole));
        if (at >= txn->tally.heap_size)
            break;
        uint64_t start = round_down(at, unit);
        uint64_t length = smaller(round_up(at + size, unit), txn->tally.heap_size) - start;
        if (status == EH_FULL ? disk_is_reserved(heap, start, length)
                              : (status = reserve(txn, start, length)) == EH_OK)
            break;
        if (status != EH_FULL)
            return status;
        at = smaller(start + unit, txn->tally.heap_size);
    }
    uint64_t end = round_up(at + size, CHUNK);
    if (end > txn->tally.heap_size)
        TRY(extend(txn, end));
    *from = at;
    return EH_OK;
}

/* Gives the bytes that it punched, or tried to. */
static uint64_t punch(struct txn *txn, uint64_t start, uint64_t end)
{
    const struct file *heap = &txn->attachment->heap;
    uint64_t unit = hole_unit(heap);
    start = round_up(start, unit);
    end = round_down(end, unit);
    if (end < start + PUNCH_MIN)
        return 0;
    /* Pins are rare: where there is one, go unit by unit. */
    int fd = file_fd(heap);
    uint64_t step = locks_conflict_end(fd, start, end - start) ? unit : end - start;
    for (uint64_t at = start; at < end; at += step)
        if (!locks_conflict_end(fd, at, step))
            disk_punch(heap, at, step);
    return end - start;
}

bool pages_give_back(struct txn *txn, uint64_t *from, uint64_t most)
{
    uint64_t unit = hole_unit(&txn->attachment->heap), end = txn->tally.heap_size, given = 0;
    uint64_t start = larger(*from, CHUNK);
    for (uint64_t at = start; at < end; at += CHUNK) {
        if (at % unit == 0 && given + (at - start) >= most && (given += punch(txn, start, at))) {
            *from = at;
            return false;
        }
        bool reusable = chunk_is_reusable(txn, at, chunk_read(txn, at));
        if (txn->failure)
            return false;
        if (!reusable) {
            given += punch(txn, start, at);
            start = at + CHUNK;
        }
    }
    punch(txn, start, end);
    *from = 0;
    return true;
}
