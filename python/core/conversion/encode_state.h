/* What a Python object is to the encoder. The package decides for each class, once an assignment.
 */
#ifndef PYTHON_CONVERSION_ENCODE_STATE_H
#define PYTHON_CONVERSION_ENCODE_STATE_H

#include "python/core/conversion/encode.h"

typedef enum Shape {
    SHAPE_ERROR,
    SHAPE_TUPLE,
    SHAPE_FROZENSET,
    SHAPE_WEAKREF,
    SHAPE_VALUE,    /* stored as the tagged tuple that its plan makes */
    SHAPE_STAND_IN, /* stored as one other object */
    SHAPE_LIST,     /* this and those after it are mutable */
    SHAPE_SET,
    SHAPE_DICT,
    SHAPE_INSTANCE
} Shape;

/* A function that makes a stand-in or a tagged tuple; (type name, source of state) for instances;
 * or None for views that are linked. Borrowed. */
PyObject *plan_for(Encoder *encoder, PyObject *object, bool as_key);

Shape classify(Encoder *encoder, PyObject *object, bool as_key);

/* For SHAPE_INSTANCE: a dict of the attributes to store, and a stored instance without any. */
PyObject *state_of(Encoder *encoder, PyObject *object);
eh_ref new_instance(Encoder *encoder, PyObject *object, PyObject *state);

#endif
