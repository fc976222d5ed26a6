/*
 * Names: a transaction's own changes, in front of the history's, in front of LMDB. A name's value
 * is a word other than 0. The changes are a skip list, whose nodes stay until the transaction ends.
 */
#pragma once

#include "store/names/index_reader.h"
#include "store/names/name_history.h"

struct name_node {
    uint64_t value;    /* 0 if the name is removed */
    uint64_t interval; /* of the last change that has an undo entry, or 0 */
    uint16_t size;
    uint8_t levels;
    bool known; /* else only an undone change made the node, and the answer lies behind */
    struct name_node *next[]; /* and then the name */
};

struct name_change {
    struct name_node *node;
    uint64_t value, interval; /* what the node had before */
    bool known;
};

struct name_list {
    struct name_node *first[NAME_LEVELS];
    size_t count, bytes;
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

/* Records what a commit did to a name. False if memory ran out. */
bool name_list_set(struct name_list *list, const char *text, size_t size, uint64_t value);
void name_list_clear(struct name_list *list);

/* A transaction's. A failure spoils it. */
struct names {
    struct name_list own;
    struct index_reader index;
};

/* `*value` is 0 if the name is absent. */
eh_status names_get(struct names *names, const char *text, size_t size, uint64_t *value);
/* 0 removes it. */
eh_status names_set(struct names *names, const char *text, size_t size, uint64_t value);
/* Moves `name` to the first name after it, or to itself if `inclusive`. EH_END if none. */
eh_status names_seek(struct names *names, eh_name *name, bool inclusive);

/* The first gives the count of changes so far, and the second goes back to such a count. */
size_t names_savepoint(struct names *names);
void names_undo(struct names *names, size_t change_count);
void names_forget_changes(struct names *names);
void names_free(struct names *names);
