/* From a path to a store's directory. Once that is open, nothing goes by the path. */
#ifndef STORE_OS_LOCATION_H
#define STORE_OS_LOCATION_H

#include "store/base/error.h"

#include <limits.h>

struct location {
    char path[PATH_MAX]; /* absolute, and without links */
    int fd;              /* the caller's to close */
    bool made;           /* by us, where there was nothing */
};

/* With `create`, makes the directory if nothing is there, or only an empty file. Else those are
 * EH_NOT_FOUND. */
eh_status location_open(const char *path, bool create, struct location *location);

/* Fails if a store around the absolute `path` uses that name, and would delete what is put there.
 */
eh_status location_require_unclaimed(const char *path);

/* Whether something other than a directory is there. */
bool location_is_file(const char *path);

#endif
