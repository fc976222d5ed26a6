/* Growing arrays for working data. A large one moves to an unnamed temporary file, so a command's
 * private memory stays bounded however large or deep the graph is. Running out of room ends the
 * process. Growth moves the data: keep indexes, not pointers. A zeroed struct is an empty array. */
#pragma once

#include <stdbool.h>
#include <stdio.h>

struct array {
    void *data;
    size_t size;
    size_t capacity;
    bool in_file;
    int file;
};

void array_grow(struct array *array, size_t extra);
void array_append(struct array *array, const void *data, size_t size);
void array_free(struct array *array);

/* An unnamed file in $TMPDIR, or else /var/tmp or /tmp; -1 if none can be made. */
int temporary_file(void);

/* Adds `size` bytes, not initialised, and returns them. */
static inline void *array_extend(struct array *array, size_t size)
{
    if (!array->data || size > array->capacity - array->size)
        array_grow(array, size);
    array->size += size;
    return (char *)array->data + array->size - size;
}

#define ARRAY_COUNT(array, type) ((array)->size / sizeof(type))
#define ARRAY_AT(array, type, index) (((type *)(array)->data)[index])
#define ARRAY_TOP(array, type) ARRAY_AT(array, type, ARRAY_COUNT(array, type) - 1)
#define ARRAY_PUSH(array, type) (*(type *)array_extend(array, sizeof(type)))
#define ARRAY_DROP(array, type) ((array)->size -= sizeof(type))

/* Text that is composed in memory before it is escaped again. */
struct capture {
    FILE *out;
    char *text;
    size_t size;
};

FILE *capture_begin(struct capture *capture);
/* Makes `text` and `size` valid. The caller frees `text`. */
void capture_end(struct capture *capture);
