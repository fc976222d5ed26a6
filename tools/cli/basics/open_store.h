/* The one store that a command has open, and its one transaction. Opening ends the process if it
 * fails. A store that does not exist yet is built under a temporary name and renamed once it has
 * been committed, so a failure leaves nothing behind and never deletes what others may be using. */
#ifndef CLI_BASICS_OPEN_STORE_H
#define CLI_BASICS_OPEN_STORE_H

#include <everheap.h>

enum {
    ACCESS_ALONE = 1 << 30 /* beside eh_open's flags: refuse a store that others have open */
};

eh_txn *access_read(const char *path);
/* Waits for the writer lock. From here on Ctrl-C stops the work cleanly. */
eh_txn *access_write(const char *path, unsigned flags);

enum outcome {
    COMMIT_FAILED,
    COMMIT_DONE,
    COMMIT_OVERTAKEN /* another process made the store first; ours is at access_draft_path */
};

/* Commits, and closes the store. */
enum outcome access_commit(void);
const char *access_draft_path(void);

/* Aborts, closes, and removes a new store that has not been renamed. */
void access_abandon(void);

/* Whether `path` leads to one of the store's own files. */
bool access_is_part(const char *store_path, const char *path);

#endif
