#include "store/base/array.h"

#include "store/base/arithmetic.h"

#include <sys/mman.h>

#define HUGE_PAGE (2 * MIB)

bool array_grow(void *items, size_t *capacity, size_t wanted, size_t item_size)
{
    size_t grown = *capacity ? *capacity * 2 : 16;
    if (grown < wanted)
        grown = wanted;

    void *memory;
    memcpy(&memory, items, sizeof memory);
    memory = reallocarray(memory, grown, item_size);
    if (!memory)
        return false;
    memcpy(items, &memory, sizeof memory);
    *capacity = grown;
    return true;
}

void prefer_huge_pages(void *memory, size_t size)
{
    size_t skip = round_up((uintptr_t)memory, HUGE_PAGE) - (uintptr_t)memory;
    if (size >= 2 * HUGE_PAGE)
        madvise((char *)memory + skip, round_down(size - skip, HUGE_PAGE), MADV_HUGEPAGE);
}

void *calloc_for_table(size_t count, size_t size)
{
    void *memory = calloc(count, size);
    if (memory)
        prefer_huge_pages(memory, count * size);
    return memory;
}
