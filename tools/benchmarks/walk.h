/*
 * A breadth-first walk of WordNet, as each contender would hold it. From the first synset, each
 * follows every link, and folds the `lex` of each synset into a digest that depends on the order.
 * All know a synset by its distance from the start of their memory, and share one frontier.
 */
#pragma once

#include "database.h"

#include <stdint.h>

typedef struct frontier {
    uint64_t *seen;  /* a bit for every 16 bytes */
    uint64_t *queue; /* distances, in the order found */
    size_t count;
} frontier;

static inline void frontier_add(frontier *found, uint64_t distance)
{
    uint64_t bit = (uint64_t)1 << (distance / 16 % 64), *word = &found->seen[distance / 16 / 64];
    if (!(*word & bit)) {
        *word |= bit;
        found->queue[found->count++] = distance;
    }
}

static inline uint64_t digest_add(uint64_t digest, int64_t lex)
{
    return digest * 31 + (uint64_t)lex;
}

/* Each holds one graph, for the life of the process. */
typedef struct walker {
    const char *name;
    /* Returns a bound on the distances. */
    size_t (*build)(const database *wordnet);
    /* Returns the digest. */
    uint64_t (*walk)(frontier found);
} walker;

extern const walker instance_walker;
extern const walker extension_walker;
extern const walker malloc_walker;
extern const walker boost_walker;
