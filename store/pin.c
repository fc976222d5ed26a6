#include "pin.h"

#include "allocator.h"
#include "guest.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

/* In the reserved words of an eh_pinned. The length is 0 for a copy. */
enum { MAPPING_SKIP, MAPPING_LENGTH };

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

static eh_status lock_and_map(const struct file *heap, uint64_t offset, uint64_t size,
                              eh_pinned *pinned)
{
    struct lease lease = {.fd = heap->fd};
    eh_status status = lease_take(&lease, LEASE_SHARED, offset, size + 1);
    if (status != EH_OK)
        return status == EH_BUSY ? fail(EH_BUSY, "another program has locked the heap") : status;

    uint64_t skip = offset % (uint64_t)sysconf(_SC_PAGESIZE), length = skip + size + 1;
    char *base = mmap(NULL, length, PROT_READ, MAP_SHARED, heap->fd, (off_t)(offset - skip));
    if (base == MAP_FAILED)
        return fail_system(errno, "cannot map the contents to be pinned");
    *pinned = (eh_pinned){base + skip, size, {[MAPPING_SKIP] = skip, [MAPPING_LENGTH] = length}};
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
    if (pinned->reserved[MAPPING_LENGTH])
        munmap(data - pinned->reserved[MAPPING_SKIP], pinned->reserved[MAPPING_LENGTH]);
    else
        free(data);
    *pinned = (eh_pinned){0};
}
