/* The places where the graphs of two stores differ. The walk is breadth first, so that each is
 * found by a shortest path, and once. It takes linear time, whatever cycles and sharing there are:
 * an object that can change is paired with one other, and is looked into only with that. */
#pragma once

#include "tools/cli/conventions/children.h"
#include "tools/cli/walks/fingerprint.h"

enum side { LEFT, RIGHT, SIDES };

enum finding {
    FOUND_ALONE, /* one of the objects is 0 */
    FOUND_CHANGED,
    FOUND_SHARING, /* one is an object that was met before, and the other is not its like */
    FOUND_ORDER    /* of an OrderedDict's keys */
};

/* Two objects at one path. */
struct pair {
    eh_ref objects[SIDES];
    eh_ref label;         /* as in struct child; the right one's, unless that is 0 */
    uint64_t parent : 56; /* its index among the pairs; a root's is its own */
    uint64_t link : 7;
    uint64_t is_root : 1;
};

struct difference {
    struct comparand sides[SIDES];
    /* Returns false to stop the walk. */
    bool (*found)(struct difference *difference, enum finding finding, const struct pair *pair);
    void *context;
    bool stopped;
    struct array pairs;         /* those that are looked into, and the roots */
    struct array put_off;       /* the indexes of those that wait for the rest */
    struct hash_table compared; /* pairs of immutable objects that are shared */
};

/* Either object may be 0. Roots are numbered from 0, and must all be added before the walk. */
void difference_add_root(struct difference *difference, eh_ref left, eh_ref right);
/* A root too. Elsewhere types are compared by name; these, by layout and attributes. */
void difference_add_types(struct difference *difference, eh_ref left, eh_ref right);
void difference_walk(struct difference *difference);
void difference_free(struct difference *difference);

static inline const struct pair *pair_at(const struct difference *difference, size_t index)
{
    return &ARRAY_AT(&difference->pairs, struct pair, index);
}
