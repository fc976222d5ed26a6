#include "store/os/directory.h"

#include "store/os/disk.h"
#include "store/os/permissions.h"
#include "store/os/process.h"

#include <dirent.h>
#include <libgen.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

/* ---- From a path to a directory ---- */

struct location {
    char path[PATH_MAX]; /* absolute, and without links */
    int fd;              /* the caller's to close */
    bool made;           /* by us, where there was nothing */
};

static bool has_file(const char *directory, const char *name)
{
    char path[PATH_MAX + 8];
    struct stat status;
    snprintf(path, sizeof path, "%s/%s", directory, name);
    return stat(path, &status) == 0 && S_ISREG(status.st_mode);
}

bool path_is_file(const char *path)
{
    struct stat status;
    return stat(path, &status) == 0 && !S_ISDIR(status.st_mode);
}

static bool is_part(const char *name)
{
    static const char *const parts[] = {"heap", "index", "log", "lock", "next"};
    for (size_t i = 0; i < sizeof parts / sizeof *parts; i++)
        if (strcmp(name, parts[i]) == 0)
            return true;
    return false;
}

/* Fails if a store around the absolute `path` uses that name, and would delete what goes there. */
static eh_status require_unclaimed(const char *path)
{
    char above[PATH_MAX];
    snprintf(above, sizeof above, "%s", path);
    for (char *slash; (slash = strrchr(above, '/')) && is_part(slash + 1);) {
        *slash = '\0';
        if (has_file(above, "heap") && has_file(above, "log"))
            return fail(EH_INVALID, "the store at '%s' keeps the name '%s' for its own use", above,
                        slash + 1);
    }
    return EH_OK;
}

/* The last part of the path need not be there. False sets errno. */
static bool resolve(const char *path, char resolved[PATH_MAX])
{
    if (realpath(path, resolved))
        return true;
    if (errno != ENOENT || !*path)
        return false;
    char head[PATH_MAX], tail[PATH_MAX];
    snprintf(head, sizeof head, "%s", path);
    snprintf(tail, sizeof tail, "%s", path);
    if (!realpath(dirname(head), resolved))
        return false;
    size_t used = strcmp(resolved, "/") == 0 ? 0 : strlen(resolved);
    errno = ENAMETOOLONG;
    return (size_t)snprintf(resolved + used, PATH_MAX - used, "/%s", basename(tail)) <
           PATH_MAX - used;
}

/* The directory is as private as the file was. Others may be doing the same, but unlink takes no
 * directory. */
static eh_status replace_empty_file(const char *path, mode_t mode)
{
    mode_t entering = (mode & (S_IRGRP | S_IROTH)) >> 2;
    if (unlink(path) != 0 && errno != ENOENT && errno != EISDIR)
        return fail_system(errno, "cannot replace the empty file");
    if (mkdir(path, (mode & ACCESSPERMS) | entering | S_IRWXU) != 0 && errno != EEXIST)
        return fail_system(errno, "cannot make the directory");
    return EH_OK;
}

static eh_status provide_directory(struct location *location, bool create)
{
    struct stat status;
    bool there = stat(location->path, &status) == 0;
    if (!there && errno != ENOENT)
        return fail_system(errno, "cannot open the directory");
    if (there && S_ISDIR(status.st_mode))
        return EH_OK;
    if (there && !(S_ISREG(status.st_mode) && status.st_size == 0))
        return fail(EH_CORRUPT, "not an Everheap store: it is not a directory");

    TRY(require_unclaimed(location->path));
    if (!create)
        return fail(EH_NOT_FOUND, "no such store%s", there ? ": the file is empty" : "");
    if (there)
        return replace_empty_file(location->path, status.st_mode);
    location->made = mkdir(location->path, ACCESSPERMS) == 0;
    if (!location->made && errno != EEXIST)
        return fail_system(errno, "cannot make the directory");
    return EH_OK;
}

/* With `create`, makes the directory if nothing is there, or only an empty file. */
static eh_status locate(const char *path, bool create, struct location *location)
{
    location->made = false;
    if (!resolve(path, location->path)) {
        if (errno == ENOTDIR)
            return fail(EH_CORRUPT, "not an Everheap store: it is not a directory");
        if (errno == ENOENT && !create)
            return fail(EH_NOT_FOUND, "no such store");
        return fail_system(errno, "cannot %s the directory", errno == ENOENT ? "make" : "open");
    }
    TRY(provide_directory(location, create));
    location->fd = descriptor_open(AT_FDCWD, location->path, O_RDONLY | O_DIRECTORY);
    return location->fd >= 0 ? EH_OK : fail_system(errno, "cannot open the directory");
}

/* ---- What is in it ---- */

/* What is not there gets made or cleared away, so a failure must never pass for absence. `next/`
 * is closed to others only while it is rubbish: see rebuild.c. */
static eh_status has(const struct directory *self, const char *name, bool *there)
{
    struct stat status;
    *there = fstatat(directory_fd(self), name, &status, 0) == 0;
    if (*there || errno == ENOENT || errno == ENOTDIR || (errno == EACCES && strchr(name, '/')))
        return EH_OK;
    return fail_system(errno, "cannot examine '%s'", name);
}

eh_status directory_has_store(const struct directory *self, bool *there)
{
    return has(self, "heap", there);
}

eh_status directory_index_is_pending(const struct directory *self, bool *pending)
{
    bool unmoved;
    TRY(has(self, PENDING_INDEX, pending));
    if (!*pending)
        return EH_OK;
    TRY(has(self, "next/heap", &unmoved));
    *pending = false;
    return unmoved ? EH_OK : has(self, "heap", pending);
}

/* 0, or an errno value. A process that has given up its privileges may be shut out of the
 * directory, but can still tell whether the file has any name left. */
static int look_for(int directory, const struct file *file)
{
    struct file_identity named;
    if (file_identify(directory, file->name, &named))
        return same_identity(named, file->identity) ? 0 : ESTALE;
    struct statx status;
    if (errno != EACCES || statx(file_fd(file), "", AT_EMPTY_PATH, STATX_NLINK, &status) != 0)
        return errno;
    return status.stx_nlink ? 0 : ENOENT;
}

eh_status directory_holds(const struct directory *self, const struct file *const *files)
{
    for (int fd = directory_fd(self); *files; files++) {
        int code = look_for(fd, *files);
        if (code == ENOENT || code == ESTALE)
            return fail_system(code,
                               "the files of '%s' were deleted, moved or replaced while it was "
                               "open: '%s'",
                               self->path, (*files)->name);
        if (code)
            return fail_system(code, "cannot examine the file '%s'", (*files)->name);
    }
    return EH_OK;
}

eh_status directory_has_link(const struct directory *self, const char *name, bool *is_link)
{
    struct stat status;
    if (fstatat(directory_fd(self), name, &status, AT_SYMLINK_NOFOLLOW) != 0)
        return fail_system(errno, "cannot examine '%s'", name);
    *is_link = S_ISLNK(status.st_mode);
    return EH_OK;
}

eh_status directory_length_of(const struct directory *self, const char *name, uint64_t *length)
{
    struct stat status;
    if (fstatat(directory_fd(self), name, &status, 0) != 0)
        return fail_system(errno, "cannot examine the file '%s'", name);
    *length = (uint64_t)status.st_size;
    return EH_OK;
}

bool directory_may_write(const struct directory *self, const char *name)
{
    return faccessat(directory_fd(self), name, W_OK, AT_EACCESS) == 0;
}

/* Another file in the descriptor's place would show another identity, which spares a call. */
uint64_t directory_changed_at(const struct directory *self)
{
    struct stat status;
    if (!self->system.local || fstat(self->descriptor.number, &status) != 0 ||
        status.st_dev != self->device || status.st_ino != self->inode)
        return 0;
    return (uint64_t)status.st_ctim.tv_sec * SECOND + (uint64_t)status.st_ctim.tv_nsec;
}

static bool is_leftover(const char *name)
{
    return strcmp(name, ".") == 0 || strcmp(name, "..") == 0 || strcmp(name, "next") == 0 ||
           strcmp(name, "log") == 0 || strcmp(name, "lost+found") == 0;
}

static eh_status has_only_leftovers(const struct directory *self, bool *vacant)
{
    int fd = descriptor_open(directory_fd(self), ".", O_RDONLY | O_DIRECTORY);
    DIR *listing = fd >= 0 ? fdopendir(fd) : NULL;
    if (!listing) {
        eh_status status = fail_system(errno, "cannot list the directory");
        if (fd >= 0)
            close(fd);
        return status;
    }
    *vacant = true;
    for (const struct dirent *entry; *vacant && (entry = readdir(listing));)
        *vacant = is_leftover(entry->d_name);
    closedir(listing);
    return EH_OK;
}

/* For a directory that had no heap: whether making a store there could harm nothing, unless another
 * process has just made one. */
static eh_status require_vacant(const struct directory *self, bool *exists)
{
    bool vacant, has_next, has_index;
    struct stat log;
    TRY(has_only_leftovers(self, &vacant));
    TRY(has(self, "next", &has_next));
    bool has_log = fstatat(directory_fd(self), "log", &log, 0) == 0;
    if (!has_log && errno != ENOENT)
        return fail_system(errno, "cannot examine 'log'");
    TRY(has(self, "index", &has_index));
    TRY(directory_has_store(self, exists));

    /* `next` is ours only if `log`, which is made first, stands beside it. */
    if (*exists || (vacant && (has_log ? log.st_size == 0 : !has_next)))
        return EH_OK;
    if (has_index && has_log)
        return fail(EH_CORRUPT, "the store is damaged: the file 'heap' is missing");
    return fail(EH_CORRUPT, "not an Everheap store: the directory holds other files");
}

static eh_status locate_within(const struct directory *within, const char *name,
                               struct location *location)
{
    snprintf(location->path, sizeof location->path, "%s/%s", within->path, name);
    location->made = false;
    location->fd = descriptor_open(directory_fd(within), name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW);
    return location->fd >= 0 ? EH_OK : fail_system(errno, "cannot open the directory");
}

static eh_status take_location(struct directory *self, const struct location *location)
{
    if (!descriptor_keep(&self->descriptor, location->fd)) {
        eh_status status = fail_system(errno, "cannot seek in the directory");
        close(location->fd);
        return status;
    }
    struct stat status;
    if (fstat(location->fd, &status) != 0)
        return fail_system(errno, "cannot examine the directory");
    self->device = status.st_dev;
    self->inode = status.st_ino;
    self->made = location->made;
    self->path = strdup(location->path);
    return self->path ? file_system_of(location->fd, &self->system) : fail_memory();
}

eh_status directory_open(struct directory *self, const struct directory *within, const char *path,
                         bool create, bool *exists)
{
    struct location location;
    TRY(within ? locate_within(within, path, &location) : locate(path, create, &location));
    TRY(take_location(self, &location));
    TRY(directory_has_store(self, exists));
    if (!*exists && !within)
        TRY(require_unclaimed(self->path));
    if (!*exists)
        TRY(require_vacant(self, exists));
    return *exists || create ? EH_OK : fail(EH_NOT_FOUND, "no such store: the directory is empty");
}

void directory_close(struct directory *self)
{
    descriptor_close(&self->descriptor);
    free(self->path);
    self->path = NULL;
}

/* ---- Putting files in place ---- */

static eh_status sync_directory(const struct directory *self, const char *name,
                                enum flush_site site)
{
    int fd = descriptor_open(directory_fd(self), name, O_RDONLY | O_DIRECTORY);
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
    return disk_flush_whole(directory_fd(self), ".", site);
}

/* `next/` may itself hold a store that was being made. Its index must be gone for good before its
 * heap goes, or the index would pass for a pending one. And one that was moved up, perhaps by a
 * process that then died, must be there for good before `next/` goes. */
static eh_status clear_next(const struct directory *self)
{
    bool there;
    TRY(has(self, "next", &there));
    if (!there)
        return EH_OK;
    if (unlinkat(directory_fd(self), PENDING_INDEX, 0) != 0 && errno != ENOENT)
        return fail_system(errno, "cannot remove '%s'", PENDING_INDEX);
    TRY(sync_both(self, FLUSH_INDEX_GONE));

    static const char *const files[] = {"next/next/index", "next/next/heap", "next/heap",
                                        "next/log", "next/lock"};
    for (size_t i = 0; i < sizeof files / sizeof *files; i++)
        unlinkat(directory_fd(self), files[i], 0);
    unlinkat(directory_fd(self), "next/next", AT_REMOVEDIR);
    unlinkat(directory_fd(self), "next", AT_REMOVEDIR);
    return EH_OK;
}

static eh_status finish_adoption(const struct directory *self)
{
    TRY(sync_both(self, FLUSH_HEAP_MOVED));
    TRY(disk_rename(directory_fd(self), PENDING_INDEX, "index"));
    return clear_next(self);
}

eh_status directory_adopt(const struct directory *self)
{
    TRY(sync_both(self, FLUSH_NEXT_BUILT));
    /* Now, since whoever finds the heap in place takes the directory to be durable. */
    bool exists;
    TRY(directory_has_store(self, &exists));
    if (!exists)
        TRY(sync_directory(self, "..", FLUSH_PARENT));
    TRY(disk_rename(directory_fd(self), "next/heap", "heap"));
    return finish_adoption(self);
}

eh_status directory_prepare(const struct directory *self)
{
    bool pending;
    TRY(directory_index_is_pending(self, &pending));
    return pending ? finish_adoption(self) : clear_next(self);
}

eh_status directory_make_next(const struct directory *self, mode_t mode)
{
    if (mkdirat(directory_fd(self), "next", mode) != 0 && errno != EEXIST)
        return fail_system(errno, "cannot make the directory 'next'");
    return EH_OK;
}

eh_status directory_make_lock(const struct directory *self, const struct file *model)
{
    bool there;
    TRY(has(self, "lock", &there));
    if (there)
        return EH_OK;
    struct file lock = {0};
    TRY(file_open(&lock, directory_fd(self), "lock", O_RDWR | O_CREAT));
    file_close(&lock);
    return permissions_copy(file_fd(model), directory_fd(self), "lock", 0, 0);
}

void directory_unmake(const struct directory *self)
{
    /* `log` last: see require_vacant. */
    bool there;
    if (directory_has_store(self, &there) != EH_OK || there || clear_next(self) != EH_OK ||
        has(self, "next", &there) != EH_OK || there ||
        disk_flush_whole(directory_fd(self), ".", FLUSH_NEXT_GONE) != EH_OK)
        return;
    unlinkat(directory_fd(self), "log", 0);
    if (self->made)
        rmdir(self->path);
}
