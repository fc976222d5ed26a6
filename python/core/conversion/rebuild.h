/*
 * The objects that their own class's code makes: reduced ones, and instances that the package
 * fills.
 *
 * That code expects what it is given to be complete, so all below such an object is filled out of
 * turn, depth first, in the order that unpickling would. No code runs for a reduced object unless
 * this process has everything that it leads to; otherwise it is detached as any other instance.
 */
#pragma once

#include "python/core/conversion/filling.h"

/* Start with all but the decoder, `recall` and `made` zeroed. */
typedef struct Rebuilder {
    Filler filler; /* first, so that the decoder's callbacks can find the rest */
    /* These two are NULL unless copies are shared with earlier reads: a function from a handle to a
     * copy or None, and a list to which each new one that several refer to is added, as (handle,
     * copy, whether it is reduced). */
    PyObject *recall, *made;
    PyObject *visited;    /* by reference: whether it is being rebuilt */
    PyObject *approved;   /* by reference, as walk_names knows them */
    PyObject *late_index; /* of the first `indexed` late tables */
    Py_ssize_t indexed;
    eh_ref reduced_type;
    bool type_sought;
} Rebuilder;

void rebuilder_clear(Rebuilder *rebuilder);

/* The decoder's make_mutable. */
PyObject *rebuilder_make(Decoder *decoder, eh_ref ref, eh_kind kind);

/* Whether this process has all that an object names: 1, 0 or -1. */
int rebuilder_approves(Rebuilder *rebuilder, eh_ref ref);

/* Fills an object and all that it leads to. */
int rebuilder_complete(Rebuilder *rebuilder, eh_ref root);
