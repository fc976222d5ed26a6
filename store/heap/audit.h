/*
 * Holds the allocator's maps to the blocks that the client says exist, and measures free space.
 */
#pragma once

#include "store/heap/txn.h"

struct audit {
    struct txn *txn;
    void (*fault)(void *context, const char *what, uint64_t offset);
    void *context;
    uint64_t *claimed; /* a bit for each granule */
    uint64_t bytes;
};

/* The caller fills in the first three fields. */
eh_status audit_begin(struct audit *audit);
void audit_block(struct audit *audit, uint64_t block, uint64_t size);
/* After the last block. */
void audit_maps(struct audit *audit);
void audit_free(struct audit *audit);

struct free_space {
    uint64_t in_pages, in_slabs;
};

struct free_space audit_free_space(struct txn *txn);
