#include "store/heap/slabs.h"

#include "store/heap/pages.h"

#define WORTH_SEARCHING UINT64_C(64) /* free granules */
#define LOOK_AHEAD (4 * KIB)         /* a small commit should not scan a whole slab */

static uint64_t blocked_bits(struct txn *txn, uint64_t at, bool with_held)
{
    uint64_t word = used_word_of(at);
    uint64_t used = word_read(txn, word);
    return with_held && used != UINT64_MAX ? used | words_held(txn, word) : used;
}

/* The first granule from `at` that is blocked, or that is not; else `end`. */
static uint64_t seek(struct txn *txn, uint64_t at, uint64_t end, bool blocked, bool with_held)
{
    for (; at < end; at = next_map_word(at)) {
        uint64_t bits = blocked_bits(txn, at, with_held);
        bits = (blocked ? bits : ~bits) & granule_bits(at, end);
        if (bits)
            return round_down(at, WORD_SPAN) + lowest_bit(bits) * GRANULE;
    }
    return end;
}

uint64_t slab_largest_hole(struct txn *txn, uint64_t slab)
{
    uint64_t largest = 0, end = slab + CHUNK;
    for (uint64_t at = slab + SLAB_HEADER; at < end;) {
        uint64_t start = seek(txn, at, end, false, false);
        at = seek(txn, start, end, true, false);
        largest = larger(largest, (at - start) / GRANULE);
    }
    return largest;
}

static bool find_in_slab(struct txn *txn, uint64_t slab, uint64_t from, uint64_t size,
                         struct extent *hole)
{
    uint64_t end = slab + CHUNK;
    for (uint64_t at = larger(from, slab + SLAB_HEADER); at < end;) {
        uint64_t start = seek(txn, at, end, false, true);
        at = seek(txn, start, smaller(end, start + size + LOOK_AHEAD), true, true);
        if (at - start >= size) {
            *hole = (struct extent){start, at - start};
            return true;
        }
    }
    return false;
}

static bool search_slab(struct txn *txn, uint64_t slab, struct chunk chunk, uint64_t from,
                        uint64_t size, struct extent *hole)
{
    uint64_t granules = size / GRANULE;
    if (chunk.hole < granules || chunk.granules + larger(granules, WORTH_SEARCHING) > SLAB_ROOM)
        return false;
    if (find_in_slab(txn, slab, from, size, hole))
        return true;

    /* Spare later searches, in every process, from looking here again. */
    uint64_t largest = slab_largest_hole(txn, slab);
    if (largest < granules) {
        chunk.hole = (unsigned)largest;
        chunk_write(txn, slab, chunk);
    }
    return false;
}

static eh_status make_slab(struct txn *txn, uint64_t at, struct extent *hole)
{
    TRY(pages_find(txn, &at, CHUNK_PAGES, true));
    chunk_write(txn, at,
                (struct chunk){.pages = ALL_PAGES, .hole = HOLE_UNKNOWN, .use = CHUNK_SLAB});
    note_new_pages(txn, at, CHUNK);
    memset(txn->heap + at, 0, SLAB_HEADER);
    note_written(txn, at, SLAB_HEADER);
    *hole = (struct extent){at + SLAB_HEADER, CHUNK - SLAB_HEADER};
    return txn->failure;
}

eh_status slabs_find_hole(struct txn *txn, uint64_t *from, uint64_t size, struct extent *hole)
{
    uint64_t at = larger(round_down(*from, CHUNK), CHUNK);
    for (; at < txn->tally.heap_size; at += CHUNK) {
        struct chunk chunk = chunk_read(txn, at);
        if (chunk.use == CHUNK_SLAB && search_slab(txn, at, chunk, *from, size, hole)) {
            *from = hole->offset;
            return txn->failure;
        }
        if (chunk_is_reusable(txn, at, chunk))
            break;
    }
    TRY(make_slab(txn, at, hole));
    *from = hole->offset;
    return EH_OK;
}

void slab_mark_used(struct txn *txn, uint64_t start, uint64_t end)
{
    for (uint64_t at = start; at < end; at = next_map_word(at))
        word_write(txn, used_word_of(at), word_read(txn, used_word_of(at)) | granule_bits(at, end));
    uint64_t slab = round_down(start, CHUNK);
    struct chunk chunk = chunk_read(txn, slab);
    chunk.granules += (unsigned)((end - start) / GRANULE);
    chunk_write(txn, slab, chunk);
}

static void release_slab(struct txn *txn, uint64_t slab)
{
    words_discard(txn, slab, SLAB_HEADER);
    chunk_write(txn, slab, (struct chunk){.pages = ALL_PAGES});
    chunks_free_pages(txn, slab, CHUNK_PAGES, true);
}

static void clear_bits(struct txn *txn, uint64_t word, uint64_t mask)
{
    word_write(txn, word, word_read(txn, word) & ~mask);
    words_hold(txn, word, mask);
    uint64_t anchors = word_read(txn, word + SLAB_MAP_BYTES);
    if (anchors & mask)
        word_write(txn, word + SLAB_MAP_BYTES, anchors & ~mask);
}

void slab_free(struct txn *txn, uint64_t slab, uint64_t words, uint64_t *masks, bool keep)
{
    struct chunk chunk = chunk_read(txn, slab);
    bool sound = chunk.use == CHUNK_SLAB;
    unsigned granules = 0;
    for (uint64_t left = words; left; left &= left - 1) {
        unsigned i = lowest_bit(left);
        sound = sound && (word_read(txn, slab + i * WORD) & masks[i]) == masks[i];
        granules += count_bits(masks[i]);
    }
    if (!sound || granules > chunk.granules)
        txn_damaged(txn, "a block to be freed is not in use", slab);

    bool release = granules == chunk.granules && !keep;
    for (uint64_t left = words; left; left &= left - 1) {
        unsigned i = lowest_bit(left);
        if (!release && !txn->failure)
            clear_bits(txn, slab + i * WORD, masks[i]);
        masks[i] = 0;
    }
    if (txn->failure)
        return;
    if (release) {
        release_slab(txn, slab);
    } else {
        chunk.granules -= granules;
        chunk.hole = HOLE_UNKNOWN;
        chunk_write(txn, slab, chunk);
    }
}
