/* Growable arrays in private memory. A zeroed one is empty. */
#ifndef STORE_BASE_ARRAY_H
#define STORE_BASE_ARRAY_H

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

/* Asks for pages that cost fewer faults and misses, in private memory that will all be used. */
void prefer_huge_pages(void *memory, size_t size);
/* calloc, for a table that is probed at random. */
void *calloc_for_table(size_t count, size_t size);

#endif
