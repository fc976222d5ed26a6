/*
 * One process's hold on a store's files. A member shares `lock` with the others. A guest is a
 * reader that may not write there, or that found the store in need of a recovery that it may not
 * make; it tells writers of its snapshots through leases instead.
 */
#ifndef STORE_OPEN_ATTACH_H
#define STORE_OPEN_ATTACH_H

#include "store/log/record.h"
#include "store/os/directory.h"
#include "store/os/file_locks.h"
#include "store/os/lmdb_environment.h"
#include "store/sharing/control.h"

struct attachment {
    struct control *control; /* NULL for a guest */
    uint64_t token;          /* random, positive and below 2^62 */
    uint64_t process;        /* random too, but the same for all of this process's attachments */
    struct lease lease;
    struct directory directory;
    struct file heap, log, index, lock;
    struct index_environment environment;
    struct header header;
    uint64_t session; /* of `control`, when it joined; 0 for a guest */
    bool writable, sync;
    bool layered;   /* read-only, on overlayfs */
    bool temporary; /* in `next/`, from where its heap will move to stand beside another log */
    bool inherited; /* through fork */

    /* These change under the writer lock. */
    _Atomic bool has_unsynced; /* it has made a commit without flushing it */
    struct {
        uint64_t tick, directory_time;
        unsigned commits;
        bool failed;
    } rechecked; /* see recheck.h */
};

/* `flags` are eh_open's. `seed` is used if the store has to be made. */
eh_status attachment_open(const char *path, unsigned flags, const struct seed *seed,
                          struct attachment **attachment);
/* Every slot has been released. Also takes one inherited through fork. */
void attachment_close(struct attachment *attachment);

/* Has LMDB open its file for a writable attachment, while the process is sure to be allowed to. */
eh_status attachment_open_environment(struct attachment *attachment);

/* The steps of attaching once `log` is open, for inheritance.c: a lease, the lock that keeps
 * compaction away, and the rest. A reader that was to be a member may end up a guest. */
eh_status attachment_open_lease(struct attachment *attachment, bool member);
eh_status attachment_announce(struct attachment *attachment);
eh_status attachment_join(struct attachment *attachment, bool member, const struct seed *seed);

/* Maps the first `length` bytes of the log. */
eh_status attachment_view_log(struct attachment *attachment, uint64_t length, struct log_view *log);

/* Whether members are using `lock`, and so its contents are of this boot. */
bool attachment_lock_is_live(const struct lease *lease, const struct file *lock);

#endif
