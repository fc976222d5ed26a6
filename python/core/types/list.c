#include "python/core/types/list.h"

#include "python/core/conversion/decode.h"
#include "python/core/conversion/encode.h"
#include "python/core/types/iterator.h"

static int read_index(View *self, PyObject *key, Py_ssize_t *index)
{
    if (PyLong_CheckExact(key)) {
        if ((*index = PyLong_AsSsize_t(key)) != -1 || !PyErr_Occurred())
            return 0;
        PyErr_Clear();
    } else if (!PyIndex_Check(key)) {
        PyErr_Format(PyExc_TypeError,
                     self->wrapped ? "sequence index must be integer, not '%s'"
                                   : "list indices must be integers or slices, not %s",
                     Py_TYPE(key)->tp_name);
        return -1;
    }
    *index = PyNumber_AsSsize_t(key, PyExc_IndexError);
    return *index == -1 && PyErr_Occurred() ? -1 : 0;
}

static eh_ref item_at(eh_txn *txn, eh_ref list, Py_ssize_t index, const char *out_of_range)
{
    eh_ref item = eh_at(txn, list, index);
    if (item || eh_last_status() != EH_RANGE)
        return checked(item);
    PyErr_SetString(PyExc_IndexError, out_of_range);
    return 0;
}

static PyObject *list_slice(View *self, PyObject *slice)
{
    Py_ssize_t start, stop, step;
    Operation operation;
    size_t length;
    eh_ref list = PySlice_Unpack(slice, &start, &stop, &step) < 0 ? 0 : view_read(self, &operation);
    if (!list)
        return NULL;
    PyObject *result = NULL;
    if (check(eh_length(operation.txn, list, &length)) == 0)
        result = PyList_New(PySlice_AdjustIndices((Py_ssize_t)length, &start, &stop, step));
    for (Py_ssize_t i = 0; result && i < PyList_GET_SIZE(result); i++) {
        PyObject *item = decode(&operation, eh_at(operation.txn, list, start + i * step));
        if (item)
            PyList_SET_ITEM(result, i, item);
        else
            Py_CLEAR(result);
    }
    end_read(&operation);
    return result;
}

static PyObject *list_subscript(View *self, PyObject *key)
{
    if (PySlice_Check(key) && !self->wrapped)
        return list_slice(self, key);
    Py_ssize_t index;
    Operation operation;
    eh_ref list = read_index(self, key, &index) < 0 ? 0 : view_read(self, &operation);
    if (!list)
        return NULL;
    eh_ref ref = item_at(operation.txn, list, index, "list index out of range");
    PyObject *item = ref ? decode(&operation, ref) : NULL;
    end_read(&operation);
    return item;
}

static int splice(Operation *operation, eh_ref list, size_t start, size_t count, const Refs *refs)
{
    operation->subject->splices += count > 0 || refs->count > 0;
    return check(eh_splice(operation->txn, list, start, count, refs->items, refs->count));
}

/* Removes an item, and gives it to `*item` unless that is NULL. */
static int take(View *self, Py_ssize_t index, PyObject **item)
{
    Operation operation;
    size_t length = 0;
    eh_ref list = view_write(self, &operation), ref = 0;
    if (!list)
        return -1;
    if (check(eh_length(operation.txn, list, &length)) == 0)
        ref = item_at(operation.txn, list, index,
                      !item    ? "list assignment index out of range"
                      : length ? "pop index out of range"
                               : "pop from empty list");
    int status = -1;
    if (ref &&
        (!item || ((*item = decode(&operation, ref)) && view_note_popping(&operation, *item) == 0)))
        status = splice(&operation, list, (size_t)index + (index < 0 ? length : 0), 1, &(Refs){0});
    return end_write(&operation, status);
}

static PyObject *list_take(View *self, PyObject *position)
{
    PyObject *item = NULL;
    Py_ssize_t index = PyNumber_AsSsize_t(position, PyExc_OverflowError);
    if ((index == -1 && PyErr_Occurred()) || take(self, index, &item) < 0)
        Py_CLEAR(item);
    return item;
}

static eh_ref encode_one(Operation *operation, PyObject *value, PyObject *index)
{
    Encoder encoder = {.operation = operation};
    eh_ref ref = encode(&encoder, value, index ? "[%R]" : NULL, index);
    encoder_clear(&encoder);
    return ref;
}

static int list_assign(View *self, PyObject *key, PyObject *value)
{
    if (PySlice_Check(key) && !self->wrapped) {
        PyObject *result =
            value ? PyObject_CallMethod((PyObject *)self, "_set_slice", "OO", key, value)
                  : PyObject_CallMethod((PyObject *)self, "_delete_slice", "O", key);
        Py_XDECREF(result);
        return result ? 0 : -1;
    }
    Py_ssize_t index;
    if (read_index(self, key, &index) < 0)
        return -1;
    if (!value)
        return take(self, index, NULL);
    Operation operation;
    eh_ref list = view_write(self, &operation), ref = 0;
    if (!list)
        return -1;
    if (item_at(operation.txn, list, index, "list assignment index out of range"))
        ref = encode_one(&operation, value, key);
    return end_write(&operation, ref ? check(eh_put_at(operation.txn, list, index, ref)) : -1);
}

static PyObject *list_append(View *self, PyObject *value)
{
    Operation operation;
    eh_ref list = view_write(self, &operation);
    if (!list)
        return NULL;
    eh_ref ref = encode_one(&operation, value, NULL);
    int status = ref ? check(eh_append(operation.txn, list, ref)) : -1;
    return none_unless_failed(end_write(&operation, status));
}

static int encode_all(Operation *operation, PyObject *values, Refs *refs)
{
    Encoder encoder = {.operation = operation};
    int status = 0;
    for (Py_ssize_t i = 0; status == 0 && i < PyList_GET_SIZE(values); i++) {
        PyObject *index = PyLong_FromSsize_t(i);
        status = refs_push(refs,
                           index ? encode(&encoder, PyList_GET_ITEM(values, i), "[%R]", index) : 0);
        Py_XDECREF(index);
    }
    encoder_clear(&encoder);
    return status;
}

/* _replace(start, count, step, values): with a step of 1, `count` items give way to any number.
 * With another, the caller has made sure that there are `count` values. */
static PyObject *list_replace(View *self, PyObject *args)
{
    Py_ssize_t start, count, step;
    PyObject *values;
    Operation operation;
    if (!PyArg_ParseTuple(args, "nnnO!:_replace", &start, &count, &step, &PyList_Type, &values))
        return NULL;
    eh_ref list = view_write(self, &operation);
    if (!list)
        return NULL;
    Refs refs = {0};
    int status = encode_all(&operation, values, &refs);
    if (status == 0 && step == 1)
        status = splice(&operation, list, (size_t)start, (size_t)count, &refs);
    for (size_t i = 0; status == 0 && step != 1 && i < refs.count; i++)
        status = check(eh_put_at(operation.txn, list, start + (Py_ssize_t)i * step, refs.items[i]));
    PyMem_Free(refs.items);
    return none_unless_failed(end_write(&operation, status));
}

/* _rearrange(start, count, indices): `count` items give way to those now at `indices`. What moves
 * is references, so no value is stored again. */
static PyObject *list_rearrange(View *self, PyObject *args)
{
    Py_ssize_t start, count;
    PyObject *indices;
    Operation operation;
    if (!PyArg_ParseTuple(args, "nnO!:_rearrange", &start, &count, &PyList_Type, &indices))
        return NULL;
    eh_ref list = view_write(self, &operation);
    if (!list)
        return NULL;
    Refs refs = {0};
    int status = 0;
    for (Py_ssize_t i = 0, index; status == 0 && i < PyList_GET_SIZE(indices); i++)
        if ((status = read_index(self, PyList_GET_ITEM(indices, i), &index)) == 0)
            status = refs_push(&refs, checked(eh_at(operation.txn, list, index)));
    if (status == 0)
        status = splice(&operation, list, (size_t)start, (size_t)count, &refs);
    PyMem_Free(refs.items);
    return none_unless_failed(end_write(&operation, status));
}

/* Returns 1 with `*index` moved to the first item before `stop` that equals `value`, or 0. */
static int search(View *self, PyObject *value, Py_ssize_t *index, Py_ssize_t stop)
{
    Operation operation;
    eh_ref list = view_read(self, &operation);
    if (!list)
        return -1;
    int status = 0;
    for (size_t length; *index < stop; ++*index) {
        /* A comparison may change the list. */
        if (operation_is_outdated(&operation)) {
            end_read(&operation);
            if (!(list = view_read(self, &operation)))
                return -1;
        }
        if ((status = operation_share(&operation)) < 0 ||
            (status = check(eh_length(operation.txn, list, &length))) < 0 ||
            (size_t)*index >= length)
            break;
        PyObject *item = decode(&operation, eh_at(operation.txn, list, *index));
        status = item ? PyObject_RichCompareBool(item, value, Py_EQ) : -1;
        Py_XDECREF(item);
        if (status != 0)
            break;
    }
    end_read(&operation);
    return status;
}

static int list_contains(View *self, PyObject *value)
{
    Py_ssize_t index = 0;
    return search(self, value, &index, PY_SSIZE_T_MAX);
}

static PyObject *list_find(View *self, PyObject *args)
{
    PyObject *value;
    Py_ssize_t index, stop;
    if (!PyArg_ParseTuple(args, "Onn:_find", &value, &index, &stop))
        return NULL;
    int status = search(self, value, &index, stop);
    return status < 0 ? NULL : PyLong_FromSsize_t(status ? index : -1);
}

static const char *noun_of(View *self)
{
    return self->wrapped ? "deque" : NULL;
}

static PyObject *list_iter(View *self)
{
    return iterator_new(self, PART_VALUES, false, noun_of(self));
}

static PyObject *list_iterate(View *self, PyObject *args)
{
    return view_iterate(self, args, noun_of(self));
}

static PyMethodDef methods[] = {
    {"append", METHOD(list_append), METH_O,
     "append($self, value, /)\n--\n\nAdd an item at the end."},
    {"clear", METHOD(view_clear), METH_NOARGS, "Remove all items."},
    {"__class_getitem__", Py_GenericAlias, METH_O | METH_CLASS, NULL},
    {"_take", METHOD(list_take), METH_O, NULL},
    {"_replace", METHOD(list_replace), METH_VARARGS, NULL},
    {"_rearrange", METHOD(list_rearrange), METH_VARARGS, NULL},
    {"_find", METHOD(list_find), METH_VARARGS, NULL},
    {"_iterate", METHOD(list_iterate), METH_VARARGS, NULL},
    {"_snapshot", METHOD(view_snapshot), METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static PyMappingMethods as_mapping = {
    .mp_subscript = (binaryfunc)list_subscript,
    .mp_ass_subscript = (objobjargproc)list_assign,
};

static PySequenceMethods as_sequence = {
    .sq_length = (lenfunc)view_length,
    .sq_contains = (objobjproc)list_contains,
};

PyTypeObject ListViewType = {
    TYPE_HEAD,
    .tp_name = "everheap._core.ListView",
    .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE,
    .tp_base = &ViewType,
    .tp_iter = (getiterfunc)list_iter,
    .tp_as_mapping = &as_mapping,
    .tp_as_sequence = &as_sequence,
    .tp_methods = methods,
};
