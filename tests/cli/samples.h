/* Stores for the command's tests. Calls are not checked one by one: a 0 fails every call that it is
 * passed to, and each result that matters goes through must(). */
#pragma once

#include <everheap.h>

void must(eh_status status);

/* One of each kind of object, and each way to tie them together. */
void fill_everything(eh_txn *txn);
/* Markup and control characters wherever text can be. */
void fill_hostile(eh_txn *txn);
/* A dict whose keys take every path through the hash function. `n` times "k" leads to `n`. */
void fill_hashed(eh_txn *txn);
/* NumPy's arrays of the same numbers, as x86 and as arm64 lay them out. */
void fill_long_doubles(eh_txn *txn);
void fill_random(eh_txn *txn, uint64_t seed, size_t count);
/* "chain" is lists within lists, "tuples" the same of tuples, and "ring" instances. */
void fill_deep(eh_txn *txn, const char *shape, size_t links);
/* `cycles` unreachable pairs of lists, and one dead instance that needs a finalizer. */
void fill_garbage(eh_txn *txn, size_t cycles);
/* The shop of docs/finding-a-leak.md. */
void fill_shop(eh_txn *txn);
/* Commits that add, change and remove, too few to make a checkpoint due. */
void commit_often(eh_store *store);
