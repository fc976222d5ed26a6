#include "store/os/file.h"

#include "store/base/arithmetic.h"
#include "store/os/cache_lines.h"
#include "store/os/process.h"

#include <inttypes.h>
#include <linux/magic.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

bool file_pretend_pmem;

static struct file *locked_files; /* belongs to the process lock */

eh_status file_system_of(int fd, struct file_system *system)
{
    static const struct {
        uint32_t magic;
        const char *name;
    } remote[] = {{NFS_SUPER_MAGIC, "NFS"}, {SMB_SUPER_MAGIC, "SMB"}, {0xff534d42, "CIFS"},
                  {0xfe534d42, "SMB2"},     {AFS_SUPER_MAGIC, "AFS"}, {0x6b414653, "AFS"},
                  {0x00c36400, "Ceph"},     {0x0bd00bd0, "Lustre"},   {0x73757245, "Coda"},
                  {0x7461636f, "OCFS2"},    {0x01161970, "GFS2"},     {0x47504653, "GPFS"}};
    struct statfs status;
    uint32_t kind = fstatfs(fd, &status) == 0 ? (uint32_t)status.f_type : 0;
    for (size_t i = 0; i < sizeof remote / sizeof *remote; i++)
        if (kind == remote[i].magic)
            return fail(EH_UNSUPPORTED,
                        "it is on a network file system (%s), where hosts share no memory",
                        remote[i].name);

    system->layered = kind == OVERLAYFS_SUPER_MAGIC;
    system->in_memory = kind == TMPFS_MAGIC;
    system->local = system->layered || system->in_memory || kind == EXT4_SUPER_MAGIC ||
                    kind == XFS_SUPER_MAGIC || kind == BTRFS_SUPER_MAGIC ||
                    kind == F2FS_SUPER_MAGIC;
    return EH_OK;
}

/* It is what one page table maps, but no more than 2^11 pages: 2 MiB with pages of 4 KiB. */
uint64_t largest_folio(struct file_system system)
{
    uint64_t page = (uint64_t)sysconf(_SC_PAGESIZE);
    return system.in_memory ? page : page * smaller(page / sizeof(uint64_t), 2048);
}

static struct file_identity identity_in(const struct statx *status)
{
    return (struct file_identity){(uint64_t)status->stx_dev_major << 32 | status->stx_dev_minor,
                                  status->stx_ino};
}

/* It asks for no times: once they have been looked at, Linux records the next write's anew. */
bool file_identify(int fd, const char *name, struct file_identity *identity)
{
    struct statx status;
    if (statx(fd, name, AT_EMPTY_PATH, STATX_INO, &status) != 0)
        return false;
    *identity = identity_in(&status);
    return true;
}

/* A file system in user space may heed the flag even when it writes a mapping back. */
void file_deflect_writes(int fd, struct file_system system, bool deflect)
{
    if (system.local)
        fcntl(fd, F_SETFL, deflect ? O_APPEND : 0);
}

static eh_status examine(struct file *file, int fd)
{
    struct statx status;
    if (statx(fd, "", AT_EMPTY_PATH, STATX_TYPE | STATX_INO, &status) != 0)
        return fail_system(errno, "cannot examine the file '%s'", file->name);
    if (!S_ISREG(status.stx_mode))
        return fail(EH_CORRUPT, "'%s' is not a regular file", file->name);
    file->identity = identity_in(&status);
    TRY(file_system_of(fd, &file->system));
    if (file->writable)
        file_deflect_writes(fd, file->system, true);
    return descriptor_keep(&file->descriptor, fd)
               ? EH_OK
               : fail_system(errno, "cannot seek in the file '%s'", file->name);
}

static eh_status open_as(struct file *file, const char *name, int directory, const char *path,
                         int flags)
{
    /* O_NONBLOCK, lest a FIFO by this name hang the open. */
    int fd = descriptor_open(directory, path, flags | O_NONBLOCK);
    if (fd < 0 && errno == ENOENT)
        return fail(EH_NOT_FOUND, "the file '%s' is missing", name);
    if (fd < 0 && (errno == EISDIR || errno == ENXIO))
        return fail(EH_CORRUPT, "'%s' is not a regular file", name);
    if (fd < 0)
        return fail_system(errno, "cannot open the file '%s'", name);

    struct file opened = {.name = name, .writable = (flags & O_ACCMODE) == O_RDWR};
    eh_status status = examine(&opened, fd);
    if (status == EH_OK)
        *file = opened;
    else
        close(fd);
    return status;
}

eh_status file_open(struct file *file, int directory, const char *name, int flags)
{
    return open_as(file, name, directory, name, flags);
}

eh_status file_reopen(struct file *file, const struct file *model, int directory, int flags)
{
    int fd = file_fd(model);
    if (fd < 0)
        return fail_system(EBADF, "cannot use the file '%s'", model->name);
    struct file_identity named;
    eh_status status =
        file_identify(directory, model->name, &named) && same_identity(named, model->identity)
            ? file_open(file, directory, model->name, flags)
            : open_as(file, model->name, AT_FDCWD, descriptor_path(fd).text, flags);
    if (status == EH_OK && !same_identity(file->identity, model->identity)) {
        file_close(file);
        return fail_system(ESTALE, "the file '%s' was replaced", model->name);
    }
    if (status == EH_NOT_FOUND || failed_with(status, EACCES) || failed_with(status, EPERM))
        return fail_system(EACCES, "this process can no longer open the file '%s'", model->name);
    return status;
}

void file_note_process_locks(struct file *file, bool held)
{
    process_lock();
    struct file **link = &locked_files;
    while (*link && *link != file)
        link = &(*link)->next_locked;
    if (*link)
        *link = file->next_locked;
    if (held) {
        file->next_locked = locked_files;
        locked_files = file;
    }
    process_unlock();
}

bool file_has_process_locks(struct file_identity identity)
{
    process_lock();
    const struct file *file = locked_files;
    while (file && !same_identity(file->identity, identity))
        file = file->next_locked;
    process_unlock();
    return file;
}

static void unmap(const struct region *region)
{
    munmap(region->base, region->size);
    if (region->mirror != region->base)
        munmap(region->mirror, region->size);
}

void file_close(struct file *file)
{
    if (!file->name)
        return;
    for (struct region *region = file->region, *older; region; region = older) {
        older = region->older;
        unmap(region);
        free(region);
    }
    process_lock();
    if (!file_has_process_locks(file->identity))
        descriptor_close(&file->descriptor);
    process_unlock();
    *file = (struct file){0};
}

eh_status file_length(const struct file *file, uint64_t *length)
{
    struct statx status;
    if (statx(file_fd(file), "", AT_EMPTY_PATH, STATX_SIZE, &status) != 0)
        return fail_system(errno, "cannot examine the file '%s'", file->name);
    *length = status.stx_size;
    return EH_OK;
}

ssize_t file_read(const struct file *file, uint64_t offset, void *buffer, size_t size)
{
    return pread(file_fd(file), buffer, size, (off_t)offset);
}

eh_status file_measure(const struct file *file, struct file_measures *measures)
{
    struct stat status;
    if (fstat(file_fd(file), &status) != 0)
        return fail_system(errno, "cannot examine the file '%s'", file->name);
    *measures = (struct file_measures){(uint64_t)status.st_size, (uint64_t)status.st_blocks * 512,
                                       status.st_nlink};
    return EH_OK;
}

uint64_t file_birth(int fd, const char *name)
{
    struct statx status;
    if (statx(fd, name, AT_EMPTY_PATH, STATX_BTIME, &status) != 0 ||
        !(status.stx_mask & STATX_BTIME))
        return 0;
    return (uint64_t)status.stx_btime.tv_sec * SECOND + status.stx_btime.tv_nsec;
}

static bool variable_is(const char *name, char digit)
{
    const char *value = getenv(name);
    return value && *value == digit;
}

/* libpmem's variables may have been inherited from anywhere, so none may cost a flush. Emulation is
 * for tmpfs, where there is none to lose; and PMEM_NO_FLUSH makes pmem_flush do nothing. */
static bool flushes_cache_lines(const struct file *file)
{
    if (!CAN_FLUSH_CACHE_LINES)
        return false;
    if (file_pretend_pmem || (file->system.in_memory && variable_is("PMEM_IS_PMEM_FORCE", '1')))
        return true;
    return file->synchronous && !variable_is("PMEM_IS_PMEM_FORCE", '0') &&
           !variable_is("PMEM_NO_FLUSH", '1');
}

/* pmem_is_pmem knows only libpmem's own mappings. What tells is whether MAP_SYNC is accepted; and
 * once it has been, no later mapping may go without. A build without libpmem asks for it too: a
 * process that has libpmem may flush what this one wrote, and then flushes only cache lines, not
 * the file system's record of the blocks under them. */
static void *map_shared(struct file *file, int fd, uint64_t size)
{
    int protection = file->writable ? PROT_READ | PROT_WRITE : PROT_READ;
    void *base = mmap(NULL, size, protection, MAP_SHARED_VALIDATE | MAP_SYNC, fd, 0);
    bool synchronous = base != MAP_FAILED;
    if (!synchronous && !file->synchronous && (errno == EOPNOTSUPP || errno == EINVAL))
        base = mmap(NULL, size, protection, MAP_SHARED, fd, 0);
    if (!file->region) {
        file->synchronous = synchronous;
        file->pmem = flushes_cache_lines(file);
    }
    return base;
}

/* False sets errno. */
static bool map_region(struct file *file, struct region *region)
{
    int fd = file_fd(file);
    region->base = region->mirror = map_shared(file, fd, region->size);
    if (region->base == MAP_FAILED || !file->mirrored || !file->writable)
        return region->base != MAP_FAILED;
    region->mirror = mmap(NULL, region->size, PROT_READ, MAP_SHARED, fd, 0);
    if (region->mirror == MAP_FAILED)
        munmap(region->base, region->size);
    return region->mirror != MAP_FAILED;
}

static bool address_space_is_limited(void)
{
    struct rlimit limit;
    return getrlimit(RLIMIT_AS, &limit) == 0 && limit.rlim_cur != RLIM_INFINITY;
}

/* With 39 bits, as some arm64 kernels have, fifteen openings would otherwise take all there is. */
uint64_t file_room(const struct file *file)
{
    const uint64_t usual = UINT64_C(1) << 47;
    return file->room / larger(usual / process_address_space(), 1);
}

static eh_status refuse_mapping(const struct file *file, uint64_t size)
{
    if (errno == ENOMEM)
        return fail(EH_NO_MEMORY, "no address space to map %" PRIu64 " bytes of the file '%s'",
                    size, file->name);
    if (errno == ENODEV || errno == EINVAL)
        return fail(EH_UNSUPPORTED, "this file system cannot map files into shared memory");
    return fail_system(errno, "cannot map the file '%s' into shared memory", file->name);
}

static eh_status add_region(struct file *file, uint64_t size)
{
    uint64_t least = round_up(size, 64 * KIB);
    uint64_t wanted = file->room ? least * 2 : least;
    if (file->room && !address_space_is_limited())
        wanted = larger(wanted * 2, file_room(file));

    struct region mapped = {.size = wanted, .older = file->region};
    while (!map_region(file, &mapped)) {
        if (mapped.size <= least)
            return refuse_mapping(file, size);
        mapped.size = larger(round_down(mapped.size / 4 * 3, 64 * KIB), least);
    }
    if (file->scattered)
        madvise(mapped.base, mapped.size, MADV_RANDOM);

    struct region *region = malloc(sizeof *region);
    if (!region) {
        unmap(&mapped);
        return fail_memory();
    }
    *region = mapped;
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

void file_protect_from(const struct file *file, uint64_t offset)
{
    offset = round_up(offset, (uint64_t)sysconf(_SC_PAGESIZE));
    if (offset < file_mapped(file))
        mprotect(file_base(file) + offset, file_mapped(file) - offset, PROT_READ);
}

bool private_map_open(struct private_map *map, const struct file *file, uint64_t length,
                      uint64_t size)
{
    int protection = PROT_READ | PROT_WRITE, flags = MAP_PRIVATE | MAP_NORESERVE;
    void *base = mmap(NULL, size, protection, flags | MAP_ANONYMOUS, -1, 0);
    if (base == MAP_FAILED)
        return false;
    *map = (struct private_map){base, size};
    return mmap(base, smaller(size, length), protection, flags | MAP_FIXED, file_fd(file), 0) !=
           MAP_FAILED;
}

bool private_map_seal(const struct private_map *map)
{
    return mprotect(map->base, map->size, PROT_READ) == 0;
}

void private_map_close(struct private_map *map)
{
    munmap(map->base, map->size);
    map->base = NULL;
}
