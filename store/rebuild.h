/*
 * Making a store appear, or replacing one, all at once. The client fills an ordinary store at
 * `path`, and closes it; its heap and index are then moved into place.
 */
#ifndef STORE_REBUILD_H
#define STORE_REBUILD_H

#include "txn.h"

#include <limits.h>

struct rebuild {
    char path[PATH_MAX + 8];
    const struct directory *directory;
    struct directory own_directory;
    struct lease lease;
};

/* A store where there is none. Errors: EH_EXISTS. */
eh_status rebuild_as_new(struct rebuild *rebuild, const char *destination);
/* In place of the store of `txn`, which must then only be closed. Errors: EH_BUSY. */
eh_status rebuild_in_place(struct rebuild *rebuild, struct txn *txn);

/* Adopts the new files if `status` is EH_OK, and else removes them. Returns the outcome. */
eh_status rebuild_finish(struct rebuild *rebuild, eh_status status);

#endif
