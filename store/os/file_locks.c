#include "store/os/file_locks.h"

#include "store/os/process.h"

#include <sys/mman.h>

static struct file_locks *all_sets; /* belongs to the process lock */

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

static void enlist(struct file_locks *locks, struct file *file)
{
    locks->file = file;
    locks->next = all_sets;
    all_sets = locks;
}

eh_status locks_open(struct file_locks *locks, const struct file *log, int directory, bool writable)
{
    /* Opened and listed in one step, or a fork between the two would keep it alive. */
    process_lock();
    eh_status status = file_reopen(&locks->own, log, directory, writable ? O_RDWR : O_RDONLY);
    if (status == EH_OK) {
        locks->anchor = drop_anchor(&locks->own);
        enlist(locks, &locks->own);
    }
    process_unlock();
    return status;
}

/* The locks of two borrowers in one process would merge. */
eh_status locks_borrow(struct file_locks *locks, struct file *log)
{
    uint64_t random;
    TRY(process_random(&random, sizeof random));
    process_lock();
    bool first = !file_has_process_locks(log->identity);
    if (first) {
        file_note_process_locks(log, true);
        locks->proof = RANGE_BORROWERS + random % RANGE_SPAN;
        enlist(locks, log);
    }
    process_unlock();
    return first ? locks_take(locks, LOCK_SHARED, locks->proof, 1) : locks_refuse_company(log);
}

eh_status locks_refuse_company(const struct file *log)
{
    if (!file_has_process_locks(log->identity))
        return EH_OK;
    return fail_system(EACCES, "a child of a process that gave up its privileges can use only one "
                               "opening of a store");
}

static void let_go(struct file_locks *locks)
{
    if (locks->proof)
        file_note_process_locks(locks->file, false);
    file_close(&locks->own);
    *locks = (struct file_locks){0};
}

void locks_close(struct file_locks *locks)
{
    if (!locks->file)
        return;
    /* A child between fork and exec may still share the descriptor. */
    locks_drop(locks, 0, 0);
    process_lock();
    struct file_locks **link = &all_sets;
    while (*link != locks)
        link = &(*link)->next;
    *link = locks->next;
    if (locks->anchor)
        munmap(locks->anchor, 1);
    let_go(locks);
    process_unlock();
}

/* The child has none of the anchors, and none of a borrower's locks. So those are forgotten first,
 * lest they keep a descriptor open. */
void locks_close_inherited(void)
{
    for (struct file_locks *locks = all_sets; locks; locks = locks->next)
        file_note_process_locks(locks->file, false);
    for (struct file_locks *next; all_sets; all_sets = next) {
        next = all_sets->next;
        let_go(all_sets);
    }
}

static struct flock range(int type, uint64_t start, uint64_t size)
{
    return (struct flock){
        .l_type = (short)type, .l_whence = SEEK_SET, .l_start = (off_t)start, .l_len = (off_t)size};
}

static int set_lock(const struct file_locks *locks, struct flock lock)
{
    return fcntl(file_fd(locks->file), locks->proof ? F_SETLK : F_OFD_SETLK, &lock);
}

eh_status locks_take(const struct file_locks *locks, enum lock_mode mode, uint64_t start,
                     uint64_t size)
{
    if (set_lock(locks, range(mode == LOCK_SHARED ? F_RDLCK : F_WRLCK, start, size)) == 0)
        return EH_OK;
    if (errno == EAGAIN || errno == EACCES)
        return EH_BUSY;
    if (errno == EINVAL || errno == ENOSYS || errno == EOPNOTSUPP || errno == ENOLCK)
        return fail(EH_UNSUPPORTED, "this file system gives no open-file-description locks");
    return fail_system(errno, "cannot lock the store");
}

void locks_drop(const struct file_locks *locks, uint64_t start, uint64_t size)
{
    set_lock(locks, range(F_UNLCK, start, size));
}

/* On failure `lock` is left as the whole range asked about. */
static bool find_conflict(const struct file_locks *locks, uint64_t start, uint64_t size,
                          struct flock *lock)
{
    *lock = range(F_WRLCK, start, size);
    return fcntl(file_fd(locks->file), locks->proof ? F_GETLK : F_OFD_GETLK, lock) != 0 ||
           lock->l_type != F_UNLCK;
}

bool locks_held(const struct file_locks *locks, uint64_t start, uint64_t size)
{
    struct flock lock;
    return size && find_conflict(locks, start, size, &lock);
}

bool locks_held_except(const struct file_locks *locks, uint64_t span, uint64_t own)
{
    return locks_held(locks, span, own) || locks_held(locks, span + own + 1, RANGE_SPAN - own - 1);
}

/* To the descriptor's own kind of locks, those of the process are another's. */
eh_status locks_check(const struct file_locks *locks)
{
    if (file_fd(locks->file) < 0 ||
        (locks->proof && !locks_held(LOCKS_ON(locks->file), locks->proof, 1)))
        return fail_system(EBADF, "cannot lock the store");
    return EH_OK;
}

uint64_t locks_lowest(const struct file_locks *locks, uint64_t base, uint64_t limit)
{
    struct flock lock;
    while (limit > 0 && find_conflict(locks, base, limit, &lock))
        limit = (uint64_t)lock.l_start > base ? (uint64_t)lock.l_start - base : 0;
    return limit;
}

uint64_t locks_conflict_end(int fd, uint64_t start, uint64_t size)
{
    /* An unbounded lock is no pin of ours: some other program has locked the whole file. */
    struct flock lock = range(F_WRLCK, start, size);
    if (fcntl(fd, F_OFD_GETLK, &lock) != 0 || lock.l_type == F_UNLCK || lock.l_len == 0)
        return 0;
    return (uint64_t)(lock.l_start + lock.l_len);
}
