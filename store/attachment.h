/*
 * One process's hold on a store's files. A member shares `lock` with the others. A guest is a
 * reader that may not write there, or that found the store in need of a recovery that it may not
 * make; it tells writers of its snapshots through leases instead.
 */
#ifndef STORE_ATTACHMENT_H
#define STORE_ATTACHMENT_H

#include "control.h"
#include "directory.h"
#include "index_writer.h"
#include "lease.h"
#include "record.h"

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

/* In a forked child, at once: leaves the store to the parent, but opens what it will need to come
 * back, while it still has its parent's privileges. The inherited leases are closed. */
void attachment_inherit(struct attachment *attachment);
/* Later: attaches the child to the very files that its parent had. It may replace `*attachment`,
 * and can be tried again after a failure. */
eh_status attachment_resume(struct attachment **attachment);

/* Maps the first `length` bytes of the log. */
eh_status attachment_view_log(struct attachment *attachment, uint64_t length, struct log_view *log);

/* Whether members are using `lock`, and so its contents are of this boot. */
bool attachment_lock_is_live(const struct lease *lease, const struct file *lock);

#endif
