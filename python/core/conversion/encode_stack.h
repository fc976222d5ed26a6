/* The encoder's stack. A frame is an object whose items are being stored; their references pile up
 * among the encoder's results, and closing the frame puts the object's own in their place. */
#pragma once

#include "python/core/conversion/encode_state.h"

/* What an object inherits from its place. */
typedef struct Context {
    bool as_key;
    bool shared; /* it may be met again, whatever its reference count says */
    bool held;   /* the program may have it, or something that leads to it */
    bool hurried;
} Context;

typedef struct Frame {
    PyObject *object;
    PyObject *source; /* its items: a list, a tuple or a dict */
    PyObject *key;    /* of the dict's item or the attribute in hand */
    PyObject *value;  /* waits here while its key is being stored */
    Py_ssize_t position;
    size_t base; /* where its items start among the results */
    eh_ref instance;
    Shape shape;
    Context inner;
    bool remembered;
    bool reduced;
    bool as_key; /* of its entry in the memo */
    Tag tag;
} Frame;

static inline int push(Encoder *encoder, eh_ref ref)
{
    return refs_push(&encoder->results, ref);
}

/* The search will not use the key, but the rest of it must still be found hashable. */
static inline int push_absent(Encoder *encoder)
{
    encoder->absent = true;
    return push(encoder, EH_NONE);
}

static inline MemoEntry *memo_entry(Encoder *encoder, PyObject *object, bool as_key)
{
    bool added;
    return memo_enter(&encoder->memo, object, as_key, &added);
}

int stack_open(Encoder *encoder, PyObject *object, Shape shape, Context context);

/* For a reduced object that is met within itself. Fails if no reader could make it. */
int stack_check_cycle(const Encoder *encoder, PyObject *object);

/* These take the innermost frame off the stack. Dropping it makes nothing. */
int stack_close(Encoder *encoder, Frame *frame);
void stack_drop(Encoder *encoder);

/* Says where in a value the encoder was when an exception arose: in the message of a TypeError, and
 * in a note on any other. */
void stack_locate_error(const Encoder *encoder, const char *step_format, PyObject *step);
