/* The bytes below some objects, as a tree of their children. As du does with hard links, it counts
 * an object once: under the nearest child that reaches it, and of those the first. So each level
 * adds up. Types are not counted. */
#pragma once

#include "tools/cli/conventions/children.h"
#include "tools/cli/walks/census.h"

struct share {
    eh_ref label; /* as in struct child */
    eh_ref object;
    struct tally tally;  /* of all that is below it, too */
    uint64_t first : 56; /* its children stand from here up to the next share's first */
    uint64_t link : 7;
    uint64_t is_holder : 1; /* or else the object is counted elsewhere, or takes no space */
};

struct shares {
    eh_txn *txn;
    struct array all; /* struct share, breadth first */
    struct object_set counted;
    struct array stack;
};

/* What is not to be counted or passed through. */
void shares_exclude(struct shares *shares, eh_ref object);
/* The roots are the first shares. */
void shares_add_root(struct shares *shares, eh_ref object);
/* Every child of a lone root gets a share. Further down, a small leaf gets one only while there are
 * fewer than `detail`, and otherwise counts towards its parent. */
void shares_measure(struct shares *shares, size_t detail);
void shares_free(struct shares *shares);

static inline const struct share *share_at(const struct shares *shares, size_t index)
{
    return &ARRAY_AT(&shares->all, struct share, index);
}

static inline struct child share_link(const struct share *share)
{
    return (struct child){(enum link)share->link, share->label, share->object};
}

/* The index after the last child of share `index`. */
size_t share_end(const struct shares *shares, size_t index);
/* Fills `largest` with the indexes of at most `most` of the shares from `first` up to `end`, as
 * size_t, most bytes first. */
void shares_rank(const struct shares *shares, size_t first, size_t end, uint64_t most,
                 struct array *largest);
