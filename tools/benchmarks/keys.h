/* A table from string keys to 64-bit numbers, as each contender would keep it. */
#pragma once

#include "harness.h"

enum { KEY_SIZE = 21 };

typedef struct record {
    char key[24];
    uint64_t value;
} record;

/* Every function exits on failure. */
typedef struct table {
    const char *name;
    /* Makes the files if they are not there, with room for `count` records. */
    void *(*open)(const char *path, size_t count, bool durable);
    /* All in one transaction. */
    void (*load)(void *handle, const record *records, size_t count);
    /* The sum of the values under these records' keys, in one snapshot. NULL for a bare flush. */
    uint64_t (*read)(void *handle, const record *queries, size_t count);
    /* A transaction that replaces the value under one key. */
    void (*commit)(void *handle, const record *change);
    /* Finishes whatever work the unsynced commits have put off. NULL if they are never unsynced. */
    void (*settle)(void *handle);
    void (*close)(void *handle);
} table;

extern const table everheap_table;
extern const table lmdb_table;
extern const table lmdb_writemap_table;
extern const table lmdb_append_table; /* loads only records that are in key order */
extern const table pmemobj_table;
extern const table msync_table;
extern const table fdatasync_table;

#define TABLE_NAME "table"
