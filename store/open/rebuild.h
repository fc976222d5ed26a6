/*
 * Making a store appear, or replacing one, all at once. The caller fills an ordinary store at
 * REBUILD_PATH within `directory`, and closes it. Its files are then given the permissions of the
 * source's, and its heap and index are moved into place.
 */
#pragma once

#include "store/sharing/attachment.h"

#define REBUILD_PATH "next"

struct rebuild {
    const struct attachment *source;
    const struct directory *directory;
    const struct file *log;
    struct directory own_directory;
    struct file own_log;
    struct file_locks locks;
};

/* A store where there is none, to be a copy of `source`. Errors: EH_EXISTS. */
eh_status rebuild_as_new(struct rebuild *rebuild, const struct attachment *source,
                         const char *destination);
/* In place of the attached store, which must then only be closed. Errors: EH_BUSY, and
 * EH_UNSUPPORTED if its files are links. */
eh_status rebuild_in_place(struct rebuild *rebuild, struct attachment *attachment);

/* Adopts the new files if `status` is EH_OK, and else removes them. Returns the outcome. */
eh_status rebuild_finish(struct rebuild *rebuild, eh_status status);
