#include "isolation.h"

#include "children.h"
#include "fixture.h"

#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

enum { REFUSAL = SHARED_COUNTERS - 1 };

static bool write_to(const char *path, const char *text)
{
    int fd = open(path, O_WRONLY);
    bool written = fd >= 0 && write(fd, text, strlen(text)) > 0;
    if (fd >= 0)
        close(fd);
    return written;
}

/* One who is not root may still be allowed to, inside a user namespace. */
static bool isolate(int kind)
{
    char users[32], groups[32];
    snprintf(users, sizeof users, "0 %u 1", geteuid());
    snprintf(groups, sizeof groups, "0 %u 1", getegid());
    return unshare(kind) == 0 ||
           (unshare(CLONE_NEWUSER | kind) == 0 && write_to("/proc/self/setgroups", "deny") &&
            write_to("/proc/self/uid_map", users) && write_to("/proc/self/gid_map", groups));
}

static void skip_if_refused(const char *what)
{
    if (!*shared(REFUSAL))
        return;
    print_message("skipped: this system does not permit %s (%s)\n", what,
                  strerror((int)*shared(REFUSAL)));
    skip();
}

static const char *disk_type;
static void (*disk_work)(void);

static bool mount_memory(int size)
{
    char options[32];
    snprintf(options, sizeof options, "size=%d", size);
    return mount("none", "small", "tmpfs", 0, options) == 0;
}

/* XFS cannot be smaller, so ballast takes what is not to be free. The image stays sparse, and its
 * loop device goes with the mount. */
static bool mount_image(int size)
{
    shell("rm -f image && truncate -s 320M image && PATH=$PATH:/sbin mkfs.%s -q %s image",
          disk_type, strcmp(disk_type, "xfs") != 0 ? "-b 4096 -m 0" : "");
    if (system("mount -o loop image small") != 0)
        return false;
    if (size == 0)
        return true;
    struct statvfs status;
    REQUIRE(statvfs("small", &status) == 0);
    shell("fallocate -l %lu small/ballast",
          status.f_bavail * status.f_frsize - (unsigned long)size);
    return true;
}

static void mount_and_work(int size)
{
    if (!isolate(CLONE_NEWNS) || mount("none", "/", NULL, MS_REC | MS_PRIVATE, NULL) != 0 ||
        !(strcmp(disk_type, "tmpfs") == 0 ? mount_memory : mount_image)(size)) {
        *shared(REFUSAL) = errno ? errno : EPERM;
        return;
    }
    REQUIRE(chdir("small") == 0);
    disk_work();
}

void on_small_disk(const char *type, size_t size, void (*work)(void))
{
    if (strcmp(type, "tmpfs") != 0)
        require_root();
    REQUIRE(mkdir("small", 0777) == 0 || errno == EEXIST);
    disk_type = type;
    disk_work = work;
    join(spawn(mount_and_work, (int)size));
    skip_if_refused("mounting that file system in a namespace");
}

static void try_pid_namespace(int unused)
{
    (void)unused;
    if (!isolate(CLONE_NEWPID))
        *shared(REFUSAL) = errno;
}

void require_pid_namespaces(void)
{
    join(spawn(try_pid_namespace, 0));
    skip_if_refused("PID namespaces");
}

void enter_pid_namespace(void)
{
    REQUIRE(isolate(CLONE_NEWPID));
}
