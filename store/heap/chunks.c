#include "store/heap/chunks.h"

#include "store/heap/allocator.h"
#include "store/heap/words.h"
#include "store/os/disk.h"

#define FIRST_TABLE_CHUNKS (PAGE / WORD)

static uint64_t pack(struct chunk chunk)
{
    return chunk.pages | (uint64_t)chunk.anchors << 16 | (uint64_t)(chunk.granules & 0xfff) << 32 |
           (uint64_t)chunk.hole << 44 | (uint64_t)chunk.use << 56;
}

static struct chunk unpack(uint64_t word)
{
    return (struct chunk){word & 0xffff, word >> 16 & 0xffff, word >> 32 & 0xfff,
                          word >> 44 & 0xfff, (enum chunk_use)(word >> 56)};
}

static const struct chunk own_chunk = {.pages = ALL_PAGES, .use = CHUNK_OWN};

void chunks_format(uint8_t *first_chunk)
{
    word_store(first_chunk, TABLE_DIRECTORY_AT, FIRST_TABLE_AT);
    word_store(first_chunk, FIRST_TABLE_AT, pack(own_chunk));
}

static unsigned table_of(uint64_t at)
{
    return floor_log2(at / CHUNK / FIRST_TABLE_CHUNKS + 1);
}

static uint64_t table_at(struct txn *txn, unsigned table)
{
    return word_read(txn, TABLE_DIRECTORY_AT + table * WORD);
}

static uint64_t table_size(unsigned table)
{
    return round_up(PAGE << table, CHUNK);
}

static uint64_t word_of(struct txn *txn, uint64_t at)
{
    unsigned table = table_of(at);
    uint64_t first = FIRST_TABLE_CHUNKS * ((UINT64_C(1) << table) - 1);
    uint64_t start = table_at(txn, table);
    if (unlikely(start < PAGE))
        txn_damaged(txn, "a table of the allocator is missing", at);
    return start + (at / CHUNK - first) * WORD;
}

struct chunk chunk_read(struct txn *txn, uint64_t at)
{
    return unpack(word_read(txn, word_of(txn, at)));
}

void chunk_write(struct txn *txn, uint64_t at, struct chunk chunk)
{
    word_write(txn, word_of(txn, at), pack(chunk));
}

unsigned chunk_reusable_pages(struct txn *txn, uint64_t at, struct chunk chunk)
{
    if (chunk.pages == ALL_PAGES)
        return 0;
    return ~(chunk.pages | (unsigned)words_held(txn, word_of(txn, at))) & ALL_PAGES;
}

bool chunk_is_reusable(struct txn *txn, uint64_t at, struct chunk chunk)
{
    return chunk.pages == 0 && chunk_reusable_pages(txn, at, chunk) == ALL_PAGES;
}

bool chunk_holds_table(struct txn *txn, uint64_t at)
{
    for (unsigned table = 1; table <= table_of(HEAP_MAX) && table_at(txn, table); table++)
        if (at - table_at(txn, table) < table_size(table))
            return true;
    return at == 0;
}

unsigned pages_in_chunk(uint64_t chunk_at, uint64_t start, uint64_t end)
{
    start = larger(start, chunk_at);
    end = smaller(end, chunk_at + CHUNK);
    return (unsigned)bit_range((start - chunk_at) / PAGE, (end - start) / PAGE);
}

static eh_status reserve(struct txn *txn, uint64_t offset, uint64_t size)
{
    eh_status status = disk_reserve(&txn->attachment->heap, offset, size);
    if (status == EH_FULL)
        txn->attachment->control->tight = true;
    return status;
}

void chunks_cut_file(struct txn *txn)
{
    struct attachment *attachment = txn->attachment;
    uint64_t size = txn->position.heap_size, length = attachment->control->heap_length;
    if (length <= size || lease_conflict_end(file_fd(&attachment->heap), size, length - size))
        return;
    attachment->control->heap_length = size;
    disk_truncate(&attachment->heap, size);
}

static bool unit_is_free(struct txn *txn, uint64_t at, uint64_t unit)
{
    uint64_t end = at + unit;
    while (end <= txn->position.heap_size && at < end &&
           chunk_is_reusable(txn, at, chunk_read(txn, at)))
        at += CHUNK;
    return at == end;
}

eh_status chunks_fill_holes(struct txn *txn)
{
    const struct file *heap = &txn->attachment->heap;
    if (txn->failure || disk_is_reserved(heap, 0, txn->attachment->control->heap_length))
        return EH_OK;
    /* What the file has grown ahead by is taken to be reserved, and may not be. */
    chunks_cut_file(txn);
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
    TRY(file_map(&attachment->heap, size));
    txn_find_heap(txn);
    txn_set_heap_size(txn, size);
    return EH_OK;
}

/* `fd` is the heap's, on which pins are locks: see pin.h. */
static eh_status add_table(struct txn *txn, int fd, unsigned table)
{
    uint64_t at = txn->tally.heap_size, size = table_size(table);
    for (uint64_t end; (end = lease_conflict_end(fd, at, size));)
        at = round_up(end, CHUNK);
    if (table_of(at + size - 1) > table)
        return fail(EH_BUSY, "the heap cannot grow past a pin on an aborted object");
    TRY(extend(txn, at + size));

    memset(txn->heap + at, 0, size);
    allocator_note_written(txn, at, size);
    word_write(txn, TABLE_DIRECTORY_AT + table * WORD, at);
    for (uint64_t chunk = at; chunk < at + size; chunk += CHUNK)
        chunk_write(txn, chunk, own_chunk);
    return txn->failure;
}

/* The first table that a heap of `size` bytes lacks, or 0. */
static unsigned missing_table(struct txn *txn, uint64_t size)
{
    for (unsigned table = 1; table <= table_of(size - 1); table++)
        if (!table_at(txn, table))
            return table;
    return 0;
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
        uint64_t pin_end = lease_conflict_end(fd, *at, size);
        unsigned table = missing_table(txn, *at + size);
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

void pages_take(struct txn *txn, uint64_t start, uint64_t count, bool anchored)
{
    uint64_t end = start + count * PAGE;
    for (uint64_t at = round_down(start, CHUNK); at < end; at += CHUNK) {
        struct chunk chunk = chunk_read(txn, at);
        chunk.pages |= pages_in_chunk(at, start, end);
        if (anchored && at <= start)
            chunk.anchors |= pages_in_chunk(at, start, start + PAGE);
        chunk_write(txn, at, chunk);
    }
}

void pages_free(struct txn *txn, uint64_t start, uint64_t count, bool hold)
{
    uint64_t end = start + count * PAGE;
    for (uint64_t at = round_down(start, CHUNK); at < end; at += CHUNK) {
        struct chunk chunk = chunk_read(txn, at);
        unsigned pages = pages_in_chunk(at, start, end);
        if (chunk.use != CHUNK_OF_PAGES || (chunk.pages & pages) != pages) {
            txn_damaged(txn, "a large block to be freed is not in use", start);
            return;
        }
        chunk.pages &= ~pages;
        chunk.anchors &= ~pages;
        chunk_write(txn, at, chunk);
        if (hold)
            words_hold(txn, word_of(txn, at), pages);
    }
}
