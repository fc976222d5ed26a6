#include "store/os/disk.h"

#include "store/base/arithmetic.h"
#include "store/os/cache_lines.h"
#include "store/os/process.h"

#include <linux/fiemap.h>
#include <linux/fs.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

int (*disk_observer)(const struct disk_event *event);

static int announce_event(struct disk_event event)
{
    return likely(!disk_observer) ? 0 : disk_observer(&event);
}

static int announce(enum disk_action action, const struct file *file, uint64_t offset,
                    uint64_t size)
{
    return announce_event(
        (struct disk_event){action, file->name, file->descriptor.number, offset, size, FLUSH_NONE});
}

static int errno_of(int result)
{
    return result == 0 ? 0 : errno;
}

/* Where the file system will not list its extents, the file must take as much as it is long. */
bool disk_is_reserved(const struct file *file, uint64_t offset, uint64_t size)
{
    enum { EXTENTS = 32 };
    union {
        struct fiemap map;
        uint8_t room[sizeof(struct fiemap) + EXTENTS * sizeof(struct fiemap_extent)];
    } request = {0};
    struct fiemap *map = &request.map;
    int fd = file_fd(file);
    struct stat status;
    if (fstat(fd, &status) != 0 || !range_fits(offset, size, (uint64_t)status.st_size))
        return false;
    for (uint64_t end = offset + size; offset < end;) {
        *map = (struct fiemap){
            .fm_start = offset, .fm_length = end - offset, .fm_extent_count = EXTENTS};
        if (ioctl(fd, FS_IOC_FIEMAP, map) != 0)
            return status.st_blocks * 512 >= status.st_size;
        if (map->fm_mapped_extents == 0)
            return false;
        for (unsigned i = 0; i < map->fm_mapped_extents; i++) {
            if (map->fm_extents[i].fe_logical > offset)
                return false;
            offset = map->fm_extents[i].fe_logical + map->fm_extents[i].fe_length;
        }
    }
    return true;
}

static int allocate_blocks(int fd, uint64_t offset, uint64_t size)
{
    int code;
    do
        code = posix_fallocate(fd, (off_t)offset, (off_t)size);
    while (code == EINTR);
    return code;
}

static int allocate(const struct file *file, uint64_t offset, uint64_t size)
{
    if (offset + size > process_file_size_limit())
        return EFBIG;
    int fd = file_fd(file), code = allocate_blocks(fd, offset, size);
    if (code == EBADF && fd >= 0) { /* the file system cannot, so the C library would write */
        file_deflect_writes(fd, file->system, false);
        code = allocate_blocks(fd, offset, size);
        file_deflect_writes(fd, file->system, true);
    }
    return code;
}

/* XFS refuses, when full, to reserve even what is there already. */
eh_status disk_reserve(const struct file *file, uint64_t offset, uint64_t size)
{
    int code = announce(DISK_RESERVE, file, offset, size);
    if (code == 0 && (code = allocate(file, offset, size)) && disk_is_reserved(file, offset, size))
        code = 0;
    return code > 0 ? fail_system(code, "cannot grow the file '%s'", file->name) : EH_OK;
}

/* By pieces, since XFS wants room for all that it is asked for, however little of it is missing. */
eh_status disk_fill(const struct file *file, uint64_t offset, uint64_t size)
{
    if (disk_is_reserved(file, offset, size))
        return EH_OK;
    for (uint64_t end = offset + size, piece; offset < end; offset += piece) {
        piece = smaller(end - offset, 2 * MIB);
        if (!disk_is_reserved(file, offset, piece))
            TRY(disk_reserve(file, offset, piece));
    }
    return EH_OK;
}

uint64_t disk_room(const struct file *file)
{
    struct statfs status;
    bool told = fstatfs(file_fd(file), &status) == 0 && status.f_blocks;
    return told ? status.f_bavail * (uint64_t)status.f_bsize : UINT64_MAX;
}

eh_status disk_truncate(const struct file *file, uint64_t length)
{
    int code = announce(DISK_TRUNCATE, file, length, 0);
    if (code == 0)
        code = errno_of(ftruncate(file_fd(file), (off_t)length));
    return code > 0 ? fail_system(code, "cannot shrink the file '%s'", file->name) : EH_OK;
}

void disk_punch(const struct file *file, uint64_t offset, uint64_t size)
{
    if (announce(DISK_PUNCH, file, offset, size) == 0)
        fallocate(file_fd(file), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, (off_t)offset,
                  (off_t)size);
}

void disk_write(const struct file *file, uint64_t offset, const void *data, uint64_t size)
{
    announce(DISK_WRITE, file, offset, size);
    uint8_t *to = file_base(file) + offset;
    if (!data)
        memset(to, 0, size);
    else if (file->pmem)
        cache_lines_copy(to, data, size);
    else
        memcpy(to, data, size);
}

void disk_drain(const struct file *file)
{
    if (file->pmem)
        cache_lines_drain();
}

void disk_touch(const struct file *file, uint64_t offset, uint64_t size)
{
    announce(DISK_WRITE, file, offset, size);
    volatile uint8_t *base = file_base(file);
    for (uint64_t at = offset; at < offset + size; at = round_down(at, 4 * KIB) + 4 * KIB)
        base[at] = base[at];
}

void disk_flush_add(struct flush *flush, uint64_t offset, uint64_t size)
{
    if (flush->file->pmem)
        cache_lines_flush(file_base(flush->file) + offset, size);
    flush->low = flush->high ? smaller(flush->low, offset) : offset;
    flush->high = larger(flush->high, offset + size);
}

/* msync must start at one of the machine's pages, which may be larger than the store's. */
static int flush_pages(const struct file *file, uint64_t start, uint64_t end)
{
    start = round_down(start, (uint64_t)sysconf(_SC_PAGESIZE));
    return errno_of(msync(file_base(file) + start, end - start, MS_SYNC));
}

static eh_status finish(const struct flush *flush, bool by_cache_lines)
{
    const struct file *file = flush->file;
    uint64_t size = flush->high - flush->low;
    if (size == 0)
        return EH_OK;
    int code = announce_event((struct disk_event){DISK_FLUSH, file->name, file->descriptor.number,
                                                  flush->low, size, flush->site});
    if (code == 0 && by_cache_lines)
        cache_lines_drain();
    else if (code == 0)
        code = flush_pages(file, flush->low, flush->high);
    return code > 0 ? fail_system(code, "cannot flush the file '%s'", file->name) : EH_OK;
}

eh_status disk_flush_finish(struct flush *flush)
{
    return finish(flush, flush->file->pmem);
}

eh_status disk_flush(const struct file *file, uint64_t offset, uint64_t size, enum flush_site site)
{
    struct flush flush = {.file = file, .site = site};
    disk_flush_add(&flush, offset, size);
    return disk_flush_finish(&flush);
}

eh_status disk_flush_mapping(const struct file *file, enum flush_site site)
{
    return finish(&(struct flush){file, site, 0, file_mapped(file)}, false);
}

/* Without a flag to wait, it leaves any failure for that flush to report. */
void disk_start_writing(const struct file *file, uint64_t offset, uint64_t size)
{
    if (!file->pmem && !file->system.in_memory)
        sync_file_range(file_fd(file), (off_t)offset, (off_t)size, SYNC_FILE_RANGE_WRITE);
}

static eh_status flush_with(int (*flush)(int), int fd, const char *name, enum flush_site site)
{
    int code = announce_event((struct disk_event){DISK_SYNC, name, fd, 0, 0, site});
    if (code == 0)
        code = errno_of(flush(fd));
    return code > 0 ? fail_system(code, "cannot flush '%s'", name) : EH_OK;
}

eh_status disk_flush_whole(int fd, const char *name, enum flush_site site)
{
    return flush_with(fsync, fd, name, site);
}

eh_status disk_flush_data(int fd, const char *name, enum flush_site site)
{
    return flush_with(fdatasync, fd, name, site);
}

eh_status disk_rename(int directory, const char *from, const char *to)
{
    int code = announce_event((struct disk_event){DISK_RENAME, to, directory, 0, 0, FLUSH_NONE});
    if (code == 0)
        code = errno_of(renameat(directory, from, directory, to));
    return code > 0 ? fail_system(code, "cannot rename '%s' to '%s'", from, to) : EH_OK;
}

int disk_commit_index(MDB_txn *txn)
{
    MDB_env *environment = mdb_txn_env(txn);
    int fd = -1;
    mdb_env_get_fd(environment, &fd);
    int code =
        announce_event((struct disk_event){DISK_COMMIT_INDEX, "index", fd, 0, 0, FLUSH_NONE});
    if (code > 0) {
        mdb_txn_abort(txn);
        return code;
    }
    mdb_env_set_flags(environment, MDB_NOSYNC, code == DISK_OMIT);
    return mdb_txn_commit(txn);
}
