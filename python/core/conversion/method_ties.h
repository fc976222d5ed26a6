/* While a method of a view runs, each mutable object that it stores is tied to its copy. The
 * package's _ties.py keeps the ties and says why. */
#pragma once

#include "python/core/conversion/encode_state.h"

extern PyMethodDef method_ties_functions[];

/* These go around a call of a class's code. Ending takes the call's result, which may be NULL, and
 * gives the one to return. */
uint64_t method_begin(void);
PyObject *method_end(uint64_t begun, PyObject *result);

bool method_is_running(void);

/* Returns 1 and sets `*copy` if `object` is tied to an object of this store, 0 if not, or -1. */
int tie_find(Encoder *encoder, PyObject *object, eh_ref *copy);

/* Copies are noted as they are finished, and tied once the whole value is. */
int tie_later(Encoder *encoder, PyObject *object, eh_ref copy);
int tie_copies(Encoder *encoder);
