/*
 * Handles: an offset and a stamp. Every object is born with a stamp of its own, which not even a
 * rollback gives out again, and the allocator confirms that a header really stands at the offset.
 * The stamp's upper half is from the heap's identity, which compaction changes.
 *
 * An object that a process unlinks while it still has a handle is kept. A root dict has a dict of
 * those for each attachment, under its token. The references are counted like any others, so they
 * commit and abort with the rest; a dead attachment's are dropped by whoever comes next.
 */
#pragma once

#include "runtime/objects/per_store.h"

struct keeper {
    bool (*wanted)(void *context, eh_handle handle);
    void *context;
    ARRAY(eh_handle) releases; /* under the process lock */
    _Atomic bool has_releases;
    struct keeping {
        size_t releases_applied;
        bool closing;
    } now; /* for one transaction */
};

/* Asks the process about an object that is about to be freed. True if it is now kept. */
bool keep_if_wanted(struct txn *txn, eh_ref object);

/* Drops what eh_release has queued. */
void keep_apply_releases(struct txn *txn);
/* After a commit, when those releases are final. */
void keep_forget_releases(struct keeper *keeper);
/* Drops what the dead keep. The second also drops what we do, and keeps no more. */
void keep_prune(struct txn *txn);
void keep_nothing(struct txn *txn);

uint64_t keep_count(struct txn *txn);
