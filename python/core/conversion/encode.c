/*
 * The walk is depth first, and makes each container after its items: that keeps them together in
 * the heap, and lets records share their keys. Cycles are the exception. A list, dict or set that
 * is met again while its items are being stored is made then and filled afterwards. A tuple cannot
 * be, so it is walked a second time, in a hurry: what is mutable in it is made empty and left for
 * the end.
 */
#include "python/core/conversion/encode.h"

#include "python/core/conversion/encode_stack.h"
#include "python/core/conversion/instance.h"
#include "python/core/conversion/originals.h"
#include "python/core/conversion/scalar.h"
#include "python/core/views/view.h"

enum {
    SIGNAL_CHECK_INTERVAL = 1 << 14,
    SHARED_KEYS_MAX = 32,
    KNOWN_KEYS = 128,
    KNOWN_KEYS_AFTER = 64, /* visits */
    LARGE_SCALAR = 64      /* bytes and str of this length are worth a place in the memo */
};

/* ---- Visiting -------------------------------------------------------------------------------- */

/* A record gets its keys at once, so that it can share them. */
static eh_ref new_unfilled_dict(eh_txn *txn, PyObject *dict)
{
    eh_ref pairs[2 * SHARED_KEYS_MAX];
    size_t count = 0;
    PyObject *key;
    for (Py_ssize_t position = 0; PyDict_Next(dict, &position, &key, NULL); count++) {
        if (count == SHARED_KEYS_MAX || !PyUnicode_CheckExact(key))
            return checked(eh_dict(txn, NULL, 0));
        if (scalar_store(txn, key, &pairs[2 * count]) < 0)
            return 0;
        pairs[2 * count + 1] = EH_NONE;
    }
    return checked(eh_dict(txn, pairs, count));
}

static int push_unfilled(Encoder *encoder, PyObject *object, Shape shape)
{
    eh_txn *txn = encoder->operation->txn;
    eh_ref ref;
    if (shape == SHAPE_INSTANCE) {
        PyObject *state = encoder_attributes(encoder, object);
        ref = encoder_new_instance(encoder, object, state);
        Py_XDECREF(state);
    } else if (shape == SHAPE_DICT) {
        ref = new_unfilled_dict(txn, object);
    } else {
        ref = checked(shape == SHAPE_LIST ? eh_list(txn, NULL, 0) : eh_set(txn, NULL, 0));
    }
    MemoEntry *entry = ref ? memo_entry(encoder, object, false) : NULL;
    return entry ? push(encoder, entry->ref = ref) : -1;
}

static int visit_shared(Encoder *encoder, PyObject *object, Shape shape, Context context)
{
    bool immutable = shape < SHAPE_LIST, added;
    MemoEntry *entry = memo_enter(&encoder->memo, object, immutable && context.as_key, &added);
    if (!entry)
        return -1;
    if (entry->reducing && stack_check_cycle(encoder, object) < 0)
        return -1;
    if (entry->ref)
        return push(encoder, entry->ref);
    if (immutable) {
        context.hurried |= !added;
        return stack_open(encoder, object, shape, context);
    }
    if (added && !context.hurried)
        return stack_open(encoder, object, shape, context);
    if (added && !encoder->unfilled && !(encoder->unfilled = PyList_New(0)))
        return -1;
    if (added && PyList_Append(encoder->unfilled, object) < 0)
        return -1;
    return push_unfilled(encoder, object, shape);
}

/* Without its class, there is no telling what an instance was filed under. */
static bool may_have_alias(Encoder *encoder, PyObject *object)
{
    return is_view(object) && !view_registered_class((View *)object) &&
           eh_type_find(encoder->operation->txn, tag_names[TAG_ALIAS]) != 0;
}

static int visit_compound(Encoder *encoder, PyObject *object, Context context)
{
    /* A tuple's items are hashed one by one as they are visited, which needs no recursion. */
    if (context.as_key && !PyTuple_CheckExact(object) && !PyFrozenSet_CheckExact(object) &&
        PyObject_Hash(object) == -1)
        return -1;
    Shape shape = encoder_classify(encoder, object, context.as_key);
    if (shape == SHAPE_ERROR) {
        if (!encoder->looking_up || !PyErr_ExceptionMatches(PyExc_TypeError))
            return -1;
        PyErr_Clear();
    }
    if (shape == SHAPE_ERROR || shape == SHAPE_STAND_IN || shape == SHAPE_INSTANCE)
        encoder->loose |=
            context.as_key && (hashes_by_value(object) || may_have_alias(encoder, object) ||
                               (shape == SHAPE_INSTANCE && encoder_reduces(encoder, object)));
    if (shape == SHAPE_STAND_IN) {
        int linkable = same_files(encoder->operation->store, ((View *)object)->store);
        if (linkable < 0)
            return -1;
        if (linkable)
            return push(encoder,
                        checked(eh_resolve(encoder->operation->txn, ((View *)object)->handle)));
    }
    if (shape >= SHAPE_LIST && context.held) {
        eh_ref copy = 0;
        int tied = original_find(encoder, object, &copy);
        if (tied != 0)
            return tied < 0 ? -1 : push(encoder, copy);
    }
    if (encoder->looking_up) {
        if (shape == SHAPE_TUPLE || shape == SHAPE_FROZENSET || shape == SHAPE_VALUE)
            return stack_open(encoder, object, shape, (Context){.as_key = true, .held = true});
        return push_absent(encoder);
    }
    /* Weak references, which are not counted, can lead to an instance a second time. */
    context.shared |= shape == SHAPE_INSTANCE;
    if (context.shared)
        return visit_shared(encoder, object, shape, context);
    return stack_open(encoder, object, shape, context);
}

static bool is_large_scalar(PyObject *object)
{
    if (PyUnicode_CheckExact(object))
        return PyUnicode_GET_LENGTH(object) >= LARGE_SCALAR * 16;
    return PyBytes_CheckExact(object) && PyBytes_GET_SIZE(object) >= LARGE_SCALAR;
}

/* Pushes the object's reference, or opens a frame that will. `object` may be borrowed from a
 * container that Python code could change. One that nothing else refers to cannot be met again,
 * and is kept out of the memo. */
static int visit(Encoder *encoder, PyObject *object, Context context)
{
    context.shared |= references_to(object) > 1;
    context.held |= context.shared;
    eh_ref fresh = 0, *ref = &fresh;
    if (context.shared && is_large_scalar(object)) {
        MemoEntry *entry = memo_entry(encoder, object, false);
        if (!entry)
            return -1;
        ref = &entry->ref;
    }
    int status = *ref ? 1 : scalar_store(encoder->operation->txn, object, ref);
    if (status != 0)
        return status < 0 ? -1 : push(encoder, *ref);
    Py_INCREF(object);
    status = visit_compound(encoder, object, context);
    Py_DECREF(object);
    return status;
}

/* ---- Stepping through a frame ---------------------------------------------------------------- */

/* Each of these visits one more item and returns 1, or returns 0 if there is none. */

static int step_sequence(Encoder *encoder, Frame *frame)
{
    if (frame->position >= PySequence_Fast_GET_SIZE(frame->source))
        return 0;
    if (frame->tag == TAG_ALIAS && frame->position == 2)
        frame->inner.as_key = false;
    PyObject *item = PySequence_Fast_GET_ITEM(frame->source, frame->position++);
    return visit(encoder, item, frame->inner) < 0 ? -1 : 1;
}

typedef struct KnownKey {
    PyObject *str;
    eh_ref ref;
} KnownKey;

/* As scalar_store. */
static int store_scalar_key(Encoder *encoder, PyObject *key, eh_ref *ref)
{
    if (!encoder->keys && encoder->visits > KNOWN_KEYS_AFTER)
        encoder->keys = PyMem_Calloc(KNOWN_KEYS, sizeof(KnownKey));
    if (!encoder->keys || !PyUnicode_CheckExact(key))
        return scalar_store(encoder->operation->txn, key, ref);
    KnownKey *known = &encoder->keys[(uintptr_t)key / 16 % KNOWN_KEYS];
    if (known->str != key) {
        if (scalar_store(encoder->operation->txn, key, ref) < 0)
            return -1;
        known->ref = *ref;
        Py_XSETREF(known->str, Py_NewRef(key));
    }
    *ref = known->ref;
    return 1;
}

static int step_dict(Encoder *encoder, Frame *frame)
{
    PyObject *key, *value = frame->value;
    if (value) {
        frame->value = NULL;
        int status = visit(encoder, value, frame->inner);
        Py_DECREF(value);
        return status < 0 ? -1 : 1;
    }
    if (!PyDict_Next(frame->source, &frame->position, &key, &value))
        return 0;
    Py_XSETREF(frame->key, Py_NewRef(key));
    eh_ref ref;
    int scalar = store_scalar_key(encoder, key, &ref);
    if (scalar != 0)
        return scalar < 0 || push(encoder, ref) < 0 || visit(encoder, value, frame->inner) < 0 ? -1
                                                                                               : 1;
    frame->value = Py_NewRef(value);
    return visit(encoder, key, (Context){.as_key = true, .held = true}) < 0 ? -1 : 1;
}

static int step_instance(Encoder *encoder, Frame *frame)
{
    if (encoder->results.count > frame->base) {
        Text name;
        if (text_open(frame->key, &name) < 0)
            return -1;
        eh_status status = eh_attr_put_n(encoder->operation->txn, frame->instance, name.data,
                                         name.size, encoder->results.items[frame->base]);
        text_close(&name);
        encoder->results.count = frame->base;
        if (check(status) < 0)
            return -1;
    }
    PyObject *key, *value;
    if (!PyDict_Next(frame->source, &frame->position, &key, &value))
        return 0;
    Py_XSETREF(frame->key, Py_NewRef(key));
    if (!PyUnicode_Check(key)) {
        PyErr_SetString(PyExc_TypeError, "cannot store an attribute whose name is not a str");
        return -1;
    }
    return visit(encoder, value, frame->inner) < 0 ? -1 : 1;
}

static int run(Encoder *encoder)
{
    while (encoder->depth > 0) {
        if (++encoder->visits % SIGNAL_CHECK_INTERVAL == 0 && PyErr_CheckSignals() < 0)
            return -1;
        Frame *frame = &encoder->frames[encoder->depth - 1];
        int status = frame->shape == SHAPE_DICT       ? step_dict(encoder, frame)
                     : frame->shape == SHAPE_INSTANCE ? step_instance(encoder, frame)
                                                      : step_sequence(encoder, frame);
        if (status < 0 || (status == 0 && stack_close(encoder, frame) < 0))
            return -1;
    }
    return 0;
}

static int fill_the_rest(Encoder *encoder)
{
    size_t count = encoder->results.count;
    for (Py_ssize_t i = 0; encoder->unfilled && i < PyList_GET_SIZE(encoder->unfilled); i++) {
        PyObject *object = PyList_GET_ITEM(encoder->unfilled, i);
        Shape shape = encoder_classify(encoder, object, false);
        if (shape == SHAPE_ERROR ||
            stack_open(encoder, object, shape, (Context){.shared = true, .held = true}) < 0 ||
            run(encoder) < 0)
            return -1;
        encoder->results.count = count;
    }
    Py_CLEAR(encoder->unfilled);
    return 0;
}

/* ---- Entry points ---------------------------------------------------------------------------- */

static eh_ref walk(Encoder *encoder, PyObject *object, bool as_key, PyObject *step)
{
    eh_ref ref = 0;
    if (!is_large_scalar(object) && scalar_store(encoder->operation->txn, object, &ref) != 0)
        return ref;
    Context context = {.as_key = as_key, .shared = may_be_borrowed(object)};
    if (visit(encoder, object, context) < 0 || run(encoder) < 0 || fill_the_rest(encoder) < 0)
        return 0;
    ref = encoder->results.items[--encoder->results.count];
    if (encoder->named && status_of(PyObject_CallOneArg(package.note_stored, encoder->named)) < 0)
        return 0;
    Py_CLEAR(encoder->named);
    return originals_finish(encoder, ref, step) < 0 ? 0 : ref;
}

eh_ref encode(Encoder *encoder, PyObject *value, const char *step_format, PyObject *step)
{
    encoder->looking_up = false;
    eh_ref ref = walk(encoder, value, false, step);
    if (!ref)
        stack_locate_error(encoder, step_format, step);
    return ref;
}

eh_ref encode_key(Encoder *encoder, PyObject *key, bool looking_up)
{
    encoder->looking_up = looking_up;
    encoder->absent = encoder->loose = false;
    eh_ref ref = walk(encoder, key, true, NULL);
    encoder->by_class =
        encoder->class_keys && !PyUnicode_CheckExact(key) && !PyLong_CheckExact(key);
    return ref;
}

void encoder_clear(Encoder *encoder)
{
    if (!encoder->results.items && !encoder->frames && !encoder->memo.entries &&
        !encoder->plans[0] && !encoder->plans[1])
        return;
    while (encoder->depth > 0)
        stack_drop(encoder);
    PyMem_Free(encoder->results.items);
    PyMem_Free(encoder->frames);
    memo_clear(&encoder->memo);
    for (size_t i = 0; encoder->keys && i < KNOWN_KEYS; i++)
        Py_XDECREF(encoder->keys[i].str);
    PyMem_Free(encoder->keys);
    Py_XDECREF(encoder->unfilled);
    for (int as_key = 0; as_key < 2; as_key++) {
        Py_XDECREF(encoder->plans[as_key]);
        Py_XDECREF(encoder->choices[as_key]);
    }
    Py_XDECREF(encoder->foreign);
    Py_XDECREF(encoder->named);
    Py_XDECREF(encoder->class_keys);
    if (encoder->empties.items)
        watch_clear(&encoder->empties);
    Py_XDECREF(encoder->copies);
}
