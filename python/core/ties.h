/* While a method of a view runs, each mutable object that it stores is tied to its copy. The
 * package's _ties.py keeps the ties and says why. */
#ifndef EVERHEAP_PYTHON_TIES_H
#define EVERHEAP_PYTHON_TIES_H

#include "encode.h"

/* Returns 1 and sets `*copy` if `object` is tied to an object of this store, 0 if not, or -1. */
int tie_find(Encoder *encoder, PyObject *object, eh_ref *copy);

/* Copies are noted as they are finished, and tied once the whole value is. */
int tie_later(Encoder *encoder, PyObject *object, eh_ref copy);
int tie_copies(Encoder *encoder);

#endif
