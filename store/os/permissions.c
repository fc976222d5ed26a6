#include "store/os/permissions.h"

#include "store/os/descriptor.h"

#include <fcntl.h>
#include <sys/xattr.h>
#include <unistd.h>

/* Replaces whatever list the directory handed down. False if the model has one that is not copied.
 */
static bool copy_list(int model, int fd, const char *name, bool wanted)
{
    char list[4096];
    ssize_t size = fgetxattr(model, name, list, sizeof list);
    bool none = size < 0 && (errno == ENODATA || errno == EOPNOTSUPP);
    if (size > 0 && wanted && fsetxattr(fd, name, list, (size_t)size, 0) == 0)
        return true;
    fremovexattr(fd, name);
    return none;
}

/* A file system that has no permissions refuses all of this, which is no error. */
eh_status permissions_copy(int model, int directory, const char *name, mode_t without, mode_t with)
{
    struct stat status;
    int fd = fstat(model, &status) == 0
                 ? descriptor_open(directory, name, O_RDONLY | O_NOFOLLOW | O_NONBLOCK)
                 : -1;
    if (fd < 0)
        return fail_system(errno, "cannot set the permissions of '%s'", name);

    /* Only root may give a file away, but any member of the group may keep the group. */
    bool same_group =
        fchown(fd, status.st_uid, status.st_gid) == 0 || fchown(fd, (uid_t)-1, status.st_gid) == 0;
    mode_t mode = (status.st_mode & (S_ISGID | S_ISVTX | ACCESSPERMS) & ~without) | with;
    if (S_ISDIR(status.st_mode))
        copy_list(model, fd, "system.posix_acl_default", same_group);
    /* With a list, the group's bits are the most that any entry grants, not what the group has. */
    if (!copy_list(model, fd, "system.posix_acl_access", same_group) || !same_group)
        mode &= ~(mode_t)S_IRWXG | (mode & S_IRWXO) << 3;
    fchmod(fd, mode);
    close(fd);
    return EH_OK;
}

mode_t permissions_lacking(int fd, mode_t needed)
{
    struct stat status;
    mode_t mode = fstat(fd, &status) == 0 ? status.st_mode : 0;
    return ((mode >> 3 & needed) == needed ? 0 : S_IRWXG) |
           ((mode & needed) == needed ? 0 : S_IRWXO);
}
