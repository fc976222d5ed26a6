/* Depth-first walks over stored objects that make none, and the one that finds what they name. */
#pragma once

#include "python/core/basics/errors.h"

typedef struct Visit {
    eh_ref ref;
    eh_kind kind;
    uint64_t cursor;
    eh_ref value; /* of a dict, while its key is being visited */
    /* For the walk's own use. */
    bool rebuilding, approved;
} Visit;

/* Start with it zeroed, and free `visits`. */
typedef struct Walk {
    Visit *visits;
    size_t depth;
    size_t capacity;
} Walk;

/* The result is good until the next push. */
Visit *walk_push(Walk *walk, eh_ref ref, eh_kind kind);

/* Whether an object of that kind can hold others, as far as Python is concerned. */
bool is_compound_kind(eh_kind kind);

/* Returns 1 with the next of the compound objects that the visited one holds, 0 at the end, or -1.
 */
int walk_next(eh_txn *txn, Visit *visit, eh_ref *child);

/* Calls `report(name, kind)` for the classes, functions and singletons that `root` leads to, and
 * returns 1 as soon as that gives a true value. It passes over what is in the dicts `seen` and
 * `known`, by reference, and adds to the first what could be met again. `known` may be NULL; what
 * leads to such a name gets False there, and ends later walks at once. */
int walk_names(eh_txn *txn, eh_ref root, PyObject *seen, PyObject *known, PyObject *report);
