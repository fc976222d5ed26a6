/* What becomes of the mutable objects that an assignment copies, if the program still holds them.
 * In a method they are tied to their copies. Elsewhere, those that are empty are watched. */
#pragma once

#include "python/core/conversion/encode_state.h"

/* Returns 1 and sets `*copy` if `object` is tied to an object of this store, 0 if not, or -1. */
int original_find(Encoder *encoder, PyObject *object, eh_ref *copy);

/* Copies are noted as they are finished. `key` is as in Watched. */
int original_note(Encoder *encoder, PyObject *object, eh_ref copy, bool empty, PyObject *key);

/* Once the whole value is stored as `root`. `step` may be NULL. */
int originals_finish(Encoder *encoder, eh_ref root, PyObject *step);
