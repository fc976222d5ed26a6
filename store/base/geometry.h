/*
 * The heap file's units, the map of its first chunk, and where the allocator's maps have their
 * bits. docs/format.md describes the same.
 */
#pragma once

#include "store/base/arithmetic.h"

_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__ && sizeof(void *) == 8,
               "the format is little-endian and 64-bit");

#define WORD UINT64_C(8)
#define GRANULE UINT64_C(16)
#define PAGE (4 * KIB)
#define CHUNK (64 * KIB)
#define HEAP_MAX (UINT64_C(1) << 44)

/* The first page is the file's header. Everything after it changes by transactions. */
#define COUNTERS_AT UINT64_C(0x1000)
#define STAMP_AT UINT64_C(0x1040)
#define TABLE_DIRECTORY_AT UINT64_C(0x1100)
#define CLIENT_ROOTS_AT UINT64_C(0x1200) /* the layer above has from here to the first table */
#define FIRST_TABLE_AT UINT64_C(0x2000)
#define CLIENT_AREA_AT UINT64_C(0x3000) /* and from here to the end of the chunk */

enum counter {
    COUNTER_LIVE_BYTES,
    COUNTER_NAMES,
    COUNTER_CLIENT, /* this one and those after it are the client's */
    COUNTERS = 8
};

struct extent {
    uint64_t offset, size;
};

/* ---- A slab begins with two maps of a bit for each granule: in use, and anchor ---- */

enum { SLAB_WORDS = 64 };

#define SLAB_MAP_BYTES (SLAB_WORDS * WORD)
#define SLAB_HEADER (2 * SLAB_MAP_BYTES)
#define SLAB_ROOM ((CHUNK - SLAB_HEADER) / GRANULE)
#define WORD_SPAN (64 * GRANULE) /* the bytes that one word of a map covers */

static inline uint64_t used_word_of(uint64_t offset)
{
    return round_down(offset, CHUNK) + offset % CHUNK / WORD_SPAN * WORD;
}

static inline uint64_t anchor_word_of(uint64_t offset)
{
    return used_word_of(offset) + SLAB_MAP_BYTES;
}

static inline uint64_t granule_bit(uint64_t offset)
{
    return UINT64_C(1) << (offset / GRANULE % 64);
}

/* The bits, in the map word that covers `at`, of the granules from there to `end`. */
static inline uint64_t granule_bits(uint64_t at, uint64_t end)
{
    uint64_t stop = smaller(end, round_down(at, WORD_SPAN) + WORD_SPAN);
    return bit_range(at / GRANULE % 64, (stop - at) / GRANULE);
}

static inline uint64_t next_map_word(uint64_t at)
{
    return round_down(at, WORD_SPAN) + WORD_SPAN;
}

/* The bits, in the word of the chunk at `chunk_at`, of the pages from `start` to `end`. */
static inline unsigned pages_in_chunk(uint64_t chunk_at, uint64_t start, uint64_t end)
{
    start = larger(start, chunk_at);
    end = smaller(end, chunk_at + CHUNK);
    return (unsigned)bit_range((start - chunk_at) / PAGE, (end - start) / PAGE);
}
