/*
 * Every write, flush, resize and rename, so that tests can watch them and make them fail. The one
 * exception is stores into the heap's mapping, which reach the disk only by a flush made here.
 */
#pragma once

#include "store/os/file.h"

#include <lmdb.h>

enum disk_action {
    DISK_RESERVE,
    DISK_TRUNCATE,
    DISK_PUNCH,
    DISK_WRITE, /* into a mapping: it cannot fail */
    DISK_FLUSH,
    DISK_SYNC, /* a whole file, or a directory */
    DISK_RENAME,
    DISK_COMMIT_INDEX
};

/* Every place that flushes. For each, tests/faults shows a power cut that breaks the store if that
 * flush is left out. */
enum flush_site {
    FLUSH_NONE,
    FLUSH_NEW_BLOCKS,     /* too many to log: before the record that refers to them */
    FLUSH_COMMIT,         /* the records, before they are published */
    FLUSH_LOG_TO_APPLY,   /* before a checkpoint changes the heap or the index */
    FLUSH_APPLIED,        /* the heap, before the checkpoint is recorded */
    FLUSH_CHECKPOINT,     /* its first copy, before any space is reused */
    FLUSH_SECOND_COPY,    /* before rewinding the log overwrites the first */
    FLUSH_LOG_HELD_BACK,  /* commits that readers kept out of a full checkpoint */
    FLUSH_VOIDED,         /* the end of the log, after a failure or a death */
    FLUSH_AFFIRMED,       /* the published checkpoint, likewise */
    FLUSH_INDEX_META,     /* LMDB's new meta page, before the checkpoint is recorded */
    FLUSH_INDEX_IN_DOUBT, /* both of them, after a failure or a death */
    FLUSH_CLOSING,        /* unsynced commits, by a close that makes no checkpoint */
    FLUSH_NEW_HEAP,       /* before it is moved into place */
    FLUSH_LOG_MADE,       /* the entry of `log`, before that of `next` */
    FLUSH_LOG_OF_COPY,    /* the same for a copy */
    FLUSH_NEXT_GONE,      /* before `log` goes too, after a copy failed */
    FLUSH_PARENT,         /* the entry of the store's own directory */
    FLUSH_NEXT_BUILT,     /* this one and those below: both `next` and the directory above it */
    FLUSH_HEAP_MOVED,     /* before the index follows */
    FLUSH_INDEX_GONE,     /* moved or removed, before the rest of `next` goes */
    FLUSH_SITES
};

struct disk_event {
    enum disk_action action;
    const char *name;
    int fd;
    uint64_t offset, size;
    enum flush_site site;
};

enum { DISK_OMIT = -1 };

/* Called before each action. Returns 0 to let it happen, an errno value to make it fail, or
 * DISK_OMIT to have it silently left out. */
extern int (*disk_observer)(const struct disk_event *event);

/* Allocates disk blocks for a range, so that storing to it through a mapping cannot fail. */
eh_status disk_reserve(const struct file *file, uint64_t offset, uint64_t size);
/* The same for a range that is expected to have them, though a copy of the file may have holes. It
 * asks for nothing if they are there. */
eh_status disk_fill(const struct file *file, uint64_t offset, uint64_t size);
/* Whether the range is within the file and is known to have all its blocks. */
bool disk_is_reserved(const struct file *file, uint64_t offset, uint64_t size);
/* What an ordinary user may still take of the file's disk; all, if that is not told. */
uint64_t disk_room(const struct file *file);
eh_status disk_truncate(const struct file *file, uint64_t length);
/* Gives a range's blocks back, if the file system can. */
void disk_punch(const struct file *file, uint64_t offset, uint64_t size);

/* The range is mapped and reserved. NULL writes zeros. */
void disk_write(const struct file *file, uint64_t offset, const void *data, uint64_t size);
/* On persistent memory, what disk_write wrote is not sure to be seen by others before this, or a
 * flush. */
void disk_drain(const struct file *file);
/* Makes a mapped range dirty again: a failed flush leaves pages marked clean though unwritten. */
void disk_touch(const struct file *file, uint64_t offset, uint64_t size);

/* A flush of several ranges of one mapped file. It starts as {file, site}. */
struct flush {
    const struct file *file;
    enum flush_site site;
    uint64_t low, high;
};

void disk_flush_add(struct flush *flush, uint64_t offset, uint64_t size);
eh_status disk_flush_finish(struct flush *flush);
eh_status disk_flush(const struct file *file, uint64_t offset, uint64_t size, enum flush_site site);

/* All that is mapped of a file, with no need of its descriptor. */
eh_status disk_flush_mapping(const struct file *file, enum flush_site site);
/* Has Linux begin to write a range, so that a later flush has less to do. It promises nothing. */
void disk_start_writing(const struct file *file, uint64_t offset, uint64_t size);

/* A file with its length, or a directory. */
eh_status disk_flush_whole(int fd, const char *name, enum flush_site site);
/* A file with its length, but not its times. */
eh_status disk_flush_data(int fd, const char *name, enum flush_site site);
eh_status disk_rename(int directory, const char *from, const char *to);
/* LMDB does its own writing, and flushes all but the meta page. Ends `txn`, and returns LMDB's
 * code. */
int disk_commit_index(MDB_txn *txn);
