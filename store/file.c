#include "file.h"

#include "arithmetic.h"
#include "process.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

eh_status file_open(struct file *file, int directory, const char *name, int flags)
{
    /* O_NONBLOCK, lest a FIFO by this name hang the open. */
    int fd = openat(directory, name, flags | O_CLOEXEC | O_NONBLOCK, 0666);
    if (fd < 0 && errno == ENOENT)
        return fail(EH_NOT_FOUND, "the file '%s' is missing", name);
    if (fd < 0 && (errno == EISDIR || errno == ENXIO))
        return fail(EH_CORRUPT, "'%s' is not a regular file", name);
    if (fd < 0)
        return fail_system(errno, "cannot open the file '%s'", name);

    struct stat status;
    if (fstat(fd, &status) != 0 || !S_ISREG(status.st_mode)) {
        close(fd);
        return fail(EH_CORRUPT, "'%s' is not a regular file", name);
    }
    *file = (struct file){.name = name, .fd = fd, .writable = (flags & O_ACCMODE) == O_RDWR};
    return EH_OK;
}

void file_close(struct file *file)
{
    if (!file->name)
        return;
    for (struct region *region = file->region, *older; region; region = older) {
        older = region->older;
        munmap(region->base, region->size);
        free(region);
    }
    close(file->fd);
    *file = (struct file){0};
}

eh_status file_length(const struct file *file, uint64_t *length)
{
    struct stat status;
    if (fstat(file->fd, &status) != 0)
        return fail_system(errno, "cannot examine the file '%s'", file->name);
    *length = (uint64_t)status.st_size;
    return EH_OK;
}

uint64_t file_inode(const struct file *file)
{
    struct stat status;
    return fstat(file->fd, &status) == 0 ? status.st_ino : 0;
}

uint32_t file_system_of(int fd)
{
    struct statfs status;
    return fstatfs(fd, &status) == 0 ? (uint32_t)status.f_type : 0;
}

uint64_t file_birth(int fd, const char *name)
{
    struct statx status;
    if (statx(fd, name, AT_EMPTY_PATH, STATX_BTIME, &status) != 0 ||
        !(status.stx_mask & STATX_BTIME))
        return 0;
    return (uint64_t)status.stx_btime.tv_sec * SECOND + status.stx_btime.tv_nsec;
}

/* pmem_is_pmem knows only libpmem's own mappings. What tells is whether MAP_SYNC is accepted; and
 * once it has been, no later mapping may go without. */
static void *map_shared(struct file *file, uint64_t size)
{
    int protection = file->writable ? PROT_READ | PROT_WRITE : PROT_READ;
    bool first = !file->region;
    void *base = mmap(NULL, size, protection, MAP_SHARED_VALIDATE | MAP_SYNC, file->fd, 0);
    bool synchronous = base != MAP_FAILED;
    if (!synchronous && !file->synchronous && (errno == EOPNOTSUPP || errno == EINVAL))
        base = mmap(NULL, size, protection, MAP_SHARED, file->fd, 0);
    if (first) {
        file->synchronous = synchronous;
        const char *forced = getenv("PMEM_IS_PMEM_FORCE");
        file->pmem = forced && (*forced == '0' || *forced == '1') ? *forced == '1' : synchronous;
    }
    return base;
}

static bool address_space_is_limited(void)
{
    struct rlimit limit;
    return getrlimit(RLIMIT_AS, &limit) == 0 && limit.rlim_cur != RLIM_INFINITY;
}

static eh_status add_region(struct file *file, uint64_t size)
{
    uint64_t least = round_up(size, 64 * KIB);
    uint64_t wanted = file->room ? least * 2 : least;
    if (file->room && !address_space_is_limited())
        wanted = larger(wanted * 2, file->room);

    void *base = map_shared(file, wanted);
    while (base == MAP_FAILED && wanted > least) {
        wanted = larger(round_up(wanted / 2, 64 * KIB), least);
        base = map_shared(file, wanted);
    }
    if (base == MAP_FAILED && errno == ENOMEM)
        return fail(EH_NO_MEMORY, "no address space to map %" PRIu64 " bytes of the file '%s'",
                    size, file->name);
    if (base == MAP_FAILED && (errno == ENODEV || errno == EINVAL))
        return fail(EH_UNSUPPORTED, "this file system cannot map files into shared memory");
    if (base == MAP_FAILED)
        return fail_system(errno, "cannot map the file '%s' into shared memory", file->name);
    if (file->scattered)
        madvise(base, wanted, MADV_RANDOM);

    struct region *region = malloc(sizeof *region);
    if (!region) {
        munmap(base, wanted);
        return fail_memory();
    }
    *region = (struct region){base, wanted, file->region};
    /* Pairs with the acquiring loads in file_map and file_base. */
    atomic_store_explicit(&file->region, region, memory_order_release);
    return EH_OK;
}

eh_status file_map_more(struct file *file, uint64_t size)
{
    process_lock();
    const struct region *region = file->region;
    eh_status status = region && region->size >= size ? EH_OK : add_region(file, size);
    process_unlock();
    return status;
}
