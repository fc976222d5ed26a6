/* A hash table from nonzero numbers to numbers, and a set of objects built on it. Both live in
 * scratch arrays. A zeroed struct is empty. */
#ifndef CLI_BASICS_HASH_TABLE_H
#define CLI_BASICS_HASH_TABLE_H

#include <everheap.h>

#include "tools/cli/basics/array.h"

struct table {
    struct scratch slots;
    size_t used;
};

/* The key's value, which starts as 0. The pointer is good until the next call. */
uint64_t *table_at(struct table *table, uint64_t key);
uint64_t table_get(const struct table *table, uint64_t key);
void table_free(struct table *table);

/* One bit for each object that has an offset. */
struct marks {
    struct table words;
};

/* Whether the object was not yet marked. */
bool marks_add(struct marks *marks, eh_ref object);
bool marks_have(const struct marks *marks, eh_ref object);
void marks_remove(struct marks *marks, eh_ref object);
void marks_free(struct marks *marks);

#endif
