/* What the encoder knows during one assignment: what it has stored so far, by Python object, and
 * how each class is stored. The package decides that once an assignment: for each class, or for
 * each object of a class whose plan is a chooser. */
#pragma once

#include "python/core/transactions/operation.h"

typedef struct MemoEntry {
    PyObject *object; /* owned, so that its address is not reused meanwhile */
    eh_ref ref;       /* 0 while its contents are being stored */
    bool as_key;      /* an object may have one form as a key and another as a value */
    bool reducing;    /* its recipe is being stored */
} MemoEntry;

typedef struct Memo {
    MemoEntry *entries;
    size_t count;
    size_t capacity;
} Memo;

/* Finds an entry, or adds one and sets `*added`. It is good until the next call. */
MemoEntry *memo_enter(Memo *memo, PyObject *object, bool as_key, bool *added);
void memo_clear(Memo *memo);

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
    PyObject *choices[2];  /* the same by id, as (object, plan) */
    PyObject *foreign;     /* the memo for detaching the views of other stores */
    PyObject *copies; /* a list of plain object, view, plain object... that are yet to be tied */
    PyObject *named;  /* a list of (tagged tuple, object) for what went by name */
    PyObject *class_keys; /* a list of the plans for keys whose form depends on their class */
    Watch empties;        /* that are yet to be watched */
    eh_ref tag_types[TAG_COUNT];
    unsigned visits;
    unsigned custom_depth;
    unsigned reduced_depth;
    bool looking_up; /* a key is wanted only for a search, so no container or instance is made */
    bool absent;     /* the key holds something that the store does not */
    bool loose;      /* the key holds something that only Python can compare */
    bool by_class;   /* the key may hold something that has such a plan */
    bool value_keys; /* some key has been stored in a form of our making */
} Encoder;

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
PyObject *encoder_plan(Encoder *encoder, PyObject *object, bool as_key);

/* For SHAPE_INSTANCE: whether it goes by the reduce protocol, and so will be read as a copy. */
bool encoder_reduces(Encoder *encoder, PyObject *object);

/* Has the store count keys that are about to be filed by `plan`, which may be None. */
int encoder_count_keys(Encoder *encoder, PyObject *plan);

Shape encoder_classify(Encoder *encoder, PyObject *object, bool as_key);

/* For SHAPE_INSTANCE: a dict of the attributes to store, and a stored instance without any. */
PyObject *encoder_attributes(Encoder *encoder, PyObject *object);
eh_ref encoder_new_instance(Encoder *encoder, PyObject *object, PyObject *state);
