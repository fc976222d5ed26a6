#include "pin.h"

#include "allocator.h"
#include "guest.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/magic.h>
#include <sys/mman.h>
#include <unistd.h>

/* In the reserved words of an eh_pinned. */
struct mapping {
    uint64_t length; /* 0 for a copy */
    uint32_t skip;
    int fd; /* -1 if the mapping holds the lock */
};

_Static_assert(sizeof(struct mapping) == sizeof((eh_pinned){0}.reserved), "it fills them");

static bool mapping_holds_lock(const struct file *heap)
{
    uint32_t type = file_system_of(heap->fd);
    return type == EXT4_SUPER_MAGIC || type == XFS_SUPER_MAGIC || type == BTRFS_SUPER_MAGIC ||
           type == F2FS_SUPER_MAGIC || type == TMPFS_MAGIC;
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
    struct lease lease = {.fd = heap->fd};
    eh_status status = lease_take(&lease, LEASE_SHARED, offset, size + 1);
    if (status != EH_OK)
        return status == EH_BUSY ? fail(EH_BUSY, "another program has locked the heap") : status;

    uint64_t skip = offset % (uint64_t)sysconf(_SC_PAGESIZE), length = skip + size + 1;
    char *base = mmap(NULL, length, PROT_READ, MAP_SHARED, heap->fd, (off_t)(offset - skip));
    if (base == MAP_FAILED)
        return fail_system(errno, "cannot map the contents to be pinned");

    struct mapping mapping = {length, (uint32_t)skip, mapping_holds_lock(heap) ? -1 : heap->fd};
    if (mapping.fd >= 0)
        *heap = (struct file){0};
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
    TRY(file_open(&heap, txn->attachment->directory.fd, "heap", O_RDONLY));
    eh_status status = file_inode(&heap) == file_inode(&txn->attachment->heap)
                           ? lock_and_map(&heap, offset, size, pinned)
                           : fail(EH_IO, "the file 'heap' was replaced while the store was open");
    file_close(&heap);
    return status;
}

void pin_release(eh_pinned *pinned)
{
    char *data = (char *)pinned->data;
    struct mapping mapping;
    memcpy(&mapping, pinned->reserved, sizeof mapping);
    if (mapping.length)
        munmap(data - mapping.skip, mapping.length);
    else
        free(data);
    if (mapping.length && mapping.fd >= 0)
        close(mapping.fd);
    *pinned = (eh_pinned){0};
}
