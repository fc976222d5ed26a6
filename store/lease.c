#include "lease.h"

#include "process.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

static struct lease *leases;

eh_status lease_open(struct lease *lease, int directory, bool writable)
{
    /* Opened and listed in one step, or a fork between the two would keep it alive. */
    process_lock();
    int fd = openat(directory, "log", (writable ? O_RDWR : O_RDONLY) | O_CLOEXEC);
    int code = errno;
    if (fd >= 0) {
        *lease = (struct lease){true, fd, leases};
        leases = lease;
    }
    process_unlock();
    return fd >= 0 ? EH_OK : fail_system(code, "cannot open the file 'log'");
}

void lease_close(struct lease *lease)
{
    if (!lease->open)
        return;
    /* A child between fork and exec may still share the descriptor. */
    lease_drop(lease, 0, 0);
    process_lock();
    struct lease **link = &leases;
    while (*link != lease)
        link = &(*link)->next;
    *link = lease->next;
    close(lease->fd);
    lease->open = false;
    process_unlock();
}

void lease_close_inherited(void)
{
    for (; leases; leases = leases->next) {
        close(leases->fd);
        leases->open = false;
    }
}

static struct flock range(int type, uint64_t start, uint64_t size)
{
    return (struct flock){
        .l_type = (short)type, .l_whence = SEEK_SET, .l_start = (off_t)start, .l_len = (off_t)size};
}

eh_status lease_take(const struct lease *lease, enum lease_mode mode, uint64_t start, uint64_t size)
{
    struct flock lock = range(mode == LEASE_SHARED ? F_RDLCK : F_WRLCK, start, size);
    if (fcntl(lease->fd, F_OFD_SETLK, &lock) == 0)
        return EH_OK;
    if (errno == EAGAIN || errno == EACCES)
        return EH_BUSY;
    if (errno == EINVAL || errno == ENOSYS || errno == EOPNOTSUPP || errno == ENOLCK)
        return fail(EH_UNSUPPORTED, "this file system gives no open-file-description locks");
    return fail_system(errno, "cannot lock the store");
}

void lease_drop(const struct lease *lease, uint64_t start, uint64_t size)
{
    struct flock lock = range(F_UNLCK, start, size);
    fcntl(lease->fd, F_OFD_SETLK, &lock);
}

/* On failure `lock` is left as the whole range asked about. */
static bool find_conflict(int fd, uint64_t start, uint64_t size, struct flock *lock)
{
    *lock = range(F_WRLCK, start, size);
    return fcntl(fd, F_OFD_GETLK, lock) != 0 || lock->l_type != F_UNLCK;
}

bool lease_held(const struct lease *lease, uint64_t start, uint64_t size)
{
    struct flock lock;
    return find_conflict(lease->fd, start, size, &lock);
}

uint64_t lease_lowest(const struct lease *lease, uint64_t base, uint64_t limit)
{
    struct flock lock;
    while (limit > 0 && find_conflict(lease->fd, base, limit, &lock))
        limit = (uint64_t)lock.l_start > base ? (uint64_t)lock.l_start - base : 0;
    return limit;
}

uint64_t lease_conflict_end(int fd, uint64_t start, uint64_t size)
{
    /* An unbounded lock is no pin of ours: some other program has locked the whole file. */
    struct flock lock = range(F_WRLCK, start, size);
    if (fcntl(fd, F_OFD_GETLK, &lock) != 0 || lock.l_type == F_UNLCK || lock.l_len == 0)
        return 0;
    return (uint64_t)(lock.l_start + lock.l_len);
}
