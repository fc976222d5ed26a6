/*
 * Locks that end with their process: open-file-description locks on byte ranges of `log`, the one
 * file that is never replaced. The ranges have nothing to do with its contents.
 *
 * A set of locks has an opening of the file that a forked child lets go of, so nothing but its
 * owner keeps them alive. A set does not see its own locks.
 *
 * Others take a process for dead once its locks are gone, so they must not go merely because the
 * program closes its descriptors. Where a mapping holds locks, one page is mapped as an anchor. A
 * set without an anchor has to be asked whether it is intact.
 *
 * A child of a process that has given up its privileges cannot open the file at all. Its set is
 * borrowed: it has the process's own kind of locks, on the descriptor that it inherited.
 */
#pragma once

#include "store/os/file.h"

#define RANGE_ATTACHED UINT64_C(0) /* shared by all; exclusive while the files are replaced */
#define RANGE_MEMBER UINT64_C(1)   /* shared by users of `lock`; exclusive while it is rebuilt */
#define RANGE_WRITABLE UINT64_C(2) /* shared by those who may still write */
#define RANGE_NEWER UINT64_C(4)    /* shared by all who are of a release after 0.1.0 */
#define RANGE_SLOTS UINT64_C(4096) /* + slot: exclusive to the slot's owner */
#define RANGE_SPAN (UINT64_C(1) << 60)
/* The first byte is shared by those who are joining. Each of the others stands for an inode of
 * `lock`, and is shared by its members once it is valid. */
#define RANGE_LOCK_FILE (1 * RANGE_SPAN)
#define RANGE_SNAPSHOTS (2 * RANGE_SPAN)  /* + commit, to the span's end: a guest's snapshot */
#define RANGE_INDEX_PINS (3 * RANGE_SPAN) /* + LMDB transaction, likewise: a guest's lookup */
/* + a number for the files that are used together: see open/attach.c. On `heap` too. */
#define RANGE_WRITERS_FILES (4 * RANGE_SPAN)
#define RANGE_READERS_FILES (5 * RANGE_SPAN)
#define RANGE_BORROWERS (6 * RANGE_SPAN) /* + a random number: shows that a set is intact */

struct file_locks {
    void *anchor;
    struct file *file; /* `own`, or the one borrowed; NULL until it is open */
    struct file own;
    uint64_t proof; /* a borrower's byte */
    struct file_locks *next;
};

enum lock_mode { LOCK_SHARED, LOCK_EXCLUSIVE };

/* Only a writable set can lock exclusively. Errors are file_reopen's. */
eh_status locks_open(struct file_locks *locks, const struct file *log, int directory,
                     bool writable);
/* `log` is open for writing, and stays so until the set is closed. */
eh_status locks_borrow(struct file_locks *locks, struct file *log);
/* Fails if this process has borrowed a set on that file, and so must not open it again. */
eh_status locks_refuse_company(const struct file *log);
void locks_close(struct file_locks *locks);

/* Fails if its locks may have been lost. */
eh_status locks_check(const struct file_locks *locks);

/* For the calls below: the same locks on any other file. They last as long as that opening. */
#define LOCKS_ON(opening) (&(struct file_locks){.file = (opening)})

/* Never waits: EH_BUSY, with no message, if another holds the range. */
eh_status locks_take(const struct file_locks *locks, enum lock_mode mode, uint64_t start,
                     uint64_t size);
void locks_drop(const struct file_locks *locks, uint64_t start, uint64_t size);

/* Whether another holds any of a range. If that cannot be told, it is taken to be held. */
bool locks_held(const struct file_locks *locks, uint64_t start, uint64_t size);
/* The same for all of the span that starts at `span`, but for `span + own`. */
bool locks_held_except(const struct file_locks *locks, uint64_t span, uint64_t own);
/* The least n below `limit` such that another holds `base + n`; else `limit`. */
uint64_t locks_lowest(const struct file_locks *locks, uint64_t base, uint64_t limit);

/* The end of one lock on `fd` that overlaps the range, or 0. */
uint64_t locks_conflict_end(int fd, uint64_t start, uint64_t size);

/* In a forked child, with the process locked. */
void locks_close_inherited(void);
