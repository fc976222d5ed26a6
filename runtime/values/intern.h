/*
 * The strings that this transaction has made, so that it makes each once. The table holds no
 * counts, and is cleared whenever objects may be freed or rolled back. It is also cleared when it
 * has grown to 32 MiB, which keeps a bulk load's private memory level.
 */
#pragma once

#include "runtime/objects/layout.h"
#include "runtime/objects/per_store.h"

struct interned {
    uint64_t *entries;
    size_t count, capacity;
};

/* Sets `*found` if the string is there. Otherwise returns the entry for intern_add, or NULL if
 * memory is short, which is no error. */
uint64_t *intern_find(struct txn *txn, struct text text, uint64_t hash, eh_ref *found);
/* Starts fetching what intern_find will look at first. */
void intern_prefetch(const struct txn *txn, uint64_t hash);
void intern_add(struct txn *txn, uint64_t *entry, eh_ref str, uint64_t hash);
void intern_clear(struct interned *interned);
