/*
 * Locks that end with their process: open-file-description locks on byte ranges of `log`, the one
 * file that is never replaced. The ranges have nothing to do with its contents.
 *
 * A lease is an opening of the file that a forked child lets go of, so nothing but its owner keeps
 * its locks alive. A lease does not see its own locks.
 *
 * Others take a process for dead once its locks are gone, so they must not go merely because the
 * program closes its descriptors. Where a mapping holds locks, one page is mapped as an anchor. A
 * lease without an anchor has to be asked whether it is intact.
 *
 * A child of a process that has given up its privileges cannot open the file at all. Its lease is
 * borrowed: it has the process's own kind of locks, on the descriptor that it inherited.
 */
#ifndef STORE_OS_FILE_LOCKS_H
#define STORE_OS_FILE_LOCKS_H

#include "store/os/file.h"

#define LEASE_ATTACHED UINT64_C(0) /* shared by all; exclusive while the files are replaced */
#define LEASE_MEMBER UINT64_C(1)   /* shared by users of `lock`; exclusive while it is rebuilt */
#define LEASE_WRITABLE UINT64_C(2) /* shared by those who may still write */
#define LEASE_SLOTS UINT64_C(4096) /* + slot: exclusive to the slot's owner */
#define LEASE_SPAN (UINT64_C(1) << 60)
/* The first byte is shared by those who are joining. Each of the others stands for an inode of
 * `lock`, and is shared by its members once it is valid. */
#define LEASE_LOCK_FILE (1 * LEASE_SPAN)
#define LEASE_SNAPSHOTS (2 * LEASE_SPAN)  /* + commit, to the span's end: a guest's snapshot */
#define LEASE_INDEX_PINS (3 * LEASE_SPAN) /* + LMDB transaction, likewise: a guest's lookup */
/* + a number for the files that are used together: see attachment.c. On `heap` too. */
#define LEASE_WRITERS_FILES (4 * LEASE_SPAN)
#define LEASE_READERS_FILES (5 * LEASE_SPAN)
#define LEASE_BORROWERS (6 * LEASE_SPAN) /* + a random number: shows that a lease is intact */

struct lease {
    void *anchor;
    struct file *file; /* `own`, or the one borrowed; NULL until it is open */
    struct file own;
    uint64_t proof; /* a borrower's byte */
    struct lease *next;
};

enum lease_mode { LEASE_SHARED, LEASE_EXCLUSIVE };

/* Only a writable lease can lock exclusively. Errors are file_reopen's. */
eh_status lease_open(struct lease *lease, const struct file *log, int directory, bool writable);
/* `log` is open for writing, and stays so until the lease is closed. */
eh_status lease_borrow(struct lease *lease, struct file *log);
/* Fails if this process has borrowed a lease on that file, and so must not open it again. */
eh_status lease_refuse_company(const struct file *log);
void lease_close(struct lease *lease);

/* Fails if its locks may have been lost. */
eh_status lease_check(const struct lease *lease);

/* For the calls below: the same locks on any other file. They last as long as that opening. */
#define LEASE_ON(opening) (&(struct lease){.file = (opening)})

/* Never waits: EH_BUSY, with no message, if another holds the range. */
eh_status lease_take(const struct lease *lease, enum lease_mode mode, uint64_t start,
                     uint64_t size);
void lease_drop(const struct lease *lease, uint64_t start, uint64_t size);

/* Whether another holds any of a range. If that cannot be told, it is taken to be held. */
bool lease_held(const struct lease *lease, uint64_t start, uint64_t size);
/* The same for all of the span that starts at `span`, but for `span + own`. */
bool lease_held_except(const struct lease *lease, uint64_t span, uint64_t own);
/* The least n below `limit` such that another holds `base + n`; else `limit`. */
uint64_t lease_lowest(const struct lease *lease, uint64_t base, uint64_t limit);

/* The end of one lock on `fd` that overlaps the range, or 0. */
uint64_t lease_conflict_end(int fd, uint64_t start, uint64_t size);

/* In a forked child, with the process locked. */
void lease_close_inherited(void);

#endif
