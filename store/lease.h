/*
 * Locks that end with their process: open-file-description locks on byte ranges of `log`, the one
 * file that is never replaced. The ranges have nothing to do with its contents.
 *
 * A lease is a descriptor that is never mapped and that a forked child closes, so nothing but its
 * owner keeps its locks alive. A lease does not see its own locks.
 */
#ifndef STORE_LEASE_H
#define STORE_LEASE_H

#include "error.h"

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

struct lease {
    bool open;
    int fd;
    struct lease *next;
};

enum lease_mode { LEASE_SHARED, LEASE_EXCLUSIVE };

/* Only a writable lease can lock exclusively. */
eh_status lease_open(struct lease *lease, int directory, bool writable);
void lease_close(struct lease *lease);

/* Never waits: EH_BUSY, with no message, if another holds the range. */
eh_status lease_take(const struct lease *lease, enum lease_mode mode, uint64_t start,
                     uint64_t size);
void lease_drop(const struct lease *lease, uint64_t start, uint64_t size);

/* Whether another holds any of a range. If that cannot be told, it is taken to be held. */
bool lease_held(const struct lease *lease, uint64_t start, uint64_t size);
/* The least n below `limit` such that another holds `base + n`; else `limit`. */
uint64_t lease_lowest(const struct lease *lease, uint64_t base, uint64_t limit);

/* The same locks on another file. Gives the end of one lock that overlaps the range, or 0. */
uint64_t lease_conflict_end(int fd, uint64_t start, uint64_t size);

/* In a forked child, with the process locked. */
void lease_close_inherited(void);

#endif
