/*
 * Private blocks for a read transaction, so that it can build a key to look up. They have offsets
 * far past any heap, which the bounds check sends here; the fast path pays nothing for them.
 */
#pragma once

#include "store/base/array.h"

struct scratch_block {
    uint8_t *bytes;
    uint64_t size, used;
};

struct scratch {
    ARRAY(struct scratch_block) blocks;
    uint8_t *spare;
};

struct scratch_mark {
    size_t blocks;
    uint64_t used;
};

#define SCRATCH_AT (UINT64_C(1) << 62)

/* 0 if memory ran out. */
uint64_t scratch_allocate(struct scratch *scratch, uint64_t size);
/* NULL unless the range has been allocated. */
void *scratch_bytes(const struct scratch *scratch, uint64_t offset, uint64_t size);

struct scratch_mark scratch_mark(const struct scratch *scratch);
void scratch_rewind(struct scratch *scratch, struct scratch_mark mark);
void scratch_free(struct scratch *scratch);
