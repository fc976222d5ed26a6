/*
 * The walk is depth first, and makes each container after its items: that keeps them together in
 * the heap, and lets records share their keys. Cycles are the exception. A list, dict or set that
 * is met again while its items are being stored is made then and filled afterwards. A tuple cannot
 * be, so it is walked a second time, in a hurry: what is mutable in it is made empty and left for
 * the end.
 */
#include "encode.h"

#include "atom.h"
#include "decode.h"
#include "instance.h"
#include "object.h"

enum {
    SIGNAL_CHECK_INTERVAL = 1 << 14,
    SHARED_KEYS_MAX = 32,
    LARGE_ATOM = 64, /* bytes and str of this length are worth a place in the memo */
    CUSTOM_DEPTH_MAX = 100,
    PATH_STEPS_MAX = 40
};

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

/* What an object inherits from its place. */
typedef struct Context {
    bool as_key;
    bool shared; /* it may be met again, whatever its reference count says */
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
    bool as_key; /* of its entry in the memo */
    Tag tag;
} Frame;

static int push(Encoder *encoder, eh_ref ref)
{
    return refs_push(&encoder->results, ref);
}

/* The search will not use the key, but the rest of it must still be found hashable. */
static int push_absent(Encoder *encoder)
{
    encoder->absent = true;
    return push(encoder, EH_NONE);
}

/* ---- Deciding what an object is -------------------------------------------------------------- */

/* A function that makes a stand-in or a tagged tuple; (type name, source of state) for instances;
 * or None for views that are linked. Borrowed. */
static PyObject *plan_for(Encoder *encoder, PyObject *object, bool as_key)
{
    PyObject *type = (PyObject *)Py_TYPE(object);
    PyObject **plans = &encoder->plans[as_key];
    if (!*plans && !(*plans = PyDict_New()))
        return NULL;
    PyObject *plan = PyDict_GetItemWithError(*plans, type);
    if (plan || PyErr_Occurred())
        return plan;
    plan = PyObject_CallFunctionObjArgs(package.plan, type, as_key ? Py_True : Py_False, NULL);
    int status = plan ? PyDict_SetItem(*plans, type, plan) : -1;
    Py_XDECREF(plan);
    return status < 0 ? NULL : plan;
}

static Shape shape_of(Encoder *encoder, PyObject *object, bool as_key)
{
    PyTypeObject *type = Py_TYPE(object);
    if (type == &PyList_Type)
        return SHAPE_LIST;
    if (type == &PyDict_Type)
        return SHAPE_DICT;
    if (type == &PyTuple_Type)
        return SHAPE_TUPLE;
    if (type == &PySet_Type)
        return SHAPE_SET;
    if (type == &PyFrozenSet_Type)
        return SHAPE_FROZENSET;
    if (PyWeakref_CheckRefExact(object))
        return SHAPE_WEAKREF;
    if (is_view(object) && !(as_key && hashes_by_value(object)))
        return SHAPE_STAND_IN;
    PyObject *plan = plan_for(encoder, object, as_key);
    if (!plan)
        return SHAPE_ERROR;
    return plan == Py_None ? SHAPE_STAND_IN : PyTuple_Check(plan) ? SHAPE_INSTANCE : SHAPE_VALUE;
}

static int shares_files(Store *store, View *view)
{
    if (view->store == store)
        return 1;
    if (!store->identity || !view->store->identity)
        return 0;
    return PyObject_RichCompareBool(store->identity, view->store->identity, Py_EQ);
}

/* Without its class, there is no telling what an instance was filed under. */
static bool may_have_alias(Encoder *encoder, PyObject *object)
{
    return is_view(object) && !object_class((View *)object) &&
           eh_type_find(encoder->operation->txn, tag_names[TAG_ALIAS]) != 0;
}

/* ---- Opening a frame ------------------------------------------------------------------------- */

static int push_tag(Encoder *encoder, Tag tag)
{
    eh_txn *txn = encoder->operation->txn;
    eh_ref *type = &encoder->tag_types[tag];
    if (*type)
        return push(encoder, *type);
    if (encoder->looking_up) {
        eh_ref existing = eh_type_find(txn, tag_names[tag]);
        return found(existing != 0) == 0 ? push_absent(encoder) : push(encoder, existing);
    }
    unsigned flags = EH_TYPE_NO_DICT | (tag == TAG_ALIAS ? EH_TYPE_ALIAS : 0);
    *type = checked(eh_type_define(txn, &(eh_type_spec){.name = tag_names[tag], .flags = flags}));
    return push(encoder, *type);
}

static int stand_in(Frame *frame, PyObject *object)
{
    frame->shape = SHAPE_STAND_IN;
    Py_XSETREF(frame->source, object ? PyTuple_Pack(1, object) : NULL);
    return frame->source ? 0 : -1;
}

static Tag tag_of(PyObject *substitute)
{
    Tag tag = 0;
    if (!PyTuple_CheckExact(substitute) || PyTuple_GET_SIZE(substitute) < 3)
        return TAG_COUNT;
    while (tag < TAG_COUNT && PyTuple_GET_ITEM(substitute, 0) != tags[tag])
        tag++;
    return tag;
}

static int open_value(Encoder *encoder, Frame *frame)
{
    PyObject *plan = plan_for(encoder, frame->object, frame->inner.as_key);
    if (!plan || !(frame->source = PyObject_CallOneArg(plan, frame->object)))
        return -1;
    Tag tag = tag_of(frame->source);
    if (tag == TAG_COUNT)
        return stand_in(frame, frame->source);
    PyObject *payload = PyTuple_GET_ITEM(frame->source, 1);
    if (tag == TAG_ALIAS && encoder->looking_up)
        return stand_in(frame, payload);
    frame->tag = tag;
    if (tag == TAG_CUSTOM && ++encoder->custom_depth > CUSTOM_DEPTH_MAX) {
        PyErr_Format(PyExc_TypeError, "values with encode= nest more than %d deep",
                     CUSTOM_DEPTH_MAX);
        return -1;
    }
    if (push_tag(encoder, tag) < 0)
        return -1;
    frame->position = tag == TAG_BUFFER ? 2 : 1;
    if (tag != TAG_BUFFER)
        return 0;
    return push(encoder, atom_store_buffer(encoder->operation->txn, payload));
}

static int open_weakref(Frame *frame)
{
    if (((PyWeakReference *)frame->object)->wr_callback) {
        PyErr_SetString(PyExc_TypeError, "cannot store a weak reference that has a callback");
        return -1;
    }
    PyObject *target = PyObject_CallNoArgs(frame->object);
    frame->source = target ? PyTuple_Pack(1, target) : NULL;
    frame->inner.as_key = false;
    Py_XDECREF(target);
    return frame->source ? 0 : -1;
}

static int open_foreign_view(Encoder *encoder, Frame *frame)
{
    if (!encoder->foreign && !(encoder->foreign = PyDict_New()))
        return -1;
    PyObject *plain = detach_view((View *)frame->object, encoder->foreign);
    int status = stand_in(frame, plain);
    Py_XDECREF(plain);
    return status;
}

static PyObject *state_of(Encoder *encoder, PyObject *object)
{
    PyObject *plan = plan_for(encoder, object, false);
    return plan ? instance_state(object, PyTuple_GET_ITEM(plan, 1)) : NULL;
}

/* The type's reference takes the place of the plan's in the memo. */
static eh_ref new_instance(Encoder *encoder, PyObject *object, PyObject *state)
{
    eh_txn *txn = encoder->operation->txn;
    bool added;
    PyObject *plan = state ? plan_for(encoder, object, false) : NULL;
    MemoEntry *entry = plan ? memo_enter(&encoder->memo, plan, true, &added) : NULL;
    if (entry && !entry->ref)
        entry->ref = instance_type(txn, PyTuple_GET_ITEM(plan, 0), state);
    return entry && entry->ref ? checked(eh_new(txn, entry->ref)) : 0;
}

static MemoEntry *entry_of(Encoder *encoder, PyObject *object, bool as_key)
{
    bool added;
    return memo_enter(&encoder->memo, object, as_key, &added);
}

static int open_instance(Encoder *encoder, Frame *frame)
{
    frame->source = state_of(encoder, frame->object);
    MemoEntry *entry = frame->source ? entry_of(encoder, frame->object, false) : NULL;
    if (!entry)
        return -1;
    /* More than the instance and this frame hold the dict, so it may be walked again. */
    frame->inner.shared = Py_REFCNT(frame->source) > 2;
    frame->instance = entry->ref ? entry->ref : new_instance(encoder, frame->object, frame->source);
    if (!frame->instance || !(entry = entry_of(encoder, frame->object, false)))
        return -1;
    entry->ref = frame->instance;
    return 0;
}

static int open_frame(Encoder *encoder, PyObject *object, Shape shape, Context context)
{
    if (encoder->depth == encoder->frame_capacity) {
        Frame *frames = grow_array(encoder->frames, &encoder->frame_capacity, sizeof(Frame));
        if (!frames)
            return -1;
        encoder->frames = frames;
    }
    bool immutable = shape < SHAPE_LIST;
    Frame *frame = &encoder->frames[encoder->depth++];
    *frame = (Frame){
        .object = Py_NewRef(object),
        .base = encoder->results.count,
        .shape = shape,
        .tag = TAG_COUNT,
        .inner = immutable ? context : (Context){0},
        .remembered = context.shared,
        .as_key = immutable && context.as_key,
    };
    switch (shape) {
    case SHAPE_SET:
    case SHAPE_FROZENSET:
        frame->inner.as_key = true;
        frame->source = PySequence_Tuple(object);
        return frame->source ? 0 : -1;
    case SHAPE_WEAKREF:
        return open_weakref(frame);
    case SHAPE_VALUE:
        return open_value(encoder, frame);
    case SHAPE_STAND_IN:
        return open_foreign_view(encoder, frame);
    case SHAPE_INSTANCE:
        return open_instance(encoder, frame);
    default:
        frame->source = Py_NewRef(object);
        return 0;
    }
}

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
        if (atom_store(txn, key, &pairs[2 * count]) < 0)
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
        PyObject *state = state_of(encoder, object);
        ref = new_instance(encoder, object, state);
        Py_XDECREF(state);
    } else if (shape == SHAPE_DICT) {
        ref = new_unfilled_dict(txn, object);
    } else {
        ref = checked(shape == SHAPE_LIST ? eh_list(txn, NULL, 0) : eh_set(txn, NULL, 0));
    }
    MemoEntry *entry = ref ? entry_of(encoder, object, false) : NULL;
    return entry ? push(encoder, entry->ref = ref) : -1;
}

static int visit_shared(Encoder *encoder, PyObject *object, Shape shape, Context context)
{
    bool immutable = shape < SHAPE_LIST, added;
    MemoEntry *entry = memo_enter(&encoder->memo, object, immutable && context.as_key, &added);
    if (!entry)
        return -1;
    if (entry->ref)
        return push(encoder, entry->ref);
    if (immutable) {
        context.hurried |= !added;
        return open_frame(encoder, object, shape, context);
    }
    if (added && !context.hurried)
        return open_frame(encoder, object, shape, context);
    if (added && !encoder->unfilled && !(encoder->unfilled = PyList_New(0)))
        return -1;
    if (added && PyList_Append(encoder->unfilled, object) < 0)
        return -1;
    return push_unfilled(encoder, object, shape);
}

static int visit_compound(Encoder *encoder, PyObject *object, Context context)
{
    /* A tuple's items are hashed one by one as they are visited, which needs no recursion. */
    if (context.as_key && !PyTuple_CheckExact(object) && !PyFrozenSet_CheckExact(object) &&
        PyObject_Hash(object) == -1)
        return -1;
    Shape shape = shape_of(encoder, object, context.as_key);
    if (shape == SHAPE_ERROR) {
        if (!encoder->looking_up || !PyErr_ExceptionMatches(PyExc_TypeError))
            return -1;
        PyErr_Clear();
    }
    if (shape == SHAPE_ERROR || shape == SHAPE_STAND_IN || shape == SHAPE_INSTANCE)
        encoder->loose |=
            context.as_key && (hashes_by_value(object) || may_have_alias(encoder, object));
    if (shape == SHAPE_STAND_IN) {
        int linkable = shares_files(encoder->operation->store, (View *)object);
        if (linkable < 0)
            return -1;
        if (linkable)
            return push(encoder,
                        checked(eh_resolve(encoder->operation->txn, ((View *)object)->handle)));
    }
    if (encoder->looking_up) {
        if (shape == SHAPE_TUPLE || shape == SHAPE_FROZENSET || shape == SHAPE_VALUE)
            return open_frame(encoder, object, shape, (Context){.as_key = true});
        return push_absent(encoder);
    }
    /* Weak references, which are not counted, can lead to an instance a second time. */
    context.shared |= shape == SHAPE_INSTANCE;
    if (context.shared)
        return visit_shared(encoder, object, shape, context);
    return open_frame(encoder, object, shape, context);
}

static bool is_large_atom(PyObject *object)
{
    if (PyUnicode_CheckExact(object))
        return PyUnicode_GET_LENGTH(object) >= LARGE_ATOM * 16;
    return PyBytes_CheckExact(object) && PyBytes_GET_SIZE(object) >= LARGE_ATOM;
}

/* Pushes the object's reference, or opens a frame that will. `object` may be borrowed from a
 * container that Python code could change. One that nothing else refers to cannot be met again,
 * and is kept out of the memo. */
static int visit(Encoder *encoder, PyObject *object, Context context)
{
    context.shared |= Py_REFCNT(object) > 1;
    eh_ref fresh = 0, *ref = &fresh;
    if (context.shared && is_large_atom(object)) {
        MemoEntry *entry = entry_of(encoder, object, false);
        if (!entry)
            return -1;
        ref = &entry->ref;
    }
    int status = *ref ? 1 : atom_store(encoder->operation->txn, object, ref);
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
    int atom = atom_store(encoder->operation->txn, key, &ref);
    if (atom != 0)
        return atom < 0 || push(encoder, ref) < 0 || visit(encoder, value, frame->inner) < 0 ? -1
                                                                                             : 1;
    frame->value = Py_NewRef(value);
    return visit(encoder, key, (Context){.as_key = true}) < 0 ? -1 : 1;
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

/* ---- Closing a frame ------------------------------------------------------------------------- */

static eh_ref make(eh_txn *txn, const Frame *frame, const eh_ref *items, size_t count)
{
    switch (frame->shape) {
    case SHAPE_LIST:
        return eh_list(txn, items, count);
    case SHAPE_DICT:
        return eh_dict(txn, items, count / 2);
    case SHAPE_SET:
        return eh_set(txn, items, count);
    case SHAPE_FROZENSET:
        return eh_frozenset(txn, items, count);
    case SHAPE_WEAKREF:
        return eh_weakref(txn, items[0]);
    case SHAPE_STAND_IN:
        return items[0];
    default:
        return eh_tuple(txn, items, count);
    }
}

static eh_status fill(eh_txn *txn, Shape shape, eh_ref container, const eh_ref *items, size_t count)
{
    eh_status status = EH_OK;
    if (shape == SHAPE_LIST)
        return eh_splice(txn, container, 0, 0, items, count);
    for (size_t i = 0; shape == SHAPE_SET && status == EH_OK && i < count; i++)
        status = eh_add(txn, container, items[i]);
    for (size_t i = 0; shape == SHAPE_DICT && status == EH_OK && i < count; i += 2)
        status = eh_put(txn, container, items[i], items[i + 1]);
    return status;
}

static void drop_frame(Encoder *encoder)
{
    Frame *frame = &encoder->frames[--encoder->depth];
    encoder->results.count = frame->base;
    encoder->custom_depth -= frame->tag == TAG_CUSTOM;
    Py_XDECREF(frame->source);
    Py_XDECREF(frame->key);
    Py_XDECREF(frame->value);
    Py_DECREF(frame->object);
}

static int close_frame(Encoder *encoder, Frame *frame)
{
    eh_txn *txn = encoder->operation->txn;
    size_t count = encoder->results.count - frame->base;
    const eh_ref *items = count ? encoder->results.items + frame->base : &frame->instance;
    eh_ref fresh = 0, *ref = &fresh;
    if (frame->remembered) {
        MemoEntry *entry = entry_of(encoder, frame->object, frame->as_key);
        if (!entry)
            return -1;
        ref = &entry->ref;
    }
    if (*ref ? check(fill(txn, frame->shape, *ref, items, count)) < 0
             : !(*ref = checked(make(txn, frame, items, count))))
        return -1;
    eh_ref result = *ref;
    drop_frame(encoder);
    return push(encoder, result);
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
        if (status < 0 || (status == 0 && close_frame(encoder, frame) < 0))
            return -1;
    }
    return 0;
}

static int fill_the_rest(Encoder *encoder)
{
    size_t count = encoder->results.count;
    for (Py_ssize_t i = 0; encoder->unfilled && i < PyList_GET_SIZE(encoder->unfilled); i++) {
        PyObject *object = PyList_GET_ITEM(encoder->unfilled, i);
        Shape shape = shape_of(encoder, object, false);
        if (shape == SHAPE_ERROR ||
            open_frame(encoder, object, shape, (Context){.shared = true}) < 0 || run(encoder) < 0)
            return -1;
        encoder->results.count = count;
    }
    Py_CLEAR(encoder->unfilled);
    return 0;
}

/* ---- Saying where an error arose ------------------------------------------------------------- */

static PyObject *describe_step(const Frame *frame)
{
    if (frame->shape == SHAPE_INSTANCE && frame->key)
        return PyUnicode_FromFormat(".%S", frame->key);
    if (frame->shape == SHAPE_DICT && frame->key)
        return frame->value ? PyUnicode_FromString("<key>")
                            : PyUnicode_FromFormat("[%.80R]", frame->key);
    if ((frame->shape == SHAPE_LIST || frame->shape == SHAPE_TUPLE) && frame->position > 0)
        return PyUnicode_FromFormat("[%zd]", frame->position - 1);
    if (frame->shape == SHAPE_SET || frame->shape == SHAPE_FROZENSET)
        return PyUnicode_FromString("<member>");
    return PyUnicode_FromString("");
}

static PyObject *describe_path(const Encoder *encoder, const char *step_format, PyObject *step)
{
    PyObject *path = PyUnicode_FromFormat(step_format ? step_format : "", step);
    for (size_t i = 0; path && i < encoder->depth; i++) {
        if (i == PATH_STEPS_MAX / 2 && encoder->depth > PATH_STEPS_MAX) {
            PyUnicode_AppendAndDel(&path, PyUnicode_FromString("..."));
            i = encoder->depth - PATH_STEPS_MAX / 2;
        }
        if (path)
            PyUnicode_AppendAndDel(&path, describe_step(&encoder->frames[i]));
    }
    return path;
}

static void locate_error(const Encoder *encoder, const char *step_format, PyObject *step)
{
    PyObject *type, *error, *traceback;
    PyErr_Fetch(&type, &error, &traceback);
    PyErr_NormalizeException(&type, &error, &traceback);
    PyObject *path = describe_path(encoder, step_format, step), *result = NULL;
    if (path && PyUnicode_GET_LENGTH(path) > 0) {
        if (type == PyExc_TypeError) {
            result = Py_BuildValue("(N)", PyUnicode_FromFormat("at %U: %S", path, error));
            if (result)
                PyObject_SetAttrString(error, "args", result);
        } else {
            result = PyObject_CallMethod(error, "add_note", "N",
                                         PyUnicode_FromFormat("while storing %U", path));
        }
    }
    Py_XDECREF(result);
    Py_XDECREF(path);
    PyErr_Restore(type, error, traceback);
}

/* ---- Entry points ---------------------------------------------------------------------------- */

static eh_ref walk(Encoder *encoder, PyObject *object, bool as_key)
{
    eh_ref ref = 0;
    if (!is_large_atom(object) && atom_store(encoder->operation->txn, object, &ref) != 0)
        return ref;
    if (visit(encoder, object, (Context){.as_key = as_key}) < 0 || run(encoder) < 0 ||
        fill_the_rest(encoder) < 0)
        return 0;
    return encoder->results.items[--encoder->results.count];
}

eh_ref encode(Encoder *encoder, PyObject *value, const char *step_format, PyObject *step)
{
    encoder->looking_up = false;
    eh_ref ref = walk(encoder, value, false);
    if (!ref)
        locate_error(encoder, step_format, step);
    return ref;
}

eh_ref encode_key(Encoder *encoder, PyObject *key, bool looking_up)
{
    encoder->looking_up = looking_up;
    encoder->absent = encoder->loose = false;
    return walk(encoder, key, true);
}

void encoder_clear(Encoder *encoder)
{
    if (!encoder->results.items && !encoder->frames && !encoder->memo.entries &&
        !encoder->plans[0] && !encoder->plans[1])
        return;
    while (encoder->depth > 0)
        drop_frame(encoder);
    PyMem_Free(encoder->results.items);
    PyMem_Free(encoder->frames);
    memo_clear(&encoder->memo);
    Py_XDECREF(encoder->unfilled);
    Py_XDECREF(encoder->plans[0]);
    Py_XDECREF(encoder->plans[1]);
    Py_XDECREF(encoder->foreign);
}
