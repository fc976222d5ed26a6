/* Not a table, but the floor under any durable commit: append the change to a file whose blocks
 * are already on the disk, and flush one page. There are two ways, and either may be faster. */
#include "keys.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

enum { FILE_SIZE = 1 << 20 };

typedef struct journal {
    int file;
    char *map;
    size_t page_size;
    size_t position;
} journal;

static void *open_journal(const char *path, size_t count, bool durable)
{
    (void)count, (void)durable;
    journal *self = must_allocate(1, sizeof *self);
    self->page_size = (size_t)sysconf(_SC_PAGESIZE);
    self->file = open(path, O_RDWR | O_CREAT, 0666);
    if (self->file < 0)
        err(1, "%s", path);
    /* Page by page, or the kernel may cache the file in large folios and flush one at a time. */
    char *zeros = must_allocate(1, self->page_size);
    for (size_t at = 0; at < FILE_SIZE; at += self->page_size)
        if (write(self->file, zeros, self->page_size) != (ssize_t)self->page_size)
            err(1, "%s", path);
    free(zeros);
    self->map = mmap(NULL, FILE_SIZE, PROT_READ | PROT_WRITE, MAP_SHARED, self->file, 0);
    if (self->map == MAP_FAILED || madvise(self->map, FILE_SIZE, MADV_RANDOM) || fsync(self->file))
        err(1, "%s", path);
    return self;
}

static void load(void *handle, const record *records, size_t count)
{
    (void)handle, (void)records, (void)count;
}

static size_t advance(journal *self)
{
    return self->position = (self->position + sizeof(record)) % FILE_SIZE;
}

static void commit_msync(void *handle, const record *change)
{
    journal *self = handle;
    size_t at = advance(self);
    memcpy(self->map + at, change, sizeof *change);
    if (msync(self->map + at - at % self->page_size, self->page_size, MS_SYNC) != 0)
        err(1, "msync");
}

static void commit_fdatasync(void *handle, const record *change)
{
    journal *self = handle;
    if (pwrite(self->file, change, sizeof *change, (off_t)advance(self)) != sizeof *change ||
        fdatasync(self->file) != 0)
        err(1, "cannot write and flush");
}

static void close_journal(void *handle)
{
    journal *self = handle;
    munmap(self->map, FILE_SIZE);
    close(self->file);
    free(self);
}

const table msync_table = {"a bare msync", open_journal, load,         NULL,
                           commit_msync,   NULL,         close_journal};
const table fdatasync_table = {"a bare fdatasync", open_journal, load,         NULL,
                               commit_fdatasync,   NULL,         close_journal};
