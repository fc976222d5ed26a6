/* The state of ordinary Python instances: reading it to store it, and writing it to detach it. */
#pragma once

#include "python/core/basics/errors.h"

/* A dict of the attributes of `object`. `source` is a tuple of its class's slot descriptors, or a
 * function that makes the dict. */
PyObject *instance_state(PyObject *object, PyObject *source);

/* The stored type called `name`, defined if need be to expect the attributes in `state`. It has no
 * slots or bases, so a class can change in any way without its layout coming into conflict. */
eh_ref instance_type(eh_txn *txn, PyObject *name, PyObject *state);

/* Sets a slot or an item of __dict__, without running the class's code. */
int instance_restore(PyObject *object, PyObject *name, PyObject *value);

static inline bool is_slot_descriptor(PyObject *attribute)
{
    return Py_IS_TYPE(attribute, &PyMemberDescr_Type);
}

/* Whether an object has a hash of its own making. The library hashes instances by identity. */
static inline bool hashes_by_value(PyObject *object)
{
    hashfunc hash = Py_TYPE(object)->tp_hash;
    return hash != PyBaseObject_Type.tp_hash && hash != PyObject_HashNotImplemented;
}
