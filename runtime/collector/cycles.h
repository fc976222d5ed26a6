/*
 * Finding what is unreachable among a set of tracked objects, as CPython does: tally the
 * references that they hold to each other, and keep all that can be reached from those whose counts
 * are more than their tallies. That reads the heap and writes none of it.
 *
 * Afterwards an object's mark is MARK_PASSED if and only if it is garbage.
 */
#pragma once

#include "runtime/objects/api_call.h"
#include "runtime/objects/side_table.h"

struct garbage {
    struct txn *txn;
    struct meter meter;
    struct side_table marks;
    word_array pending;
    word_array objects; /* in the order of their lists */
    size_t young;       /* so many of them, at the front, are of generations 0 and 1 */
    uint64_t examined, examined_young;
    uint64_t passed;
    bool instances; /* some were examined */
};

/* Among generations 0 to `oldest`. */
void cycles_find(struct garbage *garbage, int oldest);
/* Again among those found, each of which the collector now holds one count of. */
void cycles_find_again(struct garbage *garbage);

static inline bool is_garbage(const struct garbage *garbage, eh_ref object)
{
    return side_table_get(&garbage->marks, object) == MARK_PASSED;
}

/* Also if it has now been freed. */
static inline bool was_garbage(const struct garbage *garbage, eh_ref object)
{
    uint8_t mark = side_table_get(&garbage->marks, object);
    return mark == MARK_PASSED || mark == MARK_FREED;
}

/* Marks an object, and all that it reaches, as alive after all. */
void cycles_rescue(struct garbage *garbage, eh_ref object);
/* Takes those off the list. */
void cycles_drop_rescued(struct garbage *garbage);

/* Takes the garbage out of its generations, and frees it. The counts of objects that go together
 * are never brought to zero, so their words are not rewritten. What else it referred to is left for
 * the next sweep. */
void cycles_free(struct garbage *garbage);
void cycles_end(struct garbage *garbage);
