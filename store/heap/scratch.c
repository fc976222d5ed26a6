#include "store/heap/scratch.h"

#include "store/base/arithmetic.h"

#define BLOCK_SIZE (32 * KIB)
#define BLOCK_SPAN (UINT64_C(1) << 38) /* of offsets */

static bool add_block(struct scratch *scratch, uint64_t size)
{
    if (size > BLOCK_SPAN || scratch->blocks.count >= SCRATCH_AT / BLOCK_SPAN ||
        !array_reserve(&scratch->blocks, scratch->blocks.count + 1))
        return false;
    uint8_t *bytes = size == BLOCK_SIZE && scratch->spare ? scratch->spare : malloc(size);
    if (!bytes)
        return false;
    if (bytes == scratch->spare)
        scratch->spare = NULL;
    scratch->blocks.items[scratch->blocks.count++] = (struct scratch_block){bytes, size, 0};
    return true;
}

uint64_t scratch_allocate(struct scratch *scratch, uint64_t size)
{
    struct scratch_block *block = scratch->blocks.count ? array_last(&scratch->blocks) : NULL;
    if (!block || size > block->size - block->used) {
        if (!add_block(scratch, larger(size, BLOCK_SIZE)))
            return 0;
        block = array_last(&scratch->blocks);
    }
    block->used += size;
    return SCRATCH_AT + (scratch->blocks.count - 1) * BLOCK_SPAN + block->used - size;
}

void *scratch_bytes(const struct scratch *scratch, uint64_t offset, uint64_t size)
{
    uint64_t index = (offset - SCRATCH_AT) / BLOCK_SPAN;
    if (index >= scratch->blocks.count)
        return NULL;
    const struct scratch_block *block = &scratch->blocks.items[index];
    offset %= BLOCK_SPAN;
    return range_fits(offset, size, block->used) ? block->bytes + offset : NULL;
}

struct scratch_mark scratch_mark(const struct scratch *scratch)
{
    size_t count = scratch->blocks.count;
    return (struct scratch_mark){count, count ? array_last(&scratch->blocks)->used : 0};
}

void scratch_rewind(struct scratch *scratch, struct scratch_mark mark)
{
    while (scratch->blocks.count > mark.blocks) {
        const struct scratch_block *block = &scratch->blocks.items[--scratch->blocks.count];
        if (block->size == BLOCK_SIZE && !scratch->spare)
            scratch->spare = block->bytes;
        else
            free(block->bytes);
    }
    if (mark.blocks)
        array_last(&scratch->blocks)->used = mark.used;
}

void scratch_free(struct scratch *scratch)
{
    scratch_rewind(scratch, (struct scratch_mark){0});
    free(scratch->spare);
    scratch->spare = NULL;
    array_free(&scratch->blocks);
}
