#include "store/os/file_locks.h"

#include "store/os/process.h"

#include <fcntl.h>
#include <sys/mman.h>

static struct lease *leases; /* belongs to the process lock */

static void *drop_anchor(const struct file *file)
{
    if (!mapping_holds_locks(file->system))
        return NULL;
    void *anchor = mmap(NULL, 1, PROT_NONE, MAP_PRIVATE, file_fd(file), 0);
    if (anchor == MAP_FAILED)
        return NULL;
    if (madvise(anchor, 1, MADV_DONTFORK) == 0)
        return anchor;
    munmap(anchor, 1);
    return NULL;
}

static void enlist(struct lease *lease, struct file *file)
{
    lease->file = file;
    lease->next = leases;
    leases = lease;
}

eh_status lease_open(struct lease *lease, const struct file *log, int directory, bool writable)
{
    /* Opened and listed in one step, or a fork between the two would keep it alive. */
    process_lock();
    eh_status status = file_reopen(&lease->own, log, directory, writable ? O_RDWR : O_RDONLY);
    if (status == EH_OK) {
        lease->anchor = drop_anchor(&lease->own);
        enlist(lease, &lease->own);
    }
    process_unlock();
    return status;
}

/* The locks of two borrowers in one process would merge. */
eh_status lease_borrow(struct lease *lease, struct file *log)
{
    uint64_t random;
    TRY(process_random(&random, sizeof random));
    process_lock();
    bool first = !file_has_process_locks(log->identity);
    if (first) {
        file_note_process_locks(log, true);
        lease->proof = LEASE_BORROWERS + random % LEASE_SPAN;
        enlist(lease, log);
    }
    process_unlock();
    return first ? lease_take(lease, LEASE_SHARED, lease->proof, 1) : lease_refuse_company(log);
}

eh_status lease_refuse_company(const struct file *log)
{
    if (!file_has_process_locks(log->identity))
        return EH_OK;
    return fail_system(EACCES, "a child of a process that gave up its privileges can use only one "
                               "opening of a store");
}

static void let_go(struct lease *lease)
{
    if (lease->proof)
        file_note_process_locks(lease->file, false);
    file_close(&lease->own);
    *lease = (struct lease){0};
}

void lease_close(struct lease *lease)
{
    if (!lease->file)
        return;
    /* A child between fork and exec may still share the descriptor. */
    lease_drop(lease, 0, 0);
    process_lock();
    struct lease **link = &leases;
    while (*link != lease)
        link = &(*link)->next;
    *link = lease->next;
    if (lease->anchor)
        munmap(lease->anchor, 1);
    let_go(lease);
    process_unlock();
}

/* The child has none of the anchors, and none of a borrower's locks. So those are forgotten first,
 * lest they keep a descriptor open. */
void lease_close_inherited(void)
{
    for (struct lease *lease = leases; lease; lease = lease->next)
        file_note_process_locks(lease->file, false);
    for (struct lease *next; leases; leases = next) {
        next = leases->next;
        let_go(leases);
    }
}

static struct flock range(int type, uint64_t start, uint64_t size)
{
    return (struct flock){
        .l_type = (short)type, .l_whence = SEEK_SET, .l_start = (off_t)start, .l_len = (off_t)size};
}

static int set_lock(const struct lease *lease, struct flock lock)
{
    return fcntl(file_fd(lease->file), lease->proof ? F_SETLK : F_OFD_SETLK, &lock);
}

eh_status lease_take(const struct lease *lease, enum lease_mode mode, uint64_t start, uint64_t size)
{
    if (set_lock(lease, range(mode == LEASE_SHARED ? F_RDLCK : F_WRLCK, start, size)) == 0)
        return EH_OK;
    if (errno == EAGAIN || errno == EACCES)
        return EH_BUSY;
    if (errno == EINVAL || errno == ENOSYS || errno == EOPNOTSUPP || errno == ENOLCK)
        return fail(EH_UNSUPPORTED, "this file system gives no open-file-description locks");
    return fail_system(errno, "cannot lock the store");
}

void lease_drop(const struct lease *lease, uint64_t start, uint64_t size)
{
    set_lock(lease, range(F_UNLCK, start, size));
}

/* On failure `lock` is left as the whole range asked about. */
static bool find_conflict(const struct lease *lease, uint64_t start, uint64_t size,
                          struct flock *lock)
{
    *lock = range(F_WRLCK, start, size);
    return fcntl(file_fd(lease->file), lease->proof ? F_GETLK : F_OFD_GETLK, lock) != 0 ||
           lock->l_type != F_UNLCK;
}

bool lease_held(const struct lease *lease, uint64_t start, uint64_t size)
{
    struct flock lock;
    return size && find_conflict(lease, start, size, &lock);
}

bool lease_held_except(const struct lease *lease, uint64_t span, uint64_t own)
{
    return lease_held(lease, span, own) || lease_held(lease, span + own + 1, LEASE_SPAN - own - 1);
}

/* To the descriptor's own kind of locks, those of the process are another's. */
eh_status lease_check(const struct lease *lease)
{
    if (file_fd(lease->file) < 0 ||
        (lease->proof && !lease_held(LEASE_ON(lease->file), lease->proof, 1)))
        return fail_system(EBADF, "cannot lock the store");
    return EH_OK;
}

uint64_t lease_lowest(const struct lease *lease, uint64_t base, uint64_t limit)
{
    struct flock lock;
    while (limit > 0 && find_conflict(lease, base, limit, &lock))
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
