/* Growing arrays for working data. A large one moves to an unnamed temporary file, so a command's
 * private memory stays bounded however large or deep the graph is. Running out of room ends the
 * process. Growth moves the data: keep indexes, not pointers. A zeroed struct is an empty array. */
#ifndef CLI_BASICS_ARRAY_H
#define CLI_BASICS_ARRAY_H

#include <stdbool.h>
#include <stddef.h>

struct scratch {
    void *data;
    size_t size;
    size_t capacity;
    bool in_file;
    int file;
};

void scratch_grow(struct scratch *scratch, size_t extra);
void scratch_append(struct scratch *scratch, const void *data, size_t size);
void scratch_free(struct scratch *scratch);

/* An unnamed file in $TMPDIR, or else /var/tmp or /tmp; -1 if none can be made. */
int scratch_file(void);

/* Adds `size` bytes, not initialised, and returns them. */
static inline void *scratch_extend(struct scratch *scratch, size_t size)
{
    if (!scratch->data || size > scratch->capacity - scratch->size)
        scratch_grow(scratch, size);
    scratch->size += size;
    return (char *)scratch->data + scratch->size - size;
}

#define SCRATCH_COUNT(scratch, type) ((scratch)->size / sizeof(type))
#define SCRATCH_AT(scratch, type, index) (((type *)(scratch)->data)[index])
#define SCRATCH_TOP(scratch, type) SCRATCH_AT(scratch, type, SCRATCH_COUNT(scratch, type) - 1)
#define SCRATCH_PUSH(scratch, type) (*(type *)scratch_extend(scratch, sizeof(type)))
#define SCRATCH_DROP(scratch, type) ((scratch)->size -= sizeof(type))

#endif
