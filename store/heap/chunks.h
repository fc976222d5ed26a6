/*
 * The heap in the large: a word for each 64 KiB chunk, which says how its sixteen pages are used.
 * A chunk is a slab of small blocks, or the heap's own, or a home for runs of pages.
 *
 * The words live in tables that never move. Table k has 512 << k of them and is placed at the end
 * of the heap when the heap outgrows the tables before it.
 */
#pragma once

#include "store/heap/words.h"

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

void chunks_take_pages(struct txn *txn, uint64_t at, uint64_t count, bool anchored);
void chunks_free_pages(struct txn *txn, uint64_t at, uint64_t count, bool hold);

/* The table that has the word of the chunk at `at`, and the bytes that a table takes. */
unsigned chunk_table_of(uint64_t at);
uint64_t chunk_table_size(unsigned table);
/* The first table that a heap of `size` bytes lacks, or 0. */
unsigned chunk_table_missing(struct txn *txn, uint64_t size);
void chunk_table_place(struct txn *txn, unsigned table, uint64_t at);
