/*
 * A private hash table from words to words. Keys are never 0. A zeroed table is empty. Probing is
 * linear and removal leaves no tombstone, so a table that is filled and drained stays small.
 */
#pragma once

#include "store/base/error.h"

struct word_entry {
    uint64_t key, value;
};

struct wordmap {
    struct word_entry *entries;
    size_t count, capacity;
    unsigned shift;
};

static inline size_t wordmap_home(const struct wordmap *map, uint64_t key)
{
    return (key * UINT64_C(0x9e3779b97f4a7c15)) >> map->shift;
}

/* The entry with `key`, or the empty one where it would go. */
static inline struct word_entry *wordmap_probe(const struct wordmap *map, uint64_t key)
{
    size_t at = wordmap_home(map, key);
    while (map->entries[at].key != key && map->entries[at].key != 0)
        at = (at + 1) & (map->capacity - 1);
    return &map->entries[at];
}

static inline struct word_entry *wordmap_find(const struct wordmap *map, uint64_t key)
{
    if (map->count == 0)
        return NULL;
    struct word_entry *entry = wordmap_probe(map, key);
    return entry->key ? entry : NULL;
}

/* 0 if the key is absent. */
static inline uint64_t wordmap_get(const struct wordmap *map, uint64_t key)
{
    const struct word_entry *entry = wordmap_find(map, key);
    return entry ? entry->value : 0;
}

/* Makes room for `count` entries in all. Call it before copying one table into another: in hash
 * order, keys would pile up at one end of a table that is still small. */
bool wordmap_reserve(struct wordmap *map, size_t count);

/* The entry with `key`, added with the value 0 if need be. NULL if memory ran out. */
static inline struct word_entry *wordmap_enter(struct wordmap *map, uint64_t key)
{
    if (unlikely(map->count >= map->capacity / 2) && !wordmap_reserve(map, map->count + 1))
        return NULL;
    struct word_entry *entry = wordmap_probe(map, key);
    if (entry->key == 0) {
        *entry = (struct word_entry){key, 0};
        map->count++;
    }
    return entry;
}

/* A later entry may move into the place of the one removed. */
void wordmap_remove(struct wordmap *map, struct word_entry *entry);
void wordmap_clear(struct wordmap *map);
void wordmap_free(struct wordmap *map);
