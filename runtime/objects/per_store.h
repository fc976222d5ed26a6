/*
 * What the runtime keeps in private memory for one open store. There is one write transaction at a
 * time, so its state lives here too; a read transaction has none. Each layer above has its own
 * part.
 */
#pragma once

#include "store/transaction.h"

struct writing {
    word_array owned; /* a count for each entry belongs to the transaction: see object.h */
    size_t trim_at;
    bool changed; /* something was done that is worth a commit */
};

struct runtime {
    unsigned flags; /* eh_open's */
    struct writing writing;
    struct interned *interned;
    struct finalizers *finalizers;
    struct keeper *keeper;
};

static inline struct runtime *runtime_of(const struct txn *txn)
{
    return txn->client;
}

static inline struct writing *writing_of(const struct txn *txn)
{
    return &runtime_of(txn)->writing;
}
