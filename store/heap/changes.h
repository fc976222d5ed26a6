/* A transaction's changes to the heap as a whole: starting them, savepoints, and forgetting them.
 */
#pragma once

#include "store/heap/txn.h"

/* For a new context, and for one that is retired. */
void changes_init(struct txn *txn, struct attachment *attachment);
void changes_free(struct txn *txn);

/* With the writer lock held and the snapshot up to date. */
void changes_start(struct txn *txn);
/* Handles may outlive their objects, so no later writer may give out the same stamps. */
void changes_share_stamp(const struct txn *txn);
/* Touches nothing that is shared. `undone` says that the changes will not last. */
void changes_forget(struct txn *txn, bool undone);
/* Readies the context for another transaction. */
void changes_reset(struct txn *txn);

eh_status changes_savepoint(struct txn *txn);
void changes_roll_back(struct txn *txn);
