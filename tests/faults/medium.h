/*
 * A model of the disk under a directory tree: what has surely reached it, and what only may have.
 *
 * It learns of changes by comparing the tree with what it saw last, so stores through mappings
 * count like any other write. Until it is flushed, each version of each sector, each length of a
 * file and each change to a directory may reach the disk or not, whatever became of the others.
 * A flush of any part of a file also fixes its length. A rename is all or nothing, and is sure once
 * both directories are flushed. Sectors of `heap` and `log` may be torn between words.
 *
 * A flush that fails leaves its pages clean though unwritten, as Linux does: no later flush writes
 * them unless they are dirtied again.
 */
#pragma once

#include <stdint.h>
#include <sys/types.h>

struct medium;

/* All that is under `root` now is on the disk. */
struct medium *medium_open(const char *root);
void medium_close(struct medium *medium);

/* Notes what has changed. The functions below go by what was noted. */
void medium_look(struct medium *medium);

/* Of a file's range, or of a whole directory. */
void medium_flush(struct medium *medium, ino_t inode, uint64_t offset, uint64_t size);
void medium_fail_flush(struct medium *medium, ino_t inode, uint64_t offset, uint64_t size);
/* The range was written, if only with what it held. */
void medium_dirty(struct medium *medium, ino_t inode, uint64_t offset, uint64_t size);

/* Makes the directory `path`, with one of the trees that a power cut could leave now. */
void medium_write_image(const struct medium *medium, const char *path, uint64_t *seed);
