#include "python/core/conversion/detach.h"

#include "python/core/basics/method_calls.h"
#include "python/core/conversion/decode_stack.h"
#include "python/core/conversion/instance.h"
#include "python/core/conversion/late_tables.h"
#include "python/core/conversion/scalar.h"

enum { SIGNAL_CHECK_INTERVAL = 1 << 11 };

typedef struct Unfilled {
    eh_ref ref;
    PyObject *object;
} Unfilled;

typedef struct Detacher {
    Decoder decoder; /* first, so that make_blank can find the rest */
    Unfilled *unfilled;
    size_t count;
    size_t capacity;
} Detacher;

/* ---- Empty objects --------------------------------------------------------------------------- */

static int queue(Detacher *detacher, eh_ref ref, PyObject *object)
{
    if (detacher->count == detacher->capacity) {
        Unfilled *unfilled = grow_array(detacher->unfilled, &detacher->capacity, sizeof(Unfilled));
        if (!unfilled)
            return -1;
        detacher->unfilled = unfilled;
    }
    detacher->unfilled[detacher->count++] = (Unfilled){ref, Py_NewRef(object)};
    return 0;
}

static PyObject *blank_instance(Decoder *decoder, eh_ref ref, eh_ref *body)
{
    eh_txn *txn = decoder->operation->txn;
    eh_type_info info;
    if (check(eh_type_describe(txn, eh_type_of(txn, ref), &info)) < 0)
        return NULL;
    if (info.data_size || info.item_size || info.flags & EH_TYPE_REF_ITEMS)
        return PyErr_Format(PyExc_TypeError, "cannot detach a %s, which has data that only C reads",
                            info.name);
    View *view = (View *)view_of_instance(decoder->operation, ref);
    PyObject *object = view ? PyObject_CallOneArg(package.blank, (PyObject *)view) : NULL;
    if (object && view->wrapped && !(*body = view_resolve(view, decoder->operation)))
        Py_CLEAR(object);
    Py_XDECREF(view);
    return object;
}

/* It is dead, as the stored one would be, unless the copy holds its target in some other way. */
static PyObject *plain_weakref(Decoder *decoder, eh_ref ref)
{
    PyObject *target = decoder_convert(decoder, eh_weakref_get(decoder->operation->txn, ref));
    if (target == Py_None)
        Py_SETREF(target, PySet_New(NULL));
    PyObject *weakref = target ? PyWeakref_NewRef(target, NULL) : NULL;
    Py_XDECREF(target);
    return weakref;
}

/* The plain object for a mutable one. It is empty until its turn comes to be filled. */
static PyObject *make_blank(Decoder *decoder, eh_ref ref, eh_kind kind)
{
    eh_ref body = ref;
    PyObject *object;
    if (kind == EH_KIND_WEAKREF)
        return plain_weakref(decoder, ref);
    if (kind == EH_KIND_DICT)
        object = PyDict_New();
    else if (kind == EH_KIND_LIST)
        object = PyList_New(0);
    else if (kind == EH_KIND_SET)
        object = PySet_New(NULL);
    else if (kind == EH_KIND_INSTANCE)
        object = blank_instance(decoder, ref, &body);
    else
        return PyErr_Format(PyExc_TypeError, "cannot detach a type that was stored from C");
    if (!object)
        return NULL;
    bool hashes_late = !decoder->late_tables && hashes_by_value(object);
    if (queue((Detacher *)decoder, body, object) < 0 ||
        decoder_remember(decoder, body, object) < 0 ||
        (body != ref && decoder_remember(decoder, ref, object) < 0) ||
        (hashes_late && !(decoder->late_tables = PyList_New(0))))
        Py_CLEAR(object);
    return object;
}

/* ---- Filling --------------------------------------------------------------------------------- */

static int fill_instance(Decoder *decoder, eh_ref ref, PyObject *object)
{
    eh_txn *txn = decoder->operation->txn;
    eh_ref name_ref, value_ref;
    int status;
    for (uint64_t cursor = 0;
         (status = stepped(eh_next_attr(txn, ref, &cursor, &name_ref, &value_ref))) > 0;) {
        PyObject *name = decoder_convert(decoder, name_ref);
        PyObject *value = name ? decoder_convert(decoder, value_ref) : NULL;
        status = value ? instance_restore(object, name, value) : -1;
        Py_XDECREF(name);
        Py_XDECREF(value);
        if (status < 0)
            break;
    }
    return status;
}

static int append(PyObject *sequence, PyObject *item)
{
    if (PyList_CheckExact(sequence))
        return PyList_Append(sequence, item);
    return status_of(PyObject_CallMethod(sequence, "append", "(O)", item));
}

static int fill_sequence(Decoder *decoder, eh_ref ref, PyObject *sequence)
{
    eh_ref item_ref;
    int status;
    for (uint64_t cursor = 0;
         (status = stepped(eh_next(decoder->operation->txn, ref, &cursor, NULL, &item_ref))) > 0;) {
        PyObject *item = decoder_convert(decoder, item_ref);
        status = item ? append(sequence, item) : -1;
        Py_XDECREF(item);
        if (status < 0)
            break;
    }
    return status;
}

/* What a table is to hold, once one of its keys must wait. */
typedef struct Late {
    PyObject *keys;
    PyObject *values; /* NULL for a set */
} Late;

/* It starts with what the table has so far. */
static int begin_late(Decoder *decoder, Late *late, PyObject *table)
{
    if (!(late->keys = PySequence_List(table)))
        return -1;
    if (!PySet_Check(table) && !(late->values = PyMapping_Values(table)))
        return -1;
    return late_tables_add(decoder->late_tables, table, late->keys, late->values);
}

static int insert_late(Decoder *decoder, Late *late, PyObject *table, PyObject *key,
                       PyObject *value)
{
    if (!late->keys && begin_late(decoder, late, table) < 0)
        return -1;
    if (late->values && PyList_Append(late->values, value) < 0)
        return -1;
    return PyList_Append(late->keys, key);
}

static int fill_table(Decoder *decoder, eh_ref ref, eh_kind kind, PyObject *table)
{
    eh_txn *txn = decoder->operation->txn;
    eh_ref key_ref, value_ref;
    Late late = {0};
    int status;
    for (uint64_t cursor = 0;
         (status = stepped(eh_next(txn, ref, &cursor, &key_ref, &value_ref))) > 0;) {
        PyObject *value = decoder_convert(decoder, value_ref);
        PyObject *key =
            !value || kind == EH_KIND_SET ? Py_XNewRef(value) : decoder_convert(decoder, key_ref);
        if (!key)
            status = -1;
        else if (late.keys || (decoder->late_tables && !is_scalar_kind(eh_kind_of(txn, key_ref))))
            status = insert_late(decoder, &late, table, key, value);
        else
            status = table_insert(table, key, value);
        Py_XDECREF(key);
        Py_XDECREF(value);
        if (status < 0)
            break;
    }
    Py_XDECREF(late.keys);
    Py_XDECREF(late.values);
    return status;
}

static int fill_all(Detacher *detacher)
{
    Decoder *decoder = &detacher->decoder;
    for (size_t i = 0; i < detacher->count; i++) {
        Unfilled next = detacher->unfilled[i];
        eh_kind kind = eh_kind_of(decoder->operation->txn, next.ref);
        if (i % SIGNAL_CHECK_INTERVAL == 0 && PyErr_CheckSignals() < 0)
            return -1;
        int status = kind == EH_KIND_INSTANCE ? fill_instance(decoder, next.ref, next.object)
                     : kind == EH_KIND_LIST   ? fill_sequence(decoder, next.ref, next.object)
                                              : fill_table(decoder, next.ref, kind, next.object);
        if (status < 0)
            return -1;
    }
    return decoder->late_tables ? late_tables_fill(decoder->late_tables) : 0;
}

/* ---- Entry points ---------------------------------------------------------------------------- */

/* `memo` is a dict, or NULL. */
static PyObject *detach(Operation *operation, eh_ref ref, PyObject *memo)
{
    if (operation_share(operation) < 0 ||
        Py_EnterRecursiveCall(" while reading a value that has decode="))
        return NULL;
    Detacher detacher = {
        .decoder = {
            .operation = operation,
            .make_mutable = make_blank,
            .copy = detach_alone,
            .memo = Py_XNewRef(memo),
            .detaching = true,
            .strings = memo ? PyMem_Calloc(STRINGS_CACHED, sizeof(CachedString)) : NULL,
        }};
    Decoder *decoder = &detacher.decoder;
    PyObject *result = decoder_convert(decoder, ref);
    if (result && fill_all(&detacher) < 0)
        Py_CLEAR(result);
    for (size_t i = 0; decoder->strings && i < STRINGS_CACHED; i++)
        Py_XDECREF(decoder->strings[i].str);
    PyMem_Free(decoder->strings);
    Py_XDECREF(decoder->memo);
    Py_XDECREF(decoder->late_tables);
    for (size_t i = 0; i < detacher.count; i++)
        Py_DECREF(detacher.unfilled[i].object);
    PyMem_Free(detacher.unfilled);
    Py_LeaveRecursiveCall();
    return result;
}

PyObject *detach_alone(Operation *operation, eh_ref ref)
{
    return detach(operation, ref, NULL);
}

/* Borrowed. */
static PyObject *memo_for(const Operation *operation, PyObject *memos)
{
    PyObject *key = Py_BuildValue("(NK)", PyLong_FromVoidPtr(operation->store),
                                  (unsigned long long)operation->snapshot);
    PyObject *empty = key ? PyDict_New() : NULL;
    PyObject *memo = empty ? PyDict_SetDefault(memos, key, empty) : NULL;
    Py_XDECREF(empty);
    Py_XDECREF(key);
    return memo;
}

PyObject *detach_view(View *view, PyObject *memos)
{
    Operation operation;
    if (ties_flush() < 0 || !view_read(view, &operation))
        return NULL;
    PyObject *memo = memo_for(&operation, memos);
    PyObject *result = memo ? detach(&operation, view->handle.ref, memo) : NULL;
    end_read(&operation);
    return result;
}

static PyObject *module_detach(PyObject *Py_UNUSED(module), PyObject *args)
{
    View *view;
    PyObject *memos;
    if (!PyArg_ParseTuple(args, "O!O!:detach", &ViewType, &view, &PyDict_Type, &memos))
        return NULL;
    return detach_view(view, memos);
}

/* The copies that detach(view, memos) would start from, by offset. */
static PyObject *detached_so_far(PyObject *Py_UNUSED(module), PyObject *args)
{
    View *view;
    PyObject *memos;
    Operation operation;
    if (!PyArg_ParseTuple(args, "O!O!:detached_so_far", &ViewType, &view, &PyDict_Type, &memos) ||
        !view_read(view, &operation))
        return NULL;
    PyObject *memo = Py_XNewRef(memo_for(&operation, memos));
    end_read(&operation);
    return memo;
}

PyMethodDef detach_functions[] = {
    {"detach", module_detach, METH_VARARGS, NULL},
    {"detached_so_far", detached_so_far, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};
