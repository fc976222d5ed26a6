#include "store/os/pin.h"

#include "store/heap/allocator.h"
#include "store/log/guest.h"

#include <fcntl.h>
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

static eh_status copy(const void *bytes, uint64_t size, eh_pinned *pinned)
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
static eh_status lock_and_map(struct file *heap, uint64_t offset, uint64_t size, eh_pinned *pinned)
{
    eh_status status = lease_take(LEASE_ON(heap), LEASE_SHARED, offset, size + 1);
    if (status != EH_OK)
        return status == EH_BUSY ? fail(EH_BUSY, "another program has locked the heap") : status;

    uint64_t skip = into_page(offset), length = skip + size + 1;
    char *base = mmap(NULL, length, PROT_READ, MAP_SHARED, file_fd(heap), (off_t)(offset - skip));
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

eh_status pin_take(struct txn *txn, uint64_t offset, uint64_t size, eh_pinned *pinned)
{
    const void *bytes = block_bytes(txn, offset, size + 1);
    if (!bytes)
        return txn->failure;
    if (size <= SMALL_MAX || offset >= SCRATCH_AT || (txn->guest && txn->guest->private_heap))
        return copy(bytes, size, pinned);

    struct file heap = {0};
    const struct attachment *attachment = txn->attachment;
    eh_status status =
        file_reopen(&heap, &attachment->heap, directory_fd(&attachment->directory), O_RDONLY);
    if (failed_with(status, EACCES))
        return copy(bytes, size, pinned);
    TRY(status);
    status = lock_and_map(&heap, offset, size, pinned);
    file_close(&heap);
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
