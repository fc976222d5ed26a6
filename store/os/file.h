/*
 * An open file and its shared mapping. The mapping reaches far past the end of the file, so growth
 * rarely needs another. When it does, the old one stays until the file is closed: a pointer, once
 * handed out, never moves.
 */
#pragma once

#include "store/os/descriptor.h"

#include <fcntl.h>
#include <stdatomic.h>
#include <sys/types.h>

/* What the store must know of the file system that a file is on. */
struct file_system {
    bool local;     /* one of the usual ones, which Linux itself keeps */
    bool layered;   /* overlayfs: see sharing/attachment.c */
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

struct region {
    uint8_t *base;
    uint8_t *mirror; /* the same bytes, but read-only if the file is `mirrored` */
    uint64_t size;
    struct region *older;
};

struct file_identity {
    uint64_t device, inode;
};

struct file {
    const char *name; /* NULL until it is open */
    _Atomic(struct region *) region;
    struct descriptor descriptor;
    struct file_identity identity;
    struct file_system system;
    bool writable;
    bool synchronous; /* mapped with MAP_SYNC */
    bool pmem;        /* flushing cache lines makes it durable */
    bool scattered;   /* no read-ahead, so that a small write dirties one page */
    bool mirrored;    /* mapped a second time, for pointers that leave the library */
    uint64_t birth;   /* noted only where a file may be copied up */
    uint64_t room;    /* address space to ask for, out of 47 bits with no limit on them */
    struct file *next_locked;
};

/* For tests, which cut the power on a model: with libpmem, any file is persistent memory. */
extern bool file_pretend_pmem;

/* `flags` are open(2)'s. A missing file is EH_NOT_FOUND. */
eh_status file_open(struct file *file, int directory, const char *name, int flags);
/* Opens `model` once more, by its name in `directory` or whatever became of that. EACCES if the
 * process no longer has the permission, or any way to reach it. */
eh_status file_reopen(struct file *file, const struct file *model, int directory, int flags);
void file_close(struct file *file);

/* For a system call. -1 if the program has closed it. */
static inline int file_fd(const struct file *file)
{
    return descriptor_number(file->descriptor);
}

static inline bool same_identity(struct file_identity left, struct file_identity right)
{
    return left.device == right.device && left.inode == right.inode;
}

/* Of the file `name` in a directory, or with "" of the file `fd` itself. False sets errno. */
bool file_identify(int fd, const char *name, struct file_identity *identity);
/* When that file was made; 0 if unknown. */
uint64_t file_birth(int fd, const char *name);
eh_status file_length(const struct file *file, uint64_t *length);
/* pread(2). */
ssize_t file_read(const struct file *file, uint64_t offset, void *buffer, size_t size);

struct file_measures {
    uint64_t length, disk_bytes, links;
};

eh_status file_measure(const struct file *file, struct file_measures *measures);

/* Sends what a stray write(2) puts on the descriptor to the end of the file, where it harms
 * nothing. Every file is opened so. pwrite(2) needs it turned off. */
void file_deflect_writes(int fd, struct file_system system, bool deflect);

/* Locks that belong to the process end when it closes any descriptor of their file. So while it has
 * such locks through `file`, closing another opening of that leaves the descriptor open. */
void file_note_process_locks(struct file *file, bool held);
bool file_has_process_locks(struct file_identity identity);

eh_status file_map_more(struct file *file, uint64_t size);

/* Makes file_base() and file_mirror() good for the first `size` bytes. Any thread may call it. */
static inline eh_status file_map(struct file *file, uint64_t size)
{
    const struct region *region = atomic_load_explicit(&file->region, memory_order_acquire);
    return likely(region && region->size >= size) ? EH_OK : file_map_more(file, size);
}

/* How much of it is mapped; and how much would be, with no limit on the address space. */
static inline uint64_t file_mapped(const struct file *file)
{
    return atomic_load_explicit(&file->region, memory_order_acquire)->size;
}

uint64_t file_room(const struct file *file);

/* Makes the mapping read-only from the first page at or after `offset`, if the system will. */
void file_protect_from(const struct file *file, uint64_t offset);

static inline uint8_t *file_base(const struct file *file)
{
    return atomic_load_explicit(&file->region, memory_order_acquire)->base;
}

static inline uint8_t *file_mirror(const struct file *file)
{
    return atomic_load_explicit(&file->region, memory_order_acquire)->mirror;
}

/* A mapping whose changes stay in this process. Past `length`, where the file ends, it is zeros. */
struct private_map {
    uint8_t *base;
    uint64_t size;
};

/* False sets errno. The second makes it read-only. */
bool private_map_open(struct private_map *map, const struct file *file, uint64_t length,
                      uint64_t size);
bool private_map_seal(const struct private_map *map);
void private_map_close(struct private_map *map);
