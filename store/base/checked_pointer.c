#include "store/base/checked_pointer.h"

#include <stdlib.h>
#include <string.h>

void *opaque_allocate(size_t size)
{
    uintptr_t *memory = aligned_alloc(1 << OPAQUE_ALIGNMENT_BITS, size);
    uintptr_t handle = (uintptr_t)memory << (OPAQUE_SERIAL_BITS - OPAQUE_ALIGNMENT_BITS);
    if (!memory || opaque_address(handle) != memory) {
        free(memory);
        return NULL;
    }
    memset(memory, 0, size);
    *memory = handle;
    return memory;
}
