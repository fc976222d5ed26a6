#include "python/core/types/dict_and_set.h"

#include "python/core/conversion/decode.h"
#include "python/core/types/iterator.h"
#include "python/core/types/keys.h"

/* ---- Both kinds ------------------------------------------------------------------------------ */

/* Returns 1, and the value if it is wanted, or 0 if the key is not there. */
static int fetch(View *self, PyObject *key, PyObject **value)
{
    Operation operation;
    eh_ref table = view_read(self, &operation), ref = 0;
    if (!table)
        return -1;
    int status = key_look_up(&operation, table, key, &ref);
    if (status > 0 && value && !(*value = decode(&operation, ref)))
        status = -1;
    end_read(&operation);
    return status;
}

static int table_contains(View *self, PyObject *key)
{
    return fetch(self, key, NULL);
}

static int discard(View *self, PyObject *key)
{
    Operation operation;
    eh_ref table = view_write(self, &operation), ref;
    if (!table)
        return -1;
    int status = key_find(&operation, table, key, KEY_REMOVE, &ref);
    if (status > 0)
        status = found(eh_remove(operation.txn, table, ref) == EH_OK);
    return end_write(&operation, status);
}

static PyObject *table_discard(View *self, PyObject *key)
{
    int status = discard(self, key);
    return status < 0 ? NULL : PyBool_FromLong(status);
}

/* Removes the first or the last entry, and returns (key, value), or None if there is none. It
 * needs no lookup, so it also finds a key that equals nothing, such as NaN. */
static PyObject *table_pop_end(View *self, PyObject *last)
{
    Operation operation;
    eh_ref table = view_write(self, &operation), key_ref = 0, value_ref = 0;
    if (!table)
        return NULL;
    uint64_t cursor = 0;
    int status = stepped((last == Py_True ? eh_previous : eh_next)(operation.txn, table, &cursor,
                                                                   &key_ref, &value_ref));
    PyObject *item = status == 0 ? Py_NewRef(Py_None) : NULL;
    if (status > 0) {
        PyObject *key = decode(&operation, key_ref);
        item = key ? Py_BuildValue("(NN)", key, decode(&operation, value_ref)) : NULL;
        bool ready = item && view_note_popping(&operation, PyTuple_GET_ITEM(item, 0)) == 0 &&
                     view_note_popping(&operation, PyTuple_GET_ITEM(item, 1)) == 0;
        status = ready ? check(eh_remove(operation.txn, table, key_ref)) : -1;
    }
    if (end_write(&operation, status) < 0)
        Py_CLEAR(item);
    return item;
}

static int encode_entry(Encoder *encoder, eh_ref table, PyObject *key, PyObject *value,
                        Purpose purpose, Refs *refs)
{
    eh_ref ref;
    if (key_for(encoder, table, key, purpose, &ref) < 0 || refs_push(refs, ref) < 0)
        return -1;
    return value ? refs_push(refs, encode(encoder, value, "[%.80R]", key)) : 0;
}

/* Takes a dict, or for a set a list of distinct members. Nobody else may hold it. */
static PyObject *table_put_all(View *self, PyObject *entries)
{
    bool pairs = PyDict_CheckExact(entries);
    if (!pairs && !PyList_CheckExact(entries))
        return PyErr_Format(PyExc_TypeError, "expected a dict or a list");
    Operation operation;
    eh_ref table = view_write(self, &operation);
    if (!table)
        return NULL;
    Encoder encoder = {.operation = &operation};
    Refs refs = {0};
    PyObject *key, *value;
    Purpose purpose = PyObject_Size(entries) > 1 ? KEY_PUT_MANY : KEY_PUT;
    int status = 0;
    for (Py_ssize_t i = 0; pairs && status == 0 && PyDict_Next(entries, &i, &key, &value);)
        status = encode_entry(&encoder, table, key, value, purpose, &refs);
    for (Py_ssize_t i = 0; !pairs && status == 0 && i < PyList_GET_SIZE(entries); i++)
        status = encode_entry(&encoder, table, PyList_GET_ITEM(entries, i), NULL, purpose, &refs);
    for (size_t i = 0; status == 0 && i < refs.count; i += pairs ? 2 : 1)
        status = check(pairs ? eh_put(operation.txn, table, refs.items[i], refs.items[i + 1])
                             : eh_add(operation.txn, table, refs.items[i]));
    PyMem_Free(refs.items);
    encoder_clear(&encoder);
    return none_unless_failed(end_write(&operation, status));
}

static const char *noun_of(View *self)
{
    return PyObject_TypeCheck(self, &SetViewType) ? "Set" : "dictionary";
}

static PyObject *table_iter(View *self)
{
    return iterator_new(self, PART_KEYS, false, noun_of(self));
}

static PyObject *table_iterate(View *self, PyObject *args)
{
    return view_iterate(self, args, noun_of(self));
}

static PyMethodDef table_methods[] = {
    {"clear", METHOD(view_clear), METH_NOARGS, "Remove all items."},
    {"__class_getitem__", Py_GenericAlias, METH_O | METH_CLASS, NULL},
    {"_discard", METHOD(table_discard), METH_O, NULL},
    {"_pop_end", METHOD(table_pop_end), METH_O, NULL},
    {"_put_all", METHOD(table_put_all), METH_O, NULL},
    {"_has_misfiled_key", METHOD(keys_any_misfiled), METH_O, NULL},
    {"_key_handles", METHOD(keys_with_handles), METH_NOARGS, NULL},
    {"_key_order", METHOD(keys_order), METH_NOARGS, NULL},
    {"_refile", METHOD(keys_refile), METH_NOARGS, NULL},
    {"_iterate", METHOD(table_iterate), METH_VARARGS, NULL},
    {"_snapshot", METHOD(view_snapshot), METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static PySequenceMethods table_as_sequence = {
    .sq_length = (lenfunc)view_length,
    .sq_contains = (objobjproc)table_contains,
};

PyTypeObject TableViewType = {
    TYPE_HEAD,
    .tp_name = "everheap._core.TableView",
    .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE,
    .tp_base = &ViewType,
    .tp_iter = (getiterfunc)table_iter,
    .tp_as_sequence = &table_as_sequence,
    .tp_methods = table_methods,
};

/* ---- Sets ------------------------------------------------------------------------------------ */

/* A set finds the frozenset that equals it. */
static int with_searchable(int (*action)(View *, PyObject *), View *self, PyObject *member)
{
    if (!PySet_Check(member) && !PyObject_TypeCheck(member, &SetViewType))
        return action(self, member);
    PyObject *frozen = PyFrozenSet_New(member);
    int status = frozen ? action(self, frozen) : -1;
    Py_XDECREF(frozen);
    return status;
}

static int set_contains(View *self, PyObject *member)
{
    return with_searchable(table_contains, self, member);
}

static PyObject *set_discard_member(View *self, PyObject *member)
{
    int status = with_searchable(discard, self, member);
    return status < 0 ? NULL : PyBool_FromLong(status);
}

static PyMethodDef set_methods[] = {
    {"_discard", METHOD(set_discard_member), METH_O, NULL},
    {NULL, NULL, 0, NULL},
};

static PySequenceMethods set_as_sequence = {.sq_contains = (objobjproc)set_contains};

PyTypeObject SetViewType = {
    TYPE_HEAD,
    .tp_name = "everheap._core.SetView",
    .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE,
    .tp_base = &TableViewType,
    .tp_as_sequence = &set_as_sequence,
    .tp_methods = set_methods,
};

/* ---- Dicts ----------------------------------------------------------------------------------- */

static PyObject *dict_subscript(View *self, PyObject *key)
{
    PyObject *value = NULL;
    if (fetch(self, key, &value) != 0)
        return value;
    if (self->wrapped && PyObject_HasAttrString((PyObject *)Py_TYPE(self), "__missing__"))
        return PyObject_CallMethod((PyObject *)self, "__missing__", "(O)", key);
    raise_key_error(key);
    return NULL;
}

static PyObject *dict_get(View *self, PyObject *const *args, Py_ssize_t count)
{
    if (count < 1 || count > 2)
        return PyErr_Format(PyExc_TypeError, "get expected 1 or 2 arguments, got %zd", count);
    PyObject *value = NULL;
    if (fetch(self, args[0], &value) != 0)
        return value;
    return Py_NewRef(count == 2 ? args[1] : Py_None);
}

static int put(Encoder *encoder, eh_ref dict, PyObject *key, PyObject *value)
{
    eh_txn *txn = encoder->operation->txn;
    eh_ref key_ref = 0;
    if (!PyUnicode_CheckExact(key) && key_for(encoder, dict, key, KEY_PUT, &key_ref) < 0)
        return -1;
    eh_ref value_ref = encode(encoder, value, "[%.80R]", key);
    if (!value_ref)
        return -1;
    if (key_ref)
        return check(eh_put(txn, dict, key_ref, value_ref));
    Text text;
    if (text_open(key, &text) < 0)
        return -1;
    int status = check(eh_put_str_n(txn, dict, text.data, text.size, value_ref));
    text_close(&text);
    return status;
}

static int dict_assign(View *self, PyObject *key, PyObject *value)
{
    if (!value) {
        int status = discard(self, key);
        if (status == 0)
            raise_key_error(key);
        return status > 0 ? 0 : -1;
    }
    Operation operation;
    eh_ref dict = view_write(self, &operation);
    if (!dict)
        return -1;
    Encoder encoder = {.operation = &operation};
    int status = put(&encoder, dict, key, value);
    encoder_clear(&encoder);
    return end_write(&operation, status);
}

/* A dict only appends, so moving an entry to the front means putting all the others after it. */
static int move_others_last(eh_txn *txn, eh_ref dict)
{
    Refs refs = {0};
    eh_ref key, value;
    int status;
    for (uint64_t cursor = 0; (status = stepped(eh_next(txn, dict, &cursor, &key, &value))) > 0;)
        if ((status = refs_push(&refs, key)) < 0 || (status = refs_push(&refs, value)) < 0)
            break;
    if (status == 0)
        status = check(eh_clear(txn, dict));
    for (size_t i = 0; status == 0 && i < refs.count; i += 2) {
        const eh_ref *entry = &refs.items[i == 0 ? refs.count - 2 : i - 2];
        status = check(eh_put(txn, dict, entry[0], entry[1]));
    }
    PyMem_Free(refs.items);
    return status;
}

static int move(Encoder *encoder, eh_ref dict, PyObject *key, bool last)
{
    eh_txn *txn = encoder->operation->txn;
    eh_ref key_ref, value = 0;
    int status = key_look_up(encoder->operation, dict, key, &value);
    if (status == 0)
        raise_key_error(key);
    if (status <= 0 || key_for(encoder, dict, key, KEY_PUT, &key_ref) < 0 ||
        check(eh_remove(txn, dict, key_ref)) < 0 || check(eh_put(txn, dict, key_ref, value)) < 0)
        return -1;
    return last ? 0 : move_others_last(txn, dict);
}

static PyObject *dict_move(View *self, PyObject *args)
{
    PyObject *key;
    int last;
    Operation operation;
    if (!PyArg_ParseTuple(args, "Op:_move", &key, &last))
        return NULL;
    eh_ref dict = view_write(self, &operation);
    if (!dict)
        return NULL;
    Encoder encoder = {.operation = &operation};
    int status = move(&encoder, dict, key, last);
    encoder_clear(&encoder);
    return none_unless_failed(end_write(&operation, status));
}

static PyMethodDef dict_methods[] = {
    {"get", METHOD(dict_get), METH_FASTCALL,
     "get($self, key, default=None, /)\n--\n\nThe value under key, or else default."},
    {"_move", METHOD(dict_move), METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static PyMappingMethods dict_as_mapping = {
    .mp_subscript = (binaryfunc)dict_subscript,
    .mp_ass_subscript = (objobjargproc)dict_assign,
};

PyTypeObject DictViewType = {
    TYPE_HEAD,
    .tp_name = "everheap._core.DictView",
    .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE,
    .tp_base = &TableViewType,
    .tp_as_mapping = &dict_as_mapping,
    .tp_methods = dict_methods,
};
