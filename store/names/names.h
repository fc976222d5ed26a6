/*
 * Names: a sorted overlay of those changed since the checkpoint, in front of LMDB. A name's value
 * is a word other than 0. The overlay is a skip list, whose nodes stay until the next checkpoint.
 */
#ifndef STORE_NAMES_NAMES_H
#define STORE_NAMES_NAMES_H

#include "store/base/array.h"
#include "store/log/record.h"

enum { NAME_LEVELS = 16 };

struct name_node {
    uint64_t value;    /* 0 if the name is removed */
    uint64_t interval; /* of the last change that has an undo entry, or 0 */
    uint16_t size;
    uint8_t levels;
    bool known; /* else only an undone change made the node, and LMDB has the answer */
    struct name_node *next[]; /* and then the name */
};

struct name_change {
    struct name_node *node;
    uint64_t value, interval; /* what the node had before */
    bool known;
};

struct names {
    struct name_node *first[NAME_LEVELS];
    size_t count, bytes, unknown;
    uint64_t interval; /* between savepoints */
    uint64_t random;
    ARRAY(struct name_change) changes; /* by this transaction */
};

static inline const char *name_text(const struct name_node *node)
{
    return (const char *)&node->next[node->levels];
}

/* Each changed name has one such entry. */
static inline bool name_change_is_first(const struct name_change *change)
{
    return change->interval == 0;
}

struct txn;

/* `*value` is 0 if the name is absent. */
eh_status name_get(struct txn *txn, const char *text, size_t size, uint64_t *value);
/* 0 removes it. */
eh_status name_set(struct txn *txn, const char *text, size_t size, uint64_t value);
/* Moves `name` to the first name after it, or to itself if `inclusive`. EH_END if none. */
eh_status name_seek(struct txn *txn, eh_name *name, bool inclusive);

int name_compare(const char *left, size_t left_size, const char *right, size_t right_size);

bool names_replay(struct names *names, struct record record);
void names_start_interval(struct names *names);
void names_undo(struct names *names, size_t change_count);
void names_clear(struct names *names);

#endif
