/*
 * What the runtime keeps in private memory for one open store. There is one write transaction at a
 * time, so its state lives here too; a read transaction has none.
 */
#ifndef RUNTIME_OBJECTS_PER_STORE_H
#define RUNTIME_OBJECTS_PER_STORE_H

#include "store/heap/txn.h"

struct interned {
    uint64_t *entries;
    size_t count, capacity;
};

struct writing {
    word_array owned; /* a count for each entry belongs to the transaction */
    size_t trim_at;
    struct interned interned;
    size_t releases_applied;
    unsigned collect_flags;
    uint64_t finalized;
    size_t savepoint_floor; /* a finalizer may not roll back past its own beginning */
    bool changed;           /* something was done that is worth a commit */
    bool begun;
    bool swept;
    bool finalizing;
    bool closing;
};

struct finalizer {
    char *type_name;
    eh_finalizer *run;
    void *context;
};

struct runtime {
    unsigned flags;
    ARRAY(struct finalizer) finalizers;
    bool (*wanted)(void *context, eh_handle handle);
    void *wanted_context;
    ARRAY(eh_handle) releases; /* under the process lock */
    _Atomic bool has_releases;
    struct writing writing;
};

static inline struct runtime *runtime_of(const struct txn *txn)
{
    return txn->client;
}

static inline struct writing *writing_of(const struct txn *txn)
{
    return &runtime_of(txn)->writing;
}

#endif
