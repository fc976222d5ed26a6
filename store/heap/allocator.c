#include "store/heap/allocator.h"

#include "store/heap/pages.h"
#include "store/heap/slabs.h"
#include "store/os/disk.h"

#include <inttypes.h>

static void settle(struct txn *txn)
{
    struct allocator *allocator = &txn->allocator;
    uint64_t start = allocator->settled, end = allocator->cursor;
    if (start == end)
        return;
    allocator->settled = end;
    slab_mark_used(txn, start, end);
    note_written(txn, start, end - start);
    if (txn->new_blocks.window.size < CHUNK)
        note_new_granules(txn, start, end);
}

static void apply_masks(struct txn *txn)
{
    struct allocator *allocator = &txn->allocator;
    uint64_t slab = allocator->freeing.slab, words = allocator->freeing.words;
    if (!words)
        return;
    allocator->freeing.words = 0;
    /* The slab in use stays a slab even if emptied, or each small commit might burn a chunk. */
    bool in_use = slab == allocator->last_slab;
    if (in_use)
        settle(txn);
    allocator->known_slabs[slab / CHUNK % KNOWN_SLABS] = 0;
    slab_free(txn, slab, words, allocator->freeing.masks, in_use);
}

static void add_run_to_masks(struct txn *txn)
{
    struct allocator *allocator = &txn->allocator;
    uint64_t start = allocator->freeing.start, end = allocator->freeing.end;
    if (start == end)
        return;
    allocator->freeing.start = allocator->freeing.end = 0;
    if (allocator->freeing.slab != round_down(start, CHUNK)) {
        apply_masks(txn);
        allocator->freeing.slab = round_down(start, CHUNK);
    }
    for (uint64_t at = start; at < end; at = next_map_word(at)) {
        uint64_t i = at % CHUNK / WORD_SPAN, bits = granule_bits(at, end);
        if (unlikely(allocator->freeing.masks[i] & bits))
            txn_damaged(txn, "a block was to be freed twice", at);
        allocator->freeing.masks[i] |= bits;
        allocator->freeing.words |= UINT64_C(1) << i;
    }
    words_discard(txn, start, end - start);
    txn->tally.freed_bytes += end - start;
}

static bool is_freeing(const struct allocator *allocator)
{
    return allocator->freeing.words | allocator->freeing.end;
}

static void finish_freeing(struct txn *txn)
{
    add_run_to_masks(txn);
    apply_masks(txn);
}

static unsigned size_class(uint64_t units)
{
    return (unsigned)smaller(floor_log2(units), SIZE_CLASSES - 1);
}

static eh_status open_hole(struct txn *txn, uint64_t size)
{
    struct allocator *allocator = &txn->allocator;
    settle(txn);
    finish_freeing(txn);
    allocator->cursor = allocator->limit = allocator->settled = 0;
    txn->new_blocks.window = (struct extent){0};

    struct extent hole;
    TRY(slabs_find_hole(txn, &allocator->search.small[size_class(size / GRANULE)], size, &hole));
    uint64_t slab = round_down(hole.offset, CHUNK);
    txn->new_blocks.window = block_is_new(txn, slab) ? (struct extent){slab, CHUNK} : hole;
    allocator->cursor = allocator->settled = hole.offset;
    allocator->limit = hole.offset + hole.size;
    allocator->last_slab = slab;
    return EH_OK;
}

static uint64_t *bin_of(struct allocator *allocator, uint64_t size)
{
    return size / GRANULE <= BINS ? &allocator->bins[size / GRANULE - 1] : NULL;
}

/* In a damaged heap an object may overlap a free block, and change its link. */
static uint64_t take_from_bin(struct txn *txn, uint64_t *bin, uint64_t size)
{
    struct allocator *allocator = &txn->allocator;
    uint64_t block = *bin, next = *bin = word_load(txn->heap, block);
    allocator->binned--;
    if (next &&
        !(allocator->binned && block_is_plausible(txn, next, size) && block_is_new(txn, next))) {
        txn_damaged(txn, "a free block was written to", block);
        allocator->binned = 0;
    }
    if (!allocator->binned)
        memset(allocator->bins, 0, sizeof allocator->bins);
    return block;
}

static uint64_t allocate_small(struct txn *txn, uint64_t size, uint64_t anchor)
{
    struct allocator *allocator = &txn->allocator;
    uint64_t *bin = bin_of(allocator, size);
    uint64_t block;
    if (bin && *bin) {
        block = take_from_bin(txn, bin, size);
    } else {
        if (size > allocator->limit - allocator->cursor && open_hole(txn, size) != EH_OK)
            return 0;
        block = allocator->cursor;
        allocator->cursor += size;
    }
    if (anchor != NO_ANCHOR)
        set_anchor(txn, block + anchor);
    return block;
}

static uint64_t allocate_large(struct txn *txn, uint64_t size, uint64_t anchor)
{
    uint64_t count = block_footprint(size) / PAGE;
    uint64_t *from = &txn->allocator.search.large[size_class(count)];
    if (pages_find(txn, from, count, false) != EH_OK)
        return 0;
    uint64_t start = *from;
    *from += count * PAGE;
    chunks_take_pages(txn, start, count, anchor != NO_ANCHOR);
    note_new_pages(txn, start, count * PAGE);
    uint64_t block = start + LARGE_ANCHOR - (anchor == NO_ANCHOR ? 0 : anchor);
    note_written(txn, block, size);
    return block;
}

uint64_t block_try_allocate(struct txn *txn, uint64_t size, uint64_t anchor)
{
    if (size > HEAP_MAX) {
        error_format(EH_FULL, "%" PRIu64 " bytes are more than a heap can hold", size);
        return 0;
    }
    if (!txn->writable) {
        uint64_t block = scratch_allocate(&txn->scratch, size);
        if (!block)
            txn_out_of_memory(txn);
        return block;
    }
    uint64_t block = 0;
    if (!txn->failure)
        block = size <= SMALL_MAX ? allocate_small(txn, size, anchor)
                                  : allocate_large(txn, size, anchor);
    if (block)
        counter_add(txn, COUNTER_LIVE_BYTES, (int64_t)block_footprint(size));
    return block;
}

uint64_t block_allocate_slowly(struct txn *txn, uint64_t size, uint64_t anchor)
{
    uint64_t block = block_try_allocate(txn, size, anchor);
    if (!block)
        txn_spoil(txn, eh_last_status());
    return block;
}

void block_part_is_ready(struct txn *txn, uint64_t offset, uint64_t size)
{
    if (size >= 4 * MIB && offset < txn->tally.heap_size)
        disk_start_writing(&txn->attachment->heap, offset, size);
}

/* A slab's header parts its blocks from the slab before, so a run never spans two. */
static void free_small(struct txn *txn, uint64_t block, uint64_t size)
{
    struct allocator *allocator = &txn->allocator;
    if (block == allocator->freeing.end) {
        allocator->freeing.end += size;
    } else if (block + size == allocator->freeing.start) {
        allocator->freeing.start = block;
    } else {
        add_run_to_masks(txn);
        allocator->freeing.start = block;
        allocator->freeing.end = block + size;
    }
}

/* New pages can be reused at once, unless the record may yet carry their bytes: recovery would
 * copy those over whatever a later commit had put there. */
static void free_large(struct txn *txn, uint64_t start, uint64_t size)
{
    bool hold = !block_is_new(txn, start) || txn->tally.written_bytes <= LOGGED_BLOCKS_MAX;
    words_discard(txn, start, size);
    chunks_free_pages(txn, start, size / PAGE, hold);
    txn->tally.freed_bytes += size;
    if (hold)
        return;
    for (unsigned i = 0; i < SIZE_CLASSES; i++)
        txn->allocator.search.large[i] = smaller(txn->allocator.search.large[i], start);
    for (unsigned i = 0; i < SIZE_CLASSES; i++)
        txn->allocator.search.small[i] = smaller(txn->allocator.search.small[i], start);
}

bool block_is_plausible(const struct txn *txn, uint64_t block, uint64_t size)
{
    if (block < CHUNK || block % GRANULE || size == 0 || size > HEAP_MAX ||
        !range_fits(block_start(block, size), block_footprint(size), txn->tally.heap_size))
        return false;
    if (size > SMALL_MAX)
        return block % PAGE <= LARGE_ANCHOR;
    return block % CHUNK >= SLAB_HEADER && block % CHUNK + size <= CHUNK;
}

void block_free_slowly(struct txn *txn, uint64_t block, uint64_t size, bool anchored)
{
    if (unlikely(!txn->writable || txn->failure))
        return;
    if (unlikely(!block_is_plausible(txn, block, size))) {
        txn_damaged(txn, "a block to be freed is out of place", block);
        return;
    }
    counter_add(txn, COUNTER_LIVE_BYTES, -(int64_t)block_footprint(size));

    uint64_t *bin = anchored ? NULL : bin_of(&txn->allocator, size);
    if (bin && block_is_new(txn, block)) {
        word_store(txn->heap, block, *bin);
        *bin = block;
        txn->allocator.binned++;
        return;
    }
    if (size <= SMALL_MAX)
        free_small(txn, block, size);
    else
        free_large(txn, block_start(block, size), block_footprint(size));
}

void allocator_finish(struct txn *txn)
{
    struct allocator *allocator = &txn->allocator;
    settle(txn);
    for (uint64_t size = GRANULE; allocator->binned && size <= BINS * GRANULE; size += GRANULE)
        for (uint64_t *bin = bin_of(allocator, size); *bin;)
            free_small(txn, take_from_bin(txn, bin, size), size);
    finish_freeing(txn);
}

void allocator_forget_new(struct txn *txn)
{
    struct allocator *allocator = &txn->allocator;
    allocator->cursor = allocator->limit = allocator->settled = 0;
    txn->new_blocks.from = txn->writable ? txn->tally.heap_size : UINT64_MAX;
    txn->new_blocks.window = (struct extent){0};
    wordmap_clear(&txn->new_blocks.masks);
    zero_quickly(allocator->known_slabs, sizeof allocator->known_slabs);
    if (allocator->binned)
        memset(allocator->bins, 0, sizeof allocator->bins);
    allocator->binned = 0;
    if (is_freeing(allocator))
        memset(&allocator->freeing, 0, sizeof allocator->freeing);
}

bool is_anchor(struct txn *txn, uint64_t offset)
{
    struct allocator *allocator = &txn->allocator;
    if (offset < CHUNK || offset >= txn->tally.heap_size || offset % GRANULE)
        return false;
    if (unlikely(is_freeing(allocator)))
        finish_freeing(txn);
    uint64_t at = round_down(offset, CHUNK);
    uint32_t *known = &allocator->known_slabs[at / CHUNK % KNOWN_SLABS];
    if (unlikely(*known != at / CHUNK)) {
        struct chunk chunk = chunk_read(txn, at);
        if (chunk.use != CHUNK_SLAB)
            return offset % PAGE == LARGE_ANCHOR && chunk.anchors >> (offset % CHUNK / PAGE) & 1;
        /* Only a writer sees every way in which a slab can stop being one. */
        if (txn->writable)
            *known = (uint32_t)(at / CHUNK);
    }
    return word_read(txn, anchor_word_of(offset)) & granule_bit(offset);
}

static uint64_t next_anchor_in_chunk(struct txn *txn, uint64_t chunk_at, uint64_t from)
{
    struct chunk chunk = chunk_read(txn, chunk_at);
    if (chunk.use != CHUNK_SLAB) {
        for (unsigned pages = chunk.anchors; pages; pages &= pages - 1)
            if (chunk_at + lowest_bit(pages) * PAGE + LARGE_ANCHOR >= from)
                return chunk_at + lowest_bit(pages) * PAGE + LARGE_ANCHOR;
        return 0;
    }
    for (uint64_t at = larger(from, chunk_at); at < chunk_at + CHUNK; at = next_map_word(at)) {
        uint64_t bits = word_read(txn, anchor_word_of(at)) & granule_bits(at, chunk_at + CHUNK);
        if (bits)
            return round_down(at, WORD_SPAN) + lowest_bit(bits) * GRANULE;
    }
    return 0;
}

uint64_t next_anchor(struct txn *txn, uint64_t offset)
{
    if (offset >= txn->tally.heap_size)
        return 0;
    finish_freeing(txn);
    uint64_t from = larger(round_down(offset, GRANULE) + GRANULE, CHUNK);
    for (uint64_t at = round_down(from, CHUNK); at < txn->tally.heap_size; at += CHUNK) {
        uint64_t anchor = next_anchor_in_chunk(txn, at, from);
        if (anchor)
            return anchor;
    }
    return 0;
}
