#include "python/core/conversion/filling.h"

#include "python/core/conversion/instance.h"
#include "python/core/conversion/late_tables.h"
#include "python/core/conversion/scalar.h"
#include "python/core/views/view.h"

/* ---- The queue ------------------------------------------------------------------------------- */

static int note_place(Filler *filler, size_t place)
{
    PyObject *value = PyLong_FromSize_t(place);
    int status = value ? set_by_ref(filler->places, filler->queue[place].ref, value) : -1;
    Py_XDECREF(value);
    return status;
}

static int enqueue(Filler *filler, Unfilled unfilled)
{
    if (filler->count == filler->capacity) {
        Unfilled *queue = grow_array(filler->queue, &filler->capacity, sizeof(Unfilled));
        if (!queue)
            return -1;
        filler->queue = queue;
    }
    Py_INCREF(unfilled.object);
    filler->queue[filler->count++] = unfilled;
    return filler->places ? note_place(filler, filler->count - 1) : 0;
}

int filler_find(Filler *filler, eh_ref ref, size_t *place)
{
    if (!filler->places) {
        if (!(filler->places = PyDict_New()))
            return -1;
        for (size_t i = 0; i < filler->count; i++)
            if (!filler->queue[i].begun && note_place(filler, i) < 0)
                return -1;
    }
    PyObject *known = get_by_ref(filler->places, ref);
    if (known)
        *place = PyLong_AsSize_t(known);
    return PyErr_Occurred() ? -1 : known != NULL;
}

void filler_clear(Filler *filler)
{
    for (size_t i = 0; i < filler->count; i++)
        Py_DECREF(filler->queue[i].object);
    PyMem_Free(filler->queue);
    Py_XDECREF(filler->places);
}

/* ---- Empty objects --------------------------------------------------------------------------- */

/* For a wrapper, what is to be filled is its body. */
static PyObject *blank_instance(Decoder *decoder, eh_ref ref, Unfilled *unfilled)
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
    if (object && view->wrapped && !(unfilled->ref = view_resolve(view, decoder->operation)))
        Py_CLEAR(object);
    unfilled->by_package = view && class_lookup(Py_TYPE(view), package.unfinished_name) == Py_True;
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

int filler_note_hash(Filler *filler, PyObject *object)
{
    Decoder *decoder = &filler->decoder;
    if (decoder->late_tables || !hashes_by_value(object))
        return 0;
    return (decoder->late_tables = PyList_New(0)) ? 0 : -1;
}

PyObject *filler_blank(Filler *filler, eh_ref ref, eh_kind kind)
{
    Decoder *decoder = &filler->decoder;
    Unfilled unfilled = {.ref = ref};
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
        object = blank_instance(decoder, ref, &unfilled);
    else
        return PyErr_Format(PyExc_TypeError, "cannot detach a type that was stored from C");
    if (!object)
        return NULL;
    unfilled.object = object;
    if (enqueue(filler, unfilled) < 0 || decoder_remember(decoder, unfilled.ref, object) < 0 ||
        (unfilled.ref != ref && decoder_remember(decoder, ref, object) < 0) ||
        filler_note_hash(filler, object) < 0)
        Py_CLEAR(object);
    return object;
}

/* ---- Filling --------------------------------------------------------------------------------- */

static int fill_instance(Decoder *decoder, eh_ref ref, PyObject *object,
                         int (*set)(PyObject *, PyObject *, PyObject *))
{
    eh_txn *txn = decoder->operation->txn;
    eh_ref name_ref, value_ref;
    int status;
    for (uint64_t cursor = 0;
         (status = stepped(eh_next_attr(txn, ref, &cursor, &name_ref, &value_ref))) > 0;) {
        PyObject *name = decoder_convert(decoder, name_ref);
        PyObject *value = name ? decoder_convert(decoder, value_ref) : NULL;
        status = value ? set(object, name, value) : -1;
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

int filler_fill(Filler *filler, size_t place)
{
    Decoder *decoder = &filler->decoder;
    Unfilled next = filler->queue[place];
    if (next.begun)
        return 0;
    filler->queue[place].begun = true;
    eh_kind kind = eh_kind_of(decoder->operation->txn, next.ref);
    return kind == EH_KIND_INSTANCE
               ? fill_instance(decoder, next.ref, next.object, instance_restore)
           : kind == EH_KIND_LIST ? fill_sequence(decoder, next.ref, next.object)
                                  : fill_table(decoder, next.ref, kind, next.object);
}

PyObject *filler_attributes(Filler *filler, eh_ref ref)
{
    PyObject *attributes = PyDict_New();
    if (attributes && fill_instance(&filler->decoder, ref, attributes, PyDict_SetItem) < 0)
        Py_CLEAR(attributes);
    return attributes;
}
