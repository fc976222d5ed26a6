/*
 * The heap file's units, and the map of its first chunk. docs/format.md describes the same.
 */
#ifndef STORE_BASE_GEOMETRY_H
#define STORE_BASE_GEOMETRY_H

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

#endif
