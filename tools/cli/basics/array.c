#include "tools/cli/basics/array.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "tools/cli/basics/message.h"

enum { SMALLEST = 256, LARGEST_IN_MEMORY = 16 << 20 };

int temporary_file(void)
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
static void *grow_file(struct array *array, size_t capacity)
{
    int error = posix_fallocate(array->file, 0, (off_t)capacity);
    if (error)
        die("no room for working data in the temporary directory: %s; set TMPDIR to another",
            strerror(error));
    void *data = array->in_file
                     ? mremap(array->data, array->capacity, capacity, MREMAP_MAYMOVE)
                     : mmap(NULL, capacity, PROT_READ | PROT_WRITE, MAP_SHARED, array->file, 0);
    if (data == MAP_FAILED)
        die("cannot map %zu bytes of working data: %s", capacity, strerror(errno));
    if (!array->in_file && array->data) {
        memcpy(data, array->data, array->size);
        free(array->data);
    }
    array->in_file = true;
    return data;
}

void array_grow(struct array *array, size_t extra)
{
    size_t capacity = array->capacity ? 2 * array->capacity : SMALLEST;
    if (capacity < array->size + extra)
        capacity = array->size + extra;
    if (!array->in_file)
        array->file = capacity > LARGEST_IN_MEMORY ? temporary_file() : -1;
    void *data = array->file >= 0 ? grow_file(array, capacity) : realloc(array->data, capacity);
    if (!data)
        die("out of memory");
    array->data = data;
    array->capacity = capacity;
}

void array_append(struct array *array, const void *data, size_t size)
{
    void *room = array_extend(array, size);
    if (size)
        memcpy(room, data, size);
}

void array_free(struct array *array)
{
    if (array->in_file) {
        munmap(array->data, array->capacity);
        close(array->file);
    } else {
        free(array->data);
    }
    *array = (struct array){0};
}

FILE *capture_begin(struct capture *capture)
{
    capture->out = open_memstream(&capture->text, &capture->size);
    if (!capture->out)
        die("out of memory");
    return capture->out;
}

void capture_end(struct capture *capture)
{
    if (fclose(capture->out) != 0)
        die("out of memory");
}
