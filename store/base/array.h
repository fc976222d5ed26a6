/* Growable arrays in private memory. A zeroed one is empty. */
#pragma once

#include "store/base/error.h"

#include <stdlib.h>

#define ARRAY(type)                                                                                \
    struct {                                                                                       \
        type *items;                                                                               \
        size_t count, capacity;                                                                    \
    }

typedef ARRAY(uint64_t) word_array;

/* `items` is the address of the array's pointer. False if memory ran out. */
bool array_grow(void *items, size_t *capacity, size_t wanted, size_t item_size);

#define array_reserve(array, wanted)                                                               \
    (likely((array)->items && (wanted) <= (array)->capacity) ||                                    \
     array_grow(&(array)->items, &(array)->capacity, wanted, sizeof *(array)->items))

#define array_push(array, ...)                                                                     \
    (array_reserve(array, (array)->count + 1) &&                                                   \
     ((array)->items[(array)->count++] = (__VA_ARGS__), true))

#define array_last(array) (&(array)->items[(array)->count - 1])

#define array_free(array)                                                                          \
    (free((array)->items), (array)->items = NULL, (array)->count = (array)->capacity = 0)

/* Empties an array, and gives its memory back if one large job made it big. */
#define array_reset(array)                                                                         \
    ((array)->capacity * sizeof *(array)->items > 65536 ? array_free(array) : ((array)->count = 0))

/* memset, for what is cleared at each commit. Knowing the size, GCC would use an instruction that
 * takes longer to start than the C library does to finish. */
static inline void zero_quickly(void *memory, size_t size)
{
    __asm__("" : "+r"(size));
    memset(memory, 0, size);
}

/* The order of names: by their bytes, and a prefix first. */
static inline int bytes_compare(const char *left, size_t left_size, const char *right,
                                size_t right_size)
{
    int order = memcmp(left, right, left_size < right_size ? left_size : right_size);
    return order ? order : (left_size > right_size) - (left_size < right_size);
}
