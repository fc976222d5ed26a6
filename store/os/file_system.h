/* What the store must know of the file system that a file is on. */
#ifndef STORE_OS_FILE_SYSTEM_H
#define STORE_OS_FILE_SYSTEM_H

#include "store/base/error.h"

struct file_system {
    bool local;     /* one of the usual ones, which Linux itself keeps */
    bool layered;   /* overlayfs: see attachment.c */
    bool in_memory; /* tmpfs: a flush does nothing, and no two pages are written as one */
};

/* EH_UNSUPPORTED for one on a network. */
eh_status file_system_of(int fd, struct file_system *system);

/* Whether a mapping keeps alive the locks of the descriptor that it was made through. overlayfs,
 * for one, maps the file that lies beneath it. */
static inline bool mapping_holds_locks(struct file_system system)
{
    return system.local && !system.layered;
}

/* The most that Linux may cache of a file as one piece, a folio, which is aligned to its size. A
 * store through a mapping asks for disk blocks under all of its folio, so a hole anywhere in that
 * piece means SIGBUS on a full disk. */
uint64_t largest_folio(struct file_system system);

#endif
