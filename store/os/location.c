#include "store/os/location.h"

#include "store/os/descriptor.h"

#include <fcntl.h>
#include <libgen.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

static bool has_file(const char *directory, const char *name)
{
    char path[PATH_MAX + 8];
    struct stat status;
    snprintf(path, sizeof path, "%s/%s", directory, name);
    return stat(path, &status) == 0 && S_ISREG(status.st_mode);
}

bool location_is_file(const char *path)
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

eh_status location_require_unclaimed(const char *path)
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

    TRY(location_require_unclaimed(location->path));
    if (!create)
        return fail(EH_NOT_FOUND, "no such store%s", there ? ": the file is empty" : "");
    if (there)
        return replace_empty_file(location->path, status.st_mode);
    location->made = mkdir(location->path, ACCESSPERMS) == 0;
    if (!location->made && errno != EEXIST)
        return fail_system(errno, "cannot make the directory");
    return EH_OK;
}

eh_status location_open(const char *path, bool create, struct location *location)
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
