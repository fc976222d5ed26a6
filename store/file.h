/*
 * An open file and its shared mapping. The mapping reaches far past the end of the file, so growth
 * rarely needs another. When it does, the old one stays until the file is closed: a pointer, once
 * handed out, never moves.
 */
#ifndef STORE_FILE_H
#define STORE_FILE_H

#include "error.h"

#include <stdatomic.h>

struct region {
    uint8_t *base;
    uint64_t size;
    struct region *older;
};

struct file {
    const char *name; /* NULL until it is open */
    int fd;
    bool writable;
    bool synchronous; /* mapped with MAP_SYNC */
    bool pmem;        /* flushing cache lines makes it durable */
    bool scattered;   /* no read-ahead, so that a small write dirties one page */
    uint64_t birth;   /* noted only where a file may be copied up: see attachment.c */
    uint64_t room;    /* address space to ask for, if there is no limit on it */
    _Atomic(struct region *) region;
};

/* `flags` are open(2)'s. A missing file is EH_NOT_FOUND. */
eh_status file_open(struct file *file, int directory, const char *name, int flags);
void file_close(struct file *file);
eh_status file_length(const struct file *file, uint64_t *length);
uint64_t file_inode(const struct file *file);
/* statfs(2)'s f_type, or 0. */
uint32_t file_system_of(int fd);
/* When the file `name` in a directory, or with "" the file `fd` itself, was made; 0 if unknown. */
uint64_t file_birth(int fd, const char *name);

eh_status file_map_more(struct file *file, uint64_t size);

/* Makes file_base() good for the first `size` bytes. Any thread may call it. */
static inline eh_status file_map(struct file *file, uint64_t size)
{
    const struct region *region = atomic_load_explicit(&file->region, memory_order_acquire);
    return likely(region && region->size >= size) ? EH_OK : file_map_more(file, size);
}

static inline uint8_t *file_base(const struct file *file)
{
    return atomic_load_explicit(&file->region, memory_order_acquire)->base;
}

#endif
