/*
 * One process's hold on a store's files. A member shares `lock` with the others. A guest is a
 * reader that may not write there, or that found the store in need of a recovery that it may not
 * make; it tells writers of its snapshots through leases instead.
 */
#ifndef STORE_ATTACHMENT_H
#define STORE_ATTACHMENT_H

#include "control.h"
#include "directory.h"
#include "lease.h"
#include "record.h"

struct attachment {
    struct directory directory;
    struct file heap, log, index, lock;
    struct lease lease;
    struct control *control; /* NULL for a guest */
    struct header header;
    uint64_t token;   /* random, positive and below 2^62 */
    uint64_t process; /* random too, but the same for all of this process's attachments */
    bool writable, sync;
    bool layered;      /* read-only, on overlayfs */
    _Atomic bool lost; /* the files were deleted or replaced */
};

/* `flags` are eh_open's. `seed` is used if the store has to be made. */
eh_status attachment_open(const char *path, unsigned flags, const struct seed *seed,
                          struct attachment **attachment);
/* Every slot has been released. Also takes one inherited through fork, whose lease is closed. */
void attachment_close(struct attachment *attachment);

/* Maps the first `length` bytes of the log. */
eh_status attachment_view_log(struct attachment *attachment, uint64_t length, struct log_view *log);

/* Whether members are using `lock`, and so its contents are of this boot. */
bool attachment_lock_is_live(const struct lease *lease, const struct file *lock);

/* Fails, and for good, if the path no longer leads to these files. */
eh_status attachment_verify(struct attachment *attachment);

#endif
