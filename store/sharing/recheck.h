/*
 * Whether a process still has the store that it opened. Commits go through mappings, which work as
 * well when the files have been deleted, or when others have taken the process for dead. So these
 * things have to be asked: at each transaction where that costs a load, and otherwise as often as
 * the promise needs.
 */
#ifndef STORE_SHARING_RECHECK_H
#define STORE_SHARING_RECHECK_H

#include "store/heap/txn.h"

/* False if others have cleared the member's slot, or the file `lock` was overwritten. Nothing that
 * is shared may then be touched. */
static inline bool slot_is_own(const struct txn *txn)
{
    return atomic_load_explicit(&txn->slot->owner, memory_order_relaxed) == txn->attachment->token;
}

__attribute__((noinline)) eh_status recheck_member_slowly(struct txn *txn, bool writing);

/* Whether the others still count on this member. A lease without an anchor is asked about each
 * time for a writer, and once in a tick of the clock for a reader. */
static inline eh_status recheck_member(struct txn *txn, bool writing)
{
    if (likely(slot_is_own(txn) && txn->attachment->lease.anchor))
        return EH_OK;
    return recheck_member_slowly(txn, writing);
}

/* Whether the files are still the store's, and ours to use. A failure is not held against them. */
eh_status recheck_files(const struct attachment *attachment);

/* With the writer lock held. Before a write, looks for a heap that was overwritten, and at the
 * files if that failed last time. Before a commit, looks at them if it is to be durable, and else
 * once in a tick or a few hundred commits. */
eh_status recheck_before_write(struct txn *txn);
eh_status recheck_before_commit(struct txn *txn, bool durable);
eh_status recheck_now(struct txn *txn);

#endif
