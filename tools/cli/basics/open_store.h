/* The one store that a command has open, and its one transaction. Opening ends the process if it
 * fails. A store that does not exist yet is built under a temporary name and renamed once it has
 * been committed, so a failure leaves nothing behind and never deletes what others may be using. */
#pragma once

#include <everheap.h>

enum {
    STORE_ALONE = 1 << 30 /* beside eh_open's flags: refuse a store that others have open */
};

eh_txn *store_open_to_read(const char *path);
/* Ends the transaction that store_open_to_read began. */
void store_end_reading(void);
/* Sleeps until there is a commit after `seen`, and begins to read that or a later one. */
eh_txn *store_read_after(uint64_t seen);
/* For comparing, each of which may be called for two stores in all. The second begins to write a
 * new store whose files are already deleted, so that nothing stays behind however the process ends.
 */
eh_txn *store_open_to_compare(const char *path);
eh_txn *store_open_scratch(void);

/* How long to wait for other processes, from now. By default that is for ever for the writer lock,
 * and not at all for them to close the store. */
void store_set_timeout(double seconds);
/* For the second kind of wait: pauses, or returns false if there is no time left for that. */
bool store_pause_for_others(void);

/* Waits for the writer lock. From here on Ctrl-C stops the work cleanly. */
eh_txn *store_open_to_write(const char *path, unsigned flags);

enum outcome {
    COMMIT_FAILED,
    COMMIT_DONE,
    COMMIT_OVERTAKEN /* another process made the store first; ours is at store_draft_path */
};

/* Commits, and closes the store. */
enum outcome store_commit(void);
const char *store_draft_path(void);

/* Aborts, closes, and removes a new store that has not been renamed. */
void store_abandon(void);

/* Whether `path` leads to one of the store's own files. */
bool store_has_file(const char *store_path, const char *path);
