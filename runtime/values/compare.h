/*
 * Hashing and equality, by Python's rules. Neither recurses: a tuple or a frozenset stores its hash
 * when it is made, and a comparison keeps a stack of its own.
 *
 * No hash is 0, and none depends on an offset, so tables survive compaction as they are.
 */
#pragma once

#include "runtime/objects/kinds.h"

/* Each kind has a seed of its own, so that equal bytes in two kinds cannot be made to collide. */
static inline uint64_t hash_bytes(uint64_t secret, eh_kind kind, const void *data, size_t size)
{
    uint64_t hash = checksum(data, size, secret + kind);
    return hash ? hash : 1;
}

static inline uint64_t hash_word(uint64_t secret, eh_kind kind, uint64_t word)
{
    return hash_bytes(secret, kind, &word, sizeof word);
}

static inline uint64_t tuple_hash_start(uint64_t secret, uint64_t count)
{
    return hash_word(secret, EH_KIND_TUPLE, count);
}

/* A frozenset's hash, from the sum of its members' hashes. */
static inline uint64_t frozenset_hash_of_sum(uint64_t secret, uint64_t sum)
{
    return hash_word(secret, EH_KIND_FROZENSET, sum);
}

/* By the birth stamp; a singleton's by its offset. */
uint64_t hash_identity(struct txn *txn, eh_ref object);
/* For the kinds that keep theirs at OB_HASH. */
uint64_t hash_stored(struct txn *txn, eh_ref object);

/* 0 if it has none. */
static inline uint64_t object_hash(struct txn *txn, eh_ref object)
{
    if (is_immediate(object))
        return hash_word(txn->secret, EH_KIND_INT, (uint64_t)immediate_value(object));
    const struct kind_row *row = kind_rows[kind_of(txn, object)];
    return row->hash ? row->hash(txn, object) : 0;
}

/* Records EH_TYPE, and names the object inside a tuple that is to blame. */
eh_status refuse_unhashable(struct txn *txn, eh_ref object);

/* What an object stands for: itself, unless it is a tuple that begins with an alias type. */
eh_ref alias_resolve(struct txn *txn, eh_ref object);
bool is_alias(struct txn *txn, eh_ref tuple);
bool objects_equal(struct txn *txn, eh_ref left, eh_ref right);

struct comparison {
    struct txn *txn;
    ARRAY(struct pairing) pending;
    struct wordmap assumed; /* a forest of the objects that are taken to be equal */
    uint64_t descents;
    unsigned depth;
    bool different;
};

/* For the rows' next_pair. */
void comparison_add(struct comparison *comparison, eh_ref left, eh_ref right);
/* Settles one pair here and now: for the rare choice between keys of equal hash. */
bool comparison_aside(struct comparison *comparison, eh_ref left, eh_ref right);

/* A next_pair for any two runs of equal length. */
bool next_item_pair(struct comparison *comparison, struct pairing *pairing, struct span left,
                    struct span right);
