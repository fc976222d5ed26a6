/* Sets and frozensets. Unlike Python's, they keep their members in insertion order. */
#ifndef RUNTIME_CONTAINERS_SET_H
#define RUNTIME_CONTAINERS_SET_H

#include "runtime/values/compare.h"

/* A frozenset's hash, from the sum of its members' hashes. */
static inline uint64_t frozenset_hash_of_sum(uint64_t secret, uint64_t sum)
{
    return hash_word(secret, EH_KIND_FROZENSET, sum);
}

#endif
