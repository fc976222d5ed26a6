/*
 * The heap in the large: a word for each 64 KiB chunk, which says how its sixteen pages are used.
 * A chunk is a slab of small blocks, or the heap's own, or a home for runs of pages.
 *
 * The words live in tables that never move. Table k has 512 << k of them and is placed at the end
 * of the heap when the heap outgrows the tables before it.
 */
#ifndef STORE_HEAP_CHUNKS_H
#define STORE_HEAP_CHUNKS_H

#include "store/heap/txn.h"

enum { CHUNK_PAGES = 16, ALL_PAGES = 0xffff, HOLE_UNKNOWN = 0xfff };

enum chunk_use { CHUNK_OF_PAGES, CHUNK_SLAB, CHUNK_OWN };

struct chunk {
    unsigned pages;    /* in use, a bit each */
    unsigned anchors;  /* pages where an anchored block starts */
    unsigned granules; /* in use, in a slab */
    unsigned hole;     /* a slab has no more free granules in a row than this */
    enum chunk_use use;
};

void chunks_format(uint8_t *first_chunk);

/* Chunks are named by their offset. */
struct chunk chunk_read(struct txn *txn, uint64_t at);
void chunk_write(struct txn *txn, uint64_t at, struct chunk chunk);
/* The pages that are free, and not held until the next checkpoint; and whether all are. */
unsigned chunk_reusable_pages(struct txn *txn, uint64_t at, struct chunk chunk);
bool chunk_is_reusable(struct txn *txn, uint64_t at, struct chunk chunk);
/* Whether the heap's own tables are where `at` is. */
bool chunk_holds_table(struct txn *txn, uint64_t at);

/* Finds and reserves `count` free pages in a row, at or after `*from`, growing the heap if need be,
 * and moves `*from` to them. If `whole` they are one chunk. Does not spoil the transaction. */
eh_status pages_find(struct txn *txn, uint64_t *from, uint64_t count, bool whole);
void pages_take(struct txn *txn, uint64_t at, uint64_t count, bool anchored);
void pages_free(struct txn *txn, uint64_t at, uint64_t count, bool hold);

/* The bits, in the word of the chunk at `chunk_at`, of the pages from `start` to `end`. */
unsigned pages_in_chunk(uint64_t chunk_at, uint64_t start, uint64_t end);

/* Disk space is given back, and reserved again, only in aligned units of this size. So no folio has
 * both a chunk in use and a hole. The heap's last unit, unless it is whole, always has its space.
 */
static inline uint64_t hole_unit(const struct file *heap)
{
    return larger(largest_folio(heap->system), CHUNK);
}

/* These need the writer lock, a view that is up to date, and no changes under way. */

/* An aborted transaction, or growing ahead, leaves the file longer than the heap. */
void chunks_cut_file(struct txn *txn);
/* Reserves the units in use, where a sparse copy of the file, or release 0.1.0, leaves holes. */
eh_status chunks_fill_holes(struct txn *txn);

#endif
