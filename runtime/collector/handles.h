/*
 * Objects that a process unlinked while it still had handles to them. A root dict has a dict of
 * them for each attachment, under its token. The references are counted like any others, so they
 * commit and abort with the rest; a dead attachment's are dropped by whoever comes next.
 */
#ifndef RUNTIME_COLLECTOR_HANDLES_H
#define RUNTIME_COLLECTOR_HANDLES_H

#include "runtime/objects/per_store.h"

/* Asks the process about an object that is about to be freed. True if it is now kept. */
bool keep_if_wanted(struct txn *txn, eh_ref object);

/* Drops what eh_release has queued. */
void keep_apply_releases(struct txn *txn);
/* After a commit, when those releases are final. */
void keep_forget_releases(struct runtime *runtime);
/* Drops what the dead keep; and what we keep, if we are closing. */
void keep_prune(struct txn *txn);

uint64_t keep_count(struct txn *txn);

#endif
