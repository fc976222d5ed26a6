#include "python/core/conversion/encode_stack.h"

#include "python/core/conversion/detach.h"
#include "python/core/conversion/originals.h"
#include "python/core/conversion/scalar.h"

/* These stop what would go on making new objects for ever. */
enum { CUSTOM_DEPTH_MAX = 100, REDUCED_DEPTH_MAX = 50000 };

static bool is_at(const Frame *frame, const char *attribute)
{
    return frame->shape == SHAPE_INSTANCE && frame->key && PyUnicode_Check(frame->key) &&
           PyUnicode_CompareWithASCIIString(frame->key, attribute) == 0;
}

/* ---- Opening --------------------------------------------------------------------------------- */

static int push_tag(Encoder *encoder, Tag tag)
{
    eh_txn *txn = encoder->operation->txn;
    eh_ref *type = &encoder->tag_types[tag];
    if (*type)
        return push(encoder, *type);
    int exists = found((*type = eh_type_find(txn, tag_names[tag])) != 0);
    if (exists != 0)
        return exists < 0 ? -1 : push(encoder, *type);
    if (encoder->looking_up)
        return push_absent(encoder);
    if ((tag == TAG_ALIAS || tag == TAG_CUSTOM) && encoder_count_keys(encoder, Py_None) < 0)
        return -1;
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

static int note_if_named(Encoder *encoder, const Frame *frame)
{
    PyObject *kind = PyTuple_GET_ITEM(frame->source, 2);
    if (encoder->looking_up || !PyUnicode_CheckExact(kind) ||
        (PyUnicode_CompareWithASCIIString(kind, "name") != 0 &&
         PyUnicode_CompareWithASCIIString(kind, "method") != 0))
        return 0;
    if (!encoder->named && !(encoder->named = PyList_New(0)))
        return -1;
    PyObject *pair = PyTuple_Pack(2, frame->source, frame->object);
    int status = pair ? PyList_Append(encoder->named, pair) : -1;
    Py_XDECREF(pair);
    return status;
}

static int open_value(Encoder *encoder, Frame *frame)
{
    PyObject *plan = encoder_plan(encoder, frame->object, frame->inner.as_key);
    if (!plan || !(frame->source = PyObject_CallOneArg(plan, frame->object)))
        return -1;
    Tag tag = tag_of(frame->source);
    encoder->value_keys |= frame->inner.as_key;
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
    if ((tag == TAG_VALUE && note_if_named(encoder, frame) < 0) || push_tag(encoder, tag) < 0)
        return -1;
    frame->position = tag == TAG_BUFFER ? 2 : 1;
    if (tag != TAG_BUFFER)
        return 0;
    return push(encoder, scalar_store_buffer(encoder->operation->txn, payload));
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

static int open_instance(Encoder *encoder, Frame *frame)
{
    frame->reduced = encoder_reduces(encoder, frame->object);
    if (frame->reduced && ++encoder->reduced_depth > REDUCED_DEPTH_MAX) {
        PyErr_Format(PyExc_TypeError, "objects that go by __reduce__ nest more than %d deep",
                     REDUCED_DEPTH_MAX);
        return -1;
    }
    frame->source = encoder_attributes(encoder, frame->object);
    MemoEntry *entry = frame->source ? memo_entry(encoder, frame->object, false) : NULL;
    if (!entry)
        return -1;
    /* More than the instance and this frame hold the dict, so it may be walked again. */
    frame->inner.shared = references_to(frame->source) > 2;
    frame->instance =
        entry->ref ? entry->ref : encoder_new_instance(encoder, frame->object, frame->source);
    if (!frame->instance || !(entry = memo_entry(encoder, frame->object, false)))
        return -1;
    entry->ref = frame->instance;
    entry->reducing = frame->reduced;
    return 0;
}

int stack_check_cycle(const Encoder *encoder, PyObject *object)
{
    for (size_t i = encoder->depth; i-- > 0;) {
        const Frame *frame = &encoder->frames[i];
        if (frame->reduced ? !is_at(frame, "function") && !is_at(frame, "args")
                           : frame->shape >= SHAPE_LIST)
            break;
        if (frame->object == object) {
            PyErr_SetString(PyExc_TypeError, "cannot store an object that is among the arguments "
                                             "that it would be made from");
            return -1;
        }
    }
    return 0;
}

int stack_open(Encoder *encoder, PyObject *object, Shape shape, Context context)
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
        .inner = immutable ? context : (Context){.held = context.held},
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

/* ---- Closing --------------------------------------------------------------------------------- */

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

void stack_drop(Encoder *encoder)
{
    Frame *frame = &encoder->frames[--encoder->depth];
    encoder->results.count = frame->base;
    encoder->custom_depth -= frame->tag == TAG_CUSTOM;
    encoder->reduced_depth -= frame->reduced;
    Py_XDECREF(frame->source);
    Py_XDECREF(frame->key);
    Py_XDECREF(frame->value);
    Py_DECREF(frame->object);
}

static int check_keys_distinct(eh_txn *txn, Shape shape, eh_ref container, size_t count)
{
    size_t length;
    if (shape != SHAPE_DICT && shape != SHAPE_SET && shape != SHAPE_FROZENSET)
        return 0;
    if (check(eh_length(txn, container, &length)) < 0)
        return -1;
    if (length == (shape == SHAPE_DICT ? count / 2 : count))
        return 0;
    PyErr_SetString(PyExc_TypeError, "cannot store keys that differ in Python but would be one key "
                                     "in the store, as when encode= gives the same for both");
    return -1;
}

static int note_original(Encoder *encoder, const Frame *frame, eh_ref copy, size_t count)
{
    if (encoder->depth > 1 && is_at(&frame[-1], SUBCLASS_BODY))
        return 0;
    bool empty = frame->shape != SHAPE_INSTANCE ? count == 0
                 : is_container(frame->object)  ? container_length(frame->object) == 0
                                                : PyDict_GET_SIZE(frame->source) == 0;
    PyObject *key = encoder->depth > 1 ? frame[-1].key : NULL;
    return original_note(encoder, frame->object, copy, empty, key);
}

int stack_close(Encoder *encoder, Frame *frame)
{
    eh_txn *txn = encoder->operation->txn;
    size_t count = encoder->results.count - frame->base;
    const eh_ref *items = count ? encoder->results.items + frame->base : &frame->instance;
    eh_ref fresh = 0, *ref = &fresh;
    if (frame->remembered) {
        MemoEntry *entry = memo_entry(encoder, frame->object, frame->as_key);
        if (!entry)
            return -1;
        ref = &entry->ref;
        entry->reducing = false;
    }
    if (*ref ? check(fill(txn, frame->shape, *ref, items, count)) < 0
             : !(*ref = checked(make(txn, frame, items, count))))
        return -1;
    eh_ref result = *ref;
    if (encoder->value_keys && check_keys_distinct(txn, frame->shape, result, count) < 0)
        return -1;
    if (frame->shape >= SHAPE_LIST && frame->inner.held && !encoder->reduced_depth &&
        note_original(encoder, frame, result, count) < 0)
        return -1;
    stack_drop(encoder);
    return push(encoder, result);
}

/* ---- Saying where an error arose ------------------------------------------------------------- */

enum { PATH_STEPS_MAX = 40 };

static PyObject *describe_step(const Frame *frame)
{
    if (frame->shape == SHAPE_INSTANCE && frame->key)
        return PyUnicode_FromFormat(is_at(frame, SUBCLASS_BODY) ? "" : ".%S", frame->key);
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

void stack_locate_error(const Encoder *encoder, const char *step_format, PyObject *step)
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
