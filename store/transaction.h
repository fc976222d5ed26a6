/*
 * All that the layer above may do in a transaction. With store.h, this is its whole view of store/.
 *
 * Words and blocks are reached through heap/words.h and heap/allocator.h, whose fast paths are
 * inline. Between its begin and its end a reader has a context and a pinned snapshot, and a writer
 * a context and the writer lock.
 */
#pragma once

#include "store/base/checksum.h"
#include "store/heap/allocator.h"
#include "store/heap/audit.h"
#include "store/os/process.h"

eh_status store_read(eh_store *store, struct txn **txn);
eh_status store_write(eh_store *store, double seconds, bool interruptible, struct txn **txn);
/* The transaction must then be ended, which has the last word. `*number` is set only if there is
 * something to commit. */
eh_status txn_commit(struct txn *txn, uint64_t *number);
/* Ends a transaction of either kind. Changes not committed by now are dropped. A writer then waits
 * until what it committed, or only saw, is sure to stand, and fails if that is voided. */
eh_status txn_end(struct txn *txn);
eh_status store_wait(eh_store *store, uint64_t seen, double seconds);

struct txn *txn_take_over(eh_txn *handle) __attribute__((cold));

/* txn_of, for a call that may change something or last long: see open/handover.h. */
INLINE struct txn *txn_to_use(eh_txn *handle)
{
    struct txn *txn = txn_of(handle);
    if (likely(txn)) {
        uintptr_t user = atomic_load_explicit(&txn->user, memory_order_relaxed);
        if (likely(!user || user == thread_address()))
            return txn;
    }
    return txn_take_over(handle);
}

/* The client keeps a number and a flag with each savepoint. */
eh_status txn_savepoint(struct txn *txn, uint64_t client_mark, bool client_flag);
void txn_rollback(struct txn *txn);

/* As in names/names.h. The last fails unless every page of the index is sound. */
eh_status name_get(struct txn *txn, const char *text, size_t size, uint64_t *value);
eh_status name_set(struct txn *txn, const char *text, size_t size, uint64_t value);
eh_status name_seek(struct txn *txn, eh_name *name, bool inclusive);
eh_status name_index_audit(struct txn *txn);

/* Keeps `size` bytes at `offset`, which never change, readable after they are freed. */
eh_status block_pin(struct txn *txn, uint64_t offset, uint64_t size, bool writable,
                    eh_pinned *pinned);
void block_unpin(eh_pinned *pinned);

uint64_t txn_commit_number(const struct txn *txn);
/* Random; compaction changes it. */
uint64_t txn_store_identity(const struct txn *txn);
/* By any opening. A copy of the files has the same identity, but is another store. */
bool txn_same_store(const struct txn *left, const struct txn *right);
/* A number below 2^62 for this opening of the store; and whether the one with `token` lives. */
uint64_t txn_token(const struct txn *txn);
bool txn_knows_token(const struct txn *txn, uint64_t token);
