#include "tools/cli/basics/array.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "tools/cli/basics/message.h"

enum { SMALLEST = 256, LARGEST_IN_MEMORY = 16 << 20 };

int scratch_file(void)
{
    const char *directories[] = {getenv("TMPDIR"), "/var/tmp", "/tmp"};
    for (size_t i = 0; i < sizeof directories / sizeof *directories; i++) {
        char *path;
        if (!directories[i] || !*directories[i] ||
            asprintf(&path, "%s/everheap-XXXXXX", directories[i]) < 0)
            continue;
        int file = mkostemp(path, O_CLOEXEC);
        if (file >= 0)
            unlink(path);
        free(path);
        if (file >= 0)
            return file;
    }
    return -1;
}

/* Room is reserved before it is mapped, so that a full disk is an error and not SIGBUS. */
static void *grow_file(struct scratch *scratch, size_t capacity)
{
    int error = posix_fallocate(scratch->file, 0, (off_t)capacity);
    if (error)
        die("no room for working data in the temporary directory: %s; set TMPDIR to another",
            strerror(error));
    void *data = scratch->in_file
                     ? mremap(scratch->data, scratch->capacity, capacity, MREMAP_MAYMOVE)
                     : mmap(NULL, capacity, PROT_READ | PROT_WRITE, MAP_SHARED, scratch->file, 0);
    if (data == MAP_FAILED)
        die("cannot map %zu bytes of working data: %s", capacity, strerror(errno));
    if (!scratch->in_file && scratch->data) {
        memcpy(data, scratch->data, scratch->size);
        free(scratch->data);
    }
    scratch->in_file = true;
    return data;
}

void scratch_grow(struct scratch *scratch, size_t extra)
{
    size_t capacity = scratch->capacity ? 2 * scratch->capacity : SMALLEST;
    if (capacity < scratch->size + extra)
        capacity = scratch->size + extra;
    if (!scratch->in_file)
        scratch->file = capacity > LARGEST_IN_MEMORY ? scratch_file() : -1;
    void *data =
        scratch->file >= 0 ? grow_file(scratch, capacity) : realloc(scratch->data, capacity);
    if (!data)
        die("out of memory");
    scratch->data = data;
    scratch->capacity = capacity;
}

void scratch_append(struct scratch *scratch, const void *data, size_t size)
{
    void *room = scratch_extend(scratch, size);
    if (size)
        memcpy(room, data, size);
}

void scratch_free(struct scratch *scratch)
{
    if (scratch->in_file) {
        munmap(scratch->data, scratch->capacity);
        close(scratch->file);
    } else {
        free(scratch->data);
    }
    *scratch = (struct scratch){0};
}
