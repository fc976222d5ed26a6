#include "store/heap/wordmap.h"

#include "store/base/arithmetic.h"
#include "store/base/array.h"
#include "store/os/process.h"

#include <stdlib.h>

/* A commit scans and clears the whole table, so it starts small. */
enum { SMALLEST = 16, KEPT_MAX = 64 };

bool wordmap_reserve(struct wordmap *map, size_t count)
{
    size_t capacity = SMALLEST;
    while (capacity / 2 < count)
        capacity *= 2;
    if (capacity <= map->capacity)
        return true;

    struct wordmap grown = {calloc_for_table(capacity, sizeof(struct word_entry)), map->count,
                            capacity, 64 - floor_log2(capacity)};
    if (!grown.entries)
        return false;
    for (size_t i = 0; i < map->capacity; i++)
        if (map->entries[i].key)
            *wordmap_probe(&grown, map->entries[i].key) = map->entries[i];
    free(map->entries);
    *map = grown;
    return true;
}

void wordmap_remove(struct wordmap *map, struct word_entry *entry)
{
    size_t mask = map->capacity - 1;
    size_t gap = (size_t)(entry - map->entries);
    for (size_t at = (gap + 1) & mask; map->entries[at].key; at = (at + 1) & mask) {
        size_t displacement = (at - wordmap_home(map, map->entries[at].key)) & mask;
        if (displacement >= ((at - gap) & mask)) {
            map->entries[gap] = map->entries[at];
            gap = at;
        }
    }
    map->entries[gap].key = 0;
    map->count--;
}

void wordmap_clear(struct wordmap *map)
{
    if (map->capacity > KEPT_MAX) {
        wordmap_free(map);
    } else if (map->count > 0) {
        zero_quickly(map->entries, map->capacity * sizeof *map->entries);
        map->count = 0;
    }
}

void wordmap_free(struct wordmap *map)
{
    free(map->entries);
    *map = (struct wordmap){0};
}
