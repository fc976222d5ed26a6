/* Namespaces of a test's own. They end with its children, and nothing outside sees them. */
#pragma once

#include <stddef.h>

/* Each skips the test, with a message, where the system does not permit it. */

/* Runs `work` in a child whose working directory is on a new file system with `size` bytes free:
 * "tmpfs", or for root "ext3", "ext4" or "xfs" on a loop device. There, 0 leaves it all free. */
void on_small_disk(const char *type, size_t size, void (*work)(void));
void require_pid_namespaces(void);

/* In a child: its own next child will be process 1 of a new namespace. */
void enter_pid_namespace(void);
