/*
 * Finding what is unreachable among a set of tracked objects, as CPython does: tally the
 * references that they hold to each other, and keep all that can be reached from those whose counts
 * are more than their tallies. It reads the heap and writes none of it.
 *
 * Afterwards an object's mark is MARK_PASSED if and only if it is garbage.
 */
#ifndef RUNTIME_COLLECTOR_CYCLES_H
#define RUNTIME_COLLECTOR_CYCLES_H

#include "runtime/objects/progress.h"
#include "runtime/objects/side_table.h"

struct garbage {
    struct txn *txn;
    struct meter meter;
    struct marks marks;
    word_array pending;
    word_array objects; /* in the order of their lists */
    size_t young;       /* so many of them, at the front, are of generations 0 and 1 */
    uint64_t examined, examined_young;
    uint64_t passed;
    bool instances; /* some were examined */
};

/* Among generations 0 to `oldest`. */
void garbage_find(struct garbage *garbage, int oldest);
/* Again among those found, each of which the collector now holds one count of. */
void garbage_find_again(struct garbage *garbage);

static inline bool is_garbage(const struct garbage *garbage, eh_ref object)
{
    return marks_get(&garbage->marks, object) == MARK_PASSED;
}

/* Also if it has now been freed. */
static inline bool was_garbage(const struct garbage *garbage, eh_ref object)
{
    uint8_t mark = marks_get(&garbage->marks, object);
    return mark == MARK_PASSED || mark == MARK_FREED;
}

/* Marks an object, and all that it reaches, as alive after all. */
void garbage_rescue(struct garbage *garbage, eh_ref object);
/* Takes those off the list. */
void garbage_drop_rescued(struct garbage *garbage);

void garbage_free(struct garbage *garbage);

#endif
