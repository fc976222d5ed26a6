/*
 * The store's directory: finding it, and putting a store's files in place. Once it is open, nothing
 * goes by the path.
 *
 * A new heap and index are always built in `next/` and then moved up, the heap first. That move is
 * the moment of truth: before it `next/` is rubbish, and after it `next/index` is the index. A
 * directory without `heap` holds no store.
 */
#pragma once

#include "store/os/file.h"

#define PENDING_INDEX "next/index"

struct directory {
    char *path; /* absolute, as it was when opened; NULL until then */
    struct descriptor descriptor;
    struct file_system system;
    uint64_t device, inode;
    bool made; /* by us */
};

/* Whether something other than a directory is there. */
bool path_is_file(const char *path);

/* Without `create`, fails unless a store is there. With it, also accepts a directory that is
 * missing, empty, or left by an unfinished creation. With `within`, `path` is a directory there. */
eh_status directory_open(struct directory *directory, const struct directory *within,
                         const char *path, bool create, bool *exists);
void directory_close(struct directory *directory);

/* For a system call. -1 if the program has closed it. */
static inline int directory_fd(const struct directory *directory)
{
    return descriptor_number(directory->descriptor);
}

eh_status directory_has_store(const struct directory *directory, bool *there);
eh_status directory_index_is_pending(const struct directory *directory, bool *pending);
/* Fails unless each file still has its name here, wherever the directory has gone: with ENOENT if
 * one was deleted, and ESTALE if it was replaced. The list ends with NULL. */
eh_status directory_holds(const struct directory *directory, const struct file *const *files);
eh_status directory_has_link(const struct directory *directory, const char *name, bool *is_link);
eh_status directory_length_of(const struct directory *directory, const char *name,
                              uint64_t *length);
bool directory_may_write(const struct directory *directory, const char *name);
/* When a name in it last changed, in nanoseconds of the calendar; 0 if that cannot be relied on. */
uint64_t directory_changed_at(const struct directory *directory);

/* The rest need the store to themselves. */

/* Finishes or clears away an interrupted replacement. */
eh_status directory_prepare(const struct directory *directory);
eh_status directory_make_next(const struct directory *directory, mode_t mode);
/* Moves the store in `next/` up. */
eh_status directory_adopt(const struct directory *directory);
/* Makes `lock`, with the permissions of `model`, if it is missing. */
eh_status directory_make_lock(const struct directory *directory, const struct file *model);
/* Removes what a failed creation left. */
void directory_unmake(const struct directory *directory);
