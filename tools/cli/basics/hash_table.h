/* A hash table from nonzero numbers to numbers, and a set of objects built on it. Both live in
 * growing arrays. A zeroed struct is empty. */
#pragma once

#include <everheap.h>

#include "tools/cli/basics/array.h"

struct hash_table {
    struct array slots;
    size_t used;
};

/* The key's value, which starts as 0. The pointer is good until the next call. */
uint64_t *hash_table_at(struct hash_table *table, uint64_t key);
uint64_t hash_table_get(const struct hash_table *table, uint64_t key);
void hash_table_free(struct hash_table *table);

/* Mixes bytes into a hash, which may start as any number. */
uint64_t hash_bytes(uint64_t hash, const void *data, size_t size);

/* One bit for each object that has an offset. */
struct object_set {
    struct hash_table words;
};

/* Whether the object was not yet marked. */
bool object_set_add(struct object_set *set, eh_ref object);
bool object_set_has(const struct object_set *set, eh_ref object);
void object_set_remove(struct object_set *set, eh_ref object);
void object_set_free(struct object_set *set);
