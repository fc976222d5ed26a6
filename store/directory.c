#include "directory.h"

#include "chunks.h"
#include "disk.h"
#include "header.h"
#include "index.h"
#include "log.h"
#include "process.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/magic.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

static bool has(int directory, const char *name)
{
    struct stat status;
    return fstatat(directory, name, &status, 0) == 0;
}

bool directory_has_store(const struct directory *self)
{
    return has(self->fd, "heap");
}

bool directory_index_is_pending(const struct directory *self)
{
    return has(self->fd, PENDING_INDEX) && !has(self->fd, "next/heap") && has(self->fd, "heap");
}

bool directory_still_holds(const struct directory *self, const struct file *file)
{
    char path[PATH_MAX + 16];
    snprintf(path, sizeof path, "%s/%s", self->path, file->name);
    struct stat there, ours;
    return stat(path, &there) == 0 && fstat(file->fd, &ours) == 0 && there.st_dev == ours.st_dev &&
           there.st_ino == ours.st_ino;
}

static eh_status refuse_network(const struct directory *self)
{
    static const struct {
        uint32_t magic;
        const char *name;
    } remote[] = {{NFS_SUPER_MAGIC, "NFS"}, {SMB_SUPER_MAGIC, "SMB"}, {0xff534d42, "CIFS"},
                  {0xfe534d42, "SMB2"},     {AFS_SUPER_MAGIC, "AFS"}, {0x6b414653, "AFS"},
                  {0x00c36400, "Ceph"},     {0x0bd00bd0, "Lustre"},   {0x73757245, "Coda"},
                  {0x7461636f, "OCFS2"},    {0x01161970, "GFS2"},     {0x47504653, "GPFS"}};
    uint32_t kind = file_system_of(self->fd);
    for (size_t i = 0; i < sizeof remote / sizeof *remote; i++)
        if (kind == remote[i].magic)
            return fail(EH_UNSUPPORTED,
                        "it is on a network file system (%s), where hosts share no memory",
                        remote[i].name);
    return EH_OK;
}

static bool is_leftover(int directory, const char *name)
{
    struct stat status;
    if (strcmp(name, "log") == 0)
        return fstatat(directory, name, &status, 0) != 0 || status.st_size == 0;
    return strcmp(name, ".") == 0 || strcmp(name, "..") == 0 || strcmp(name, "next") == 0 ||
           strcmp(name, "lost+found") == 0;
}

/* For a directory without a heap: whether making a store there could harm nothing. */
static eh_status require_vacant(const struct directory *self)
{
    DIR *listing = opendir(self->path);
    if (!listing)
        return fail_system(errno, "cannot list the directory");
    bool vacant = true;
    for (const struct dirent *entry; vacant && (entry = readdir(listing));)
        vacant = is_leftover(self->fd, entry->d_name);
    closedir(listing);
    /* `next` is ours only if `log`, which is made first, stands beside it. */
    if (vacant && has(self->fd, "next"))
        vacant = has(self->fd, "log");

    if (vacant || directory_has_store(self))
        return EH_OK;
    if (has(self->fd, "index") && has(self->fd, "log"))
        return fail(EH_CORRUPT, "the store is damaged: the file 'heap' is missing");
    return fail(EH_CORRUPT, "not an Everheap store: the directory holds other files");
}

eh_status directory_open(struct directory *self, const char *path, bool create, bool *exists)
{
    bool made = create && mkdir(path, 0777) == 0;
    int code = errno;
    int fd = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0 && errno == ENOTDIR)
        return fail(EH_CORRUPT, "not an Everheap store: it is not a directory");
    if (fd < 0 && errno == ENOENT && !create)
        return fail(EH_NOT_FOUND, "no such store");
    if (fd < 0 && errno == ENOENT)
        return fail_system(made ? ENOENT : code, "cannot make the directory");
    if (fd < 0)
        return fail_system(errno, "cannot open the directory");

    *self = (struct directory){realpath(path, NULL), fd, made};
    if (!self->path) {
        code = errno;
        close(fd);
        return fail_system(code, "cannot resolve the path");
    }
    TRY(refuse_network(self));
    if (!directory_has_store(self))
        TRY(require_vacant(self));
    *exists = directory_has_store(self);
    return *exists || create ? EH_OK : fail(EH_NOT_FOUND, "no such store: the directory is empty");
}

void directory_close(struct directory *self)
{
    if (self->path)
        close(self->fd);
    free(self->path);
    self->path = NULL;
}

static eh_status sync_directory(const struct directory *self, const char *name,
                                enum flush_site site)
{
    int fd = openat(self->fd, name, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0) /* a parent that we may enter but not read */
        return errno == EACCES ? EH_OK : fail_system(errno, "cannot open the directory '%s'", name);
    eh_status status = disk_flush_whole(fd, name, site);
    close(fd);
    return status;
}

/* A move between two directories is sure to last only when both have been flushed. */
static eh_status sync_both(const struct directory *self, enum flush_site site)
{
    TRY(sync_directory(self, "next", site));
    return disk_flush_whole(self->fd, ".", site);
}

/* `next/` may itself hold a store that was being made. Its index must be gone for good before its
 * heap goes, or the index would pass for a pending one. And one that was moved up, perhaps by a
 * process that then died, must be there for good before `next/` goes. */
static eh_status clear_next(const struct directory *self)
{
    if (!has(self->fd, "next"))
        return EH_OK;
    if (unlinkat(self->fd, PENDING_INDEX, 0) != 0 && errno != ENOENT)
        return fail_system(errno, "cannot remove '%s'", PENDING_INDEX);
    TRY(sync_both(self, FLUSH_INDEX_GONE));

    static const char *const files[] = {"next/next/index", "next/next/heap", "next/heap",
                                        "next/log", "next/lock"};
    for (size_t i = 0; i < sizeof files / sizeof *files; i++)
        unlinkat(self->fd, files[i], 0);
    unlinkat(self->fd, "next/next", AT_REMOVEDIR);
    unlinkat(self->fd, "next", AT_REMOVEDIR);
    return EH_OK;
}

static eh_status finish_adoption(const struct directory *self)
{
    TRY(sync_both(self, FLUSH_HEAP_MOVED));
    TRY(disk_rename(self->fd, PENDING_INDEX, "index"));
    return clear_next(self);
}

static void copy_permissions(const struct directory *self, const char *from, const char *to)
{
    struct stat model;
    if (fstatat(self->fd, from, &model, 0) != 0)
        return;
    /* Only root may give a file away, but any member of the group may keep the group. */
    if (fchownat(self->fd, to, model.st_uid, model.st_gid, 0) != 0 &&
        fchownat(self->fd, to, (uid_t)-1, model.st_gid, 0) != 0)
        model.st_mode &= ~(mode_t)S_IRWXG;
    fchmodat(self->fd, to, model.st_mode & 0777, 0);
}

eh_status directory_adopt(const struct directory *self)
{
    copy_permissions(self, "heap", "next/heap");
    copy_permissions(self, "index", PENDING_INDEX);
    TRY(sync_both(self, FLUSH_NEXT_BUILT));
    /* Now, since whoever finds the heap in place takes the directory to be durable. */
    if (!directory_has_store(self))
        TRY(sync_directory(self, "..", FLUSH_PARENT));
    TRY(disk_rename(self->fd, "next/heap", "heap"));
    return finish_adoption(self);
}

static eh_status write_heap(struct file *heap, uint64_t identity, const struct seed *seed)
{
    uint64_t random[2];
    TRY(process_random(random, sizeof random));
    uint64_t secret = seed->secret ? seed->secret : random[0] | 1;
    struct checkpoint first = {
        .serial = 1,
        .at = {.commit = seed->commit, .heap_size = CHUNK, .chain = random[1]},
    };
    log_rewind(&first.at);

    TRY(disk_reserve(heap, 0, CHUNK));
    TRY(file_map(heap, CHUNK));
    uint8_t *chunk = file_base(heap);
    header_format(chunk, identity, secret, &first);
    chunks_format(chunk);
    seed->format(chunk, secret);
    return disk_flush_whole(heap->fd, heap->name, FLUSH_NEW_HEAP);
}

static eh_status build_next(const struct directory *self, const struct seed *seed)
{
    uint64_t identity;
    TRY(process_random(&identity, sizeof identity));
    TRY(disk_flush_whole(self->fd, ".", FLUSH_LOG_MADE)); /* see require_vacant */
    if (mkdirat(self->fd, "next", 0777) != 0 && errno != EEXIST)
        return fail_system(errno, "cannot make the directory 'next'");

    struct file file = {0};
    TRY(file_open(&file, self->fd, "next/heap", O_RDWR | O_CREAT | O_TRUNC));
    eh_status status = write_heap(&file, identity, seed);
    file_close(&file);
    TRY(status);

    TRY(file_open(&file, self->fd, PENDING_INDEX, O_RDWR | O_CREAT | O_TRUNC));
    status = index_create(self, &file, identity);
    file_close(&file);
    return status;
}

eh_status directory_prepare(const struct directory *self, const struct seed *seed)
{
    if (directory_index_is_pending(self))
        return finish_adoption(self);
    TRY(clear_next(self));
    if (!seed || directory_has_store(self))
        return EH_OK;
    TRY(build_next(self, seed));
    return directory_adopt(self);
}

eh_status directory_make_lock(const struct directory *self)
{
    if (has(self->fd, "lock"))
        return EH_OK;
    struct file lock = {0};
    TRY(file_open(&lock, self->fd, "lock", O_RDWR | O_CREAT));
    file_close(&lock);
    copy_permissions(self, "heap", "lock");
    return EH_OK;
}

void directory_unmake(const struct directory *self)
{
    /* `log` last: see require_vacant. */
    if (directory_has_store(self) || clear_next(self) != EH_OK || has(self->fd, "next") ||
        disk_flush_whole(self->fd, ".", FLUSH_NEXT_GONE) != EH_OK)
        return;
    unlinkat(self->fd, "log", 0);
    if (self->made)
        rmdir(self->path);
}
