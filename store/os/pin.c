#include "store/os/pin.h"

#include "store/os/file_locks.h"

#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

/* In the reserved words of an eh_pinned. */
struct mapping {
    uint64_t length;              /* 0 for a copy */
    struct descriptor descriptor; /* not open if the mapping holds the lock */
};

_Static_assert(sizeof(struct mapping) == sizeof((eh_pinned){0}.reserved), "it fills them");

static uint64_t into_page(uint64_t offset)
{
    return offset % (uint64_t)sysconf(_SC_PAGESIZE);
}

eh_status pin_copy(const void *bytes, uint64_t size, eh_pinned *pinned)
{
    char *data = malloc(size + 1);
    if (!data)
        return fail_memory();
    memcpy(data, bytes, size);
    data[size] = '\0';
    *pinned = (eh_pinned){.data = data, .size = size};
    return EH_OK;
}

/* May take the descriptor from `heap`. */
static eh_status lock_and_map(struct file *heap, uint64_t offset, uint64_t size, bool writable,
                              eh_pinned *pinned)
{
    eh_status status = locks_take(LOCKS_ON(heap), LOCK_SHARED, offset, size + 1);
    if (status != EH_OK)
        return status == EH_BUSY ? fail(EH_BUSY, "another program has locked the heap") : status;

    uint64_t skip = into_page(offset), length = skip + size + 1;
    char *base = mmap(NULL, length, writable ? PROT_READ | PROT_WRITE : PROT_READ,
                      writable ? MAP_PRIVATE | MAP_NORESERVE : MAP_SHARED, file_fd(heap),
                      (off_t)(offset - skip));
    if (base == MAP_FAILED)
        return fail_system(errno, "cannot map the contents to be pinned");

    struct mapping mapping = {.length = length};
    if (!mapping_holds_locks(heap->system)) {
        mapping.descriptor = heap->descriptor;
        *heap = (struct file){0};
    }
    *pinned = (eh_pinned){.data = base + skip, .size = size};
    memcpy(pinned->reserved, &mapping, sizeof mapping);
    return EH_OK;
}

eh_status pin_map(const struct file *heap, int directory, uint64_t offset, uint64_t size,
                  bool writable, eh_pinned *pinned)
{
    struct file own = {0};
    TRY(file_reopen(&own, heap, directory, O_RDONLY));
    eh_status status = lock_and_map(&own, offset, size, writable, pinned);
    file_close(&own);
    return status;
}

void pin_release(eh_pinned *pinned)
{
    char *data = (char *)pinned->data;
    struct mapping mapping;
    memcpy(&mapping, pinned->reserved, sizeof mapping);
    if (mapping.length)
        munmap(data - into_page((uintptr_t)data), mapping.length);
    else
        free(data);
    descriptor_close(&mapping.descriptor);
    *pinned = (eh_pinned){0};
}
