/*
 * The writer lock: a word in `lock` that names its holder's slot. Taking and leaving it make no
 * system call unless somebody waits. Leaving it wakes one waiter: the first, unless one has waited
 * too long. A waiter finds out from the slot whether the holder lives.
 */
#pragma once

#include "store/sharing/attachment.h"

typedef bool closed_test(void *context);

struct patience {
    double seconds; /* negative for ever */
    bool interruptible;
    uint64_t thread; /* who waits */
    /* Asked now and then. The first frees a dead holder's lock; the second ends the wait. */
    bool (*holder_lives)(struct attachment *attachment, struct slot *slot);
    closed_test *closed;
    void *context;
};

eh_status writer_lock(struct attachment *attachment, struct slot *slot,
                      const struct patience *patience);
void writer_unlock(struct control *control);

/* The holder has no thread left. After a moment, any waiter may take the lock from it. */
void writer_abandon(struct control *control);
/* Undoes that. False if it is too late. */
bool writer_reclaim(struct control *control, const struct slot *slot);

bool writer_is(const struct control *control, const struct slot *slot);
/* Frees the lock if `slot`, whose owner is gone, has it. */
void writer_disown(struct control *control, const struct slot *slot);
