/*
 * Keeping a large block's bytes readable after it is freed, by any process.
 *
 * A pin is a mapping of the block's pages, made through a descriptor that holds a shared lock on
 * that range of `heap`. The lock lives past the store's closing, across fork, and no longer than
 * the last process that has it. The allocator asks after such locks before it reuses or punches
 * pages.
 *
 * Where the mapping alone keeps the lock alive, the descriptor is closed at once.
 */
#pragma once

#include "store/os/file.h"

/* Pins the `size` bytes at `offset`, which never change in the file. If `writable`, a page that is
 * written becomes the process's own. EACCES if the process may no longer open the heap. */
eh_status pin_map(const struct file *heap, int directory, uint64_t offset, uint64_t size,
                  bool writable, eh_pinned *pinned);
/* Serves as well, with a copy. */
eh_status pin_copy(const void *bytes, uint64_t size, eh_pinned *pinned);
void pin_release(eh_pinned *pinned);
