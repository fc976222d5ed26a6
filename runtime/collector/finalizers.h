/*
 * Finalizers, and the root list of dead instances that wait for a process that has theirs.
 *
 * FINALIZED is set in the same transaction as the finalizer runs, so it lasts if and only if the
 * finalizer's own changes do.
 */
#pragma once

#include "runtime/objects/kinds.h"
#include "runtime/objects/per_store.h"

struct finalizer {
    char *type_name;
    eh_finalizer *run;
    void *context;
};

struct finalizers {
    ARRAY(struct finalizer) known;
    struct finalizing {
        bool running;
        size_t savepoint_floor; /* a finalizer may not roll back past its own beginning */
        unsigned collect_flags;
        uint64_t count;
    } now; /* for one transaction */
};

static inline bool needs_finalizing(struct txn *txn, eh_ref object)
{
    return kind_of(txn, object) == EH_KIND_INSTANCE &&
           word_read(txn, type_of(txn, object) + TYPE_FLAGS) & EH_TYPE_FINALIZER &&
           !gc_has_flag(txn, object, GC_FINALIZED);
}

/* This process has its finalizer, or has been told to do without. */
bool can_finalize(struct txn *txn, eh_ref instance);
void finalize(struct txn *txn, eh_ref instance);

void waiting_add(struct txn *txn, eh_ref instance);
uint64_t waiting_count(struct txn *txn);
/* The generation whose collection would finalize all that this process can of those waiting, or -1
 * if there are none. One that something else refers to takes a full collection. */
int waiting_needs_generation(struct txn *txn);
/* Takes those off the list, so that they are found dead again. */
void waiting_retry(struct txn *txn, int generation);

void finalizers_free(struct finalizers *finalizers);
