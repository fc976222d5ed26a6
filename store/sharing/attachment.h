/*
 * One process's hold on a store's files. A member shares `lock` with the others. A guest is a
 * reader that may not write there, or that found the store in need of a recovery that it may not
 * make; it tells writers of its snapshots through file locks instead.
 *
 * Commits go through mappings, which work as well when the files have been deleted or overwritten.
 * So whether the process still has the store that it opened has to be asked: at each transaction
 * where that costs a load, and otherwise as often as the promise needs.
 */
#pragma once

#include "store/os/file_locks.h"
#include "store/os/lmdb_environment.h"
#include "store/sharing/control.h"

#include <pthread.h>

struct attachment {
    struct control *control; /* NULL for a guest */
    uint64_t token;          /* random, positive and below 2^62 */
    uint64_t process;        /* random too, but the same for all of this process's attachments */
    struct file_locks locks;
    struct directory directory;
    struct file heap, log, index, lock_file;
    struct lmdb_environment environment;
    struct header header;
    uint64_t session; /* of `control`, when it joined; 0 for a guest */
    bool writable, sync;
    bool layered;   /* read-only, on overlayfs */
    bool temporary; /* in `next/`, from where its heap will move to stand beside another log */
    bool inherited; /* through fork */

    pthread_mutex_t flushing; /* see log/flush.h */

    /* These change under the writer lock. */
    _Atomic bool hears_failures; /* likewise */
    _Atomic bool has_unsynced;   /* it has made a commit without flushing it */
    struct {
        uint64_t tick, directory_time;
        unsigned commits;
        bool failed;
    } rechecked;
};

/* What the members of that `lock` all hold, once it is valid. */
static inline uint64_t lock_file_byte(const struct file *lock_file)
{
    return RANGE_LOCK_FILE + 1 + lock_file->identity.inode % (RANGE_SPAN - 1);
}

/* Whether members are using `lock`, and so its contents are of this boot. */
static inline bool lock_file_is_live(const struct file_locks *locks, const struct file *lock_file)
{
    return lock_file->name && locks_held(locks, lock_file_byte(lock_file), 1);
}

eh_status refuse_overwritten(const struct attachment *attachment);
/* Fails if overlayfs has left a `layered` reader behind. */
eh_status recheck_layer(const struct attachment *attachment);
/* Whether the files are still the store's, and ours to use. A failure is not held against them. */
eh_status recheck_files(const struct attachment *attachment);

/* With the writer lock held; `serial` is the latest checkpoint's. Before a write, looks for a heap
 * that was overwritten, and at the files if that failed last time. Before a commit, looks at them
 * if it is to be durable, and else once in a tick or a few hundred commits. */
eh_status recheck_before_write(struct attachment *attachment, uint64_t serial);
eh_status recheck_before_commit(struct attachment *attachment, uint64_t serial, bool durable);
eh_status recheck_now(struct attachment *attachment);
