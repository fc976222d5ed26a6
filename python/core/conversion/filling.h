/* The plain objects for mutable ones. Each is made empty when it is met, and filled in its turn. */
#pragma once

#include "python/core/conversion/decode_stack.h"

typedef struct Unfilled {
    eh_ref ref;
    PyObject *object;
    bool begun;
    bool by_package; /* it fills the object, and needs all that is in it to be complete */
} Unfilled;

typedef struct Filler {
    Decoder decoder; /* first, so that its callbacks can find the rest */
    Unfilled *queue;
    size_t count;
    size_t capacity;
    PyObject *places; /* in the queue, by reference; made when one is first filled out of turn */
} Filler;

void filler_clear(Filler *filler);

PyObject *filler_blank(Filler *filler, eh_ref ref, eh_kind kind);

/* From now on, tables wait for their keys if `object` could be one that is not ready to be hashed.
 */
int filler_note_hash(Filler *filler, PyObject *object);

/* Returns 1 with the object's place in the queue, or 0 if it has none. */
int filler_find(Filler *filler, eh_ref ref, size_t *place);

/* Does nothing if that has been begun. */
int filler_fill(Filler *filler, size_t place);

/* The attributes of an instance, as a dict. */
PyObject *filler_attributes(Filler *filler, eh_ref ref);
