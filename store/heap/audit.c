#include "store/heap/audit.h"

#include "store/heap/allocator.h"
#include "store/heap/chunks.h"
#include "store/heap/slabs.h"

eh_status audit_begin(struct audit *audit)
{
    audit->claimed = calloc(audit->txn->tally.heap_size / WORD_SPAN, WORD);
    audit->bytes = 0;
    return audit->claimed ? EH_OK : fail_memory();
}

void audit_free(struct audit *audit)
{
    free(audit->claimed);
    audit->claimed = NULL;
}

void audit_block(struct audit *audit, uint64_t block, uint64_t size)
{
    if (!block_is_plausible(audit->txn, block, size)) {
        audit->fault(audit->context, "a block is out of place", block);
        return;
    }
    uint64_t start = block_start(block, size), end = start + block_footprint(size);
    bool in_slab = chunk_read(audit->txn, round_down(block, CHUNK)).use == CHUNK_SLAB;
    if (in_slab != (size <= SMALL_MAX))
        audit->fault(audit->context, "a block is in the wrong kind of chunk", block);

    for (uint64_t at = start; at < end; at = next_map_word(at)) {
        if (audit->claimed[at / WORD_SPAN] & granule_bits(at, end)) {
            audit->fault(audit->context, "a block overlaps another", block);
            return;
        }
        audit->claimed[at / WORD_SPAN] |= granule_bits(at, end);
    }
    audit->bytes += end - start;
}

static void audit_slab(struct audit *audit, uint64_t slab, struct chunk chunk)
{
    unsigned granules = 0;
    for (uint64_t at = slab; at < slab + CHUNK; at += WORD_SPAN) {
        uint64_t used = word_read(audit->txn, used_word_of(at));
        uint64_t claimed = audit->claimed[at / WORD_SPAN];
        if (used & ~claimed)
            audit->fault(audit->context, "space is marked as used, but no block has it",
                         at + lowest_bit(used & ~claimed) * GRANULE);
        if (claimed & ~used)
            audit->fault(audit->context, "a block's space is marked as free",
                         at + lowest_bit(claimed & ~used) * GRANULE);
        granules += count_bits(used);
    }
    if (chunk.granules != granules || chunk.pages != ALL_PAGES || chunk.anchors ||
        chunk.hole < slab_largest_hole(audit->txn, slab))
        audit->fault(audit->context, "a slab's summary disagrees with its map", slab);
}

static void audit_pages(struct audit *audit, uint64_t at, struct chunk chunk)
{
    unsigned claimed = 0;
    for (uint64_t i = 0; i < CHUNK / WORD_SPAN; i++)
        if (audit->claimed[at / WORD_SPAN + i])
            claimed |= 1U << (i * WORD_SPAN / PAGE);

    bool own = chunk_holds_table(audit->txn, at);
    if (chunk.use != (own ? CHUNK_OWN : CHUNK_OF_PAGES) || chunk.granules || chunk.hole ||
        chunk.pages != (own ? ALL_PAGES : claimed) || (own && claimed) || chunk.anchors & ~claimed)
        audit->fault(audit->context, "a chunk's map of pages disagrees with the blocks in it", at);
}

/* What the tables say of chunks past the end of the heap comes true when it grows. */
static void audit_tables(struct audit *audit)
{
    struct txn *txn = audit->txn;
    uint64_t size = txn->tally.heap_size, reach = 0;
    for (unsigned table = 0; TABLE_DIRECTORY_AT + table * WORD < CLIENT_ROOTS_AT; table++) {
        uint64_t at = TABLE_DIRECTORY_AT + table * WORD, start = word_read(txn, at);
        uint64_t span = (PAGE << table) / WORD * CHUNK;
        bool in_place = table == 0 ? start == FIRST_TABLE_AT
                                   : start % CHUNK == 0 && range_fits(start, PAGE << table, size) &&
                                         word_read(txn, at - WORD);
        if (start && !in_place) {
            audit->fault(audit->context, "a table of the allocator is out of place", at);
            return;
        }
        reach += start ? span : 0;
    }
    for (uint64_t at = size; at < reach && !txn->failure; at += CHUNK) {
        struct chunk chunk = chunk_read(txn, at);
        if (chunk.pages || chunk.anchors || chunk.granules || chunk.hole || chunk.use)
            audit->fault(audit->context, "a chunk past the end of the heap is in use", at);
    }
}

static bool is_reusable(struct txn *txn, uint64_t at)
{
    uint64_t start = round_down(at, CHUNK), map = used_word_of(at);
    struct chunk chunk = chunk_read(txn, start);
    if (chunk.use != CHUNK_SLAB)
        return chunk_reusable_pages(txn, start, chunk) >> (at % CHUNK / PAGE) & 1;
    return at % CHUNK >= SLAB_HEADER &&
           !((word_read(txn, map) | words_held(txn, map)) & granule_bit(at));
}

/* A word of the overlay would hide whatever a new block put in its place. */
static bool audit_overlaid(void *context, uint64_t key, uint64_t value)
{
    (void)value;
    struct audit *audit = context;
    if (!(key & HELD_KEY) && is_reusable(audit->txn, key))
        audit->fault(audit->context, "the log changes a word in free space", key);
    return !audit->txn->failure;
}

void audit_maps(struct audit *audit)
{
    struct txn *txn = audit->txn;
    audit_tables(audit);
    for (uint64_t at = 0; at < txn->tally.heap_size && !txn->failure; at += CHUNK) {
        struct chunk chunk = chunk_read(txn, at);
        if (chunk.use == CHUNK_SLAB && !chunk_holds_table(txn, at))
            audit_slab(audit, at, chunk);
        else
            audit_pages(audit, at, chunk);
    }
    if (!txn->failure)
        history_each(&txn->committed, (struct extent){0, HEAP_MAX}, audit_overlaid, audit);
    if (counter_get(txn, COUNTER_LIVE_BYTES) != audit->bytes)
        audit->fault(audit->context, "the count of live bytes is wrong", COUNTERS_AT);
}

struct free_space audit_free_space(struct txn *txn)
{
    struct free_space space = {0};
    for (uint64_t at = 0; at < txn->tally.heap_size; at += CHUNK) {
        struct chunk chunk = chunk_read(txn, at);
        if (chunk.use == CHUNK_SLAB)
            space.in_slabs += (SLAB_ROOM - smaller(chunk.granules, SLAB_ROOM)) * GRANULE;
        else
            space.in_pages += (CHUNK_PAGES - count_bits(chunk.pages)) * PAGE;
    }
    return space;
}
