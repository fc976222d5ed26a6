/*
 * From Python objects to stored ones, without recursion, keeping sharing and cycles.
 *
 * Nothing is linked to what the store already holds. A caller encodes all that it needs and links
 * it last, so a failure changes nothing and needs no savepoint.
 */
#ifndef PYTHON_CONVERSION_ENCODE_H
#define PYTHON_CONVERSION_ENCODE_H

#include "python/core/conversion/memo.h"
#include "python/core/transactions/operation.h"

typedef struct Refs {
    eh_ref *items;
    size_t count;
    size_t capacity;
} Refs;

static inline int refs_push(Refs *refs, eh_ref ref)
{
    if (!ref)
        return -1;
    if (refs->count == refs->capacity) {
        eh_ref *items = grow_array(refs->items, &refs->capacity, sizeof(eh_ref));
        if (!items)
            return -1;
        refs->items = items;
    }
    refs->items[refs->count++] = ref;
    return 0;
}

/* Start with all but `operation` zeroed. Values given to one encoder share what they shared. */
typedef struct Encoder {
    Operation *operation;
    Refs results; /* finished objects that wait for their containers */
    struct Frame *frames;
    size_t depth;
    size_t frame_capacity;
    Memo memo;
    struct KnownKey *keys; /* the str keys of recent dicts, which records repeat */
    PyObject *unfilled;    /* a list of objects that were made empty, to be filled last */
    PyObject *plans[2];    /* by class, for values and for keys */
    PyObject *foreign;     /* the memo for detaching the views of other stores */
    PyObject *settled;     /* the set of ids of the tied objects that are known to be up to date */
    PyObject *copies; /* a list of plain object, view, plain object... that are yet to be tied */
    eh_ref tag_types[TAG_COUNT];
    unsigned visits;
    unsigned custom_depth;
    bool looking_up; /* a key is wanted only for a search, so no container or instance is made */
    bool absent;     /* the key holds something that the store does not */
    bool loose;      /* the key holds something that only Python can compare */
} Encoder;

void encoder_clear(Encoder *encoder);

/* An error says where in `value` it arose, after `step` as formatted by `step_format`, if that is
 * not NULL. */
eh_ref encode(Encoder *encoder, PyObject *value, const char *step_format, PyObject *step);

/* The same for a dict's key or a set's member. Sets `absent` and `loose`. */
eh_ref encode_key(Encoder *encoder, PyObject *key, bool looking_up);

#endif
