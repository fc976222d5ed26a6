#include "python/core/conversion/detach.h"

#include "python/core/conversion/instance.h"
#include "python/core/conversion/scalar.h"

enum { SIGNAL_CHECK_INTERVAL = 1 << 12, EARLY_DEPTH_MAX = 32 };

static int fill_instance(Decoder *decoder, eh_ref ref, PyObject *object, bool atoms_only)
{
    eh_txn *txn = decoder->operation->txn;
    eh_ref name_ref, value_ref;
    int status;
    for (uint64_t cursor = 0;
         (status = stepped(eh_next_attr(txn, ref, &cursor, &name_ref, &value_ref))) > 0;) {
        bool later = atoms_only && !is_atom_kind(eh_kind_of(txn, value_ref));
        PyObject *name = convert(decoder, name_ref);
        PyObject *value = name ? convert(decoder, later ? EH_NONE : value_ref) : NULL;
        status = value ? instance_restore(object, name, value) : -1;
        Py_XDECREF(name);
        Py_XDECREF(value);
        if (status < 0)
            break;
    }
    return status;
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
    PyObject *target = convert(decoder, eh_weakref_get(decoder->operation->txn, ref));
    if (target == Py_None)
        Py_SETREF(target, PySet_New(NULL));
    PyObject *weakref = target ? PyWeakref_NewRef(target, NULL) : NULL;
    Py_XDECREF(target);
    return weakref;
}

PyObject *make_blank(Decoder *decoder, eh_ref ref, eh_kind kind)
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
    int status = remember(decoder, body, object, true);
    if (status == 0 && body != ref)
        status = remember(decoder, ref, object, false);
    /* A frozenset may need its hash before its turn comes, so it is filled now too, as far as
     * cycles and a bounded recursion allow. */
    if (status == 0 && hashes_by_value(object)) {
        decoder->hashes_may_change = true;
        status = fill_instance(decoder, ref, object, true);
        if (decoder->early_depth++ < EARLY_DEPTH_MAX && status == 0)
            status = fill_instance(decoder, ref, object, false);
        decoder->early_depth--;
    }
    if (status < 0)
        Py_CLEAR(object);
    return object;
}

static int insert(PyObject *container, PyObject *key, PyObject *value)
{
    return PySet_Check(container) ? PySet_Add(container, key)
                                  : PyObject_SetItem(container, key, value);
}

static int insert_late(Decoder *decoder, PyObject *container, PyObject *key, PyObject *value)
{
    PyObject *entry = PyTuple_Pack(3, container, key, value);
    int status = entry ? PyList_Append(decoder->late, entry) : -1;
    Py_XDECREF(entry);
    return status;
}

static int append(PyObject *sequence, PyObject *item)
{
    if (PyList_CheckExact(sequence))
        return PyList_Append(sequence, item);
    PyObject *result = PyObject_CallMethod(sequence, "append", "(O)", item);
    Py_XDECREF(result);
    return result ? 0 : -1;
}

static int fill_container(Decoder *decoder, eh_ref ref, eh_kind kind, PyObject *object)
{
    eh_txn *txn = decoder->operation->txn;
    eh_ref key_ref, value_ref;
    bool late = false;
    int status;
    for (uint64_t cursor = 0;
         (status = stepped(eh_next(txn, ref, &cursor, &key_ref, &value_ref))) > 0;) {
        PyObject *value = convert(decoder, value_ref), *key = NULL;
        if (value && kind != EH_KIND_LIST)
            key = kind == EH_KIND_SET ? Py_NewRef(value) : convert(decoder, key_ref);
        if (key) {
            /* Once one key must wait, those after it do too, to keep their order. */
            late |= decoder->hashes_may_change && !is_atom_kind(eh_kind_of(txn, key_ref));
            status = late ? insert_late(decoder, object, key, value) : insert(object, key, value);
        } else {
            status = value && kind == EH_KIND_LIST ? append(object, value) : -1;
        }
        Py_XDECREF(key);
        Py_XDECREF(value);
        if (status < 0)
            break;
    }
    return status;
}

static int check_hashes(PyObject *frozenset)
{
    PyObject *members = PySequence_Tuple(frozenset);
    int status = members ? 1 : -1;
    for (Py_ssize_t i = 0; status > 0 && i < PyTuple_GET_SIZE(members); i++)
        status = PySet_Contains(frozenset, PyTuple_GET_ITEM(members, i));
    Py_XDECREF(members);
    if (status == 0)
        PyErr_SetString(
            PyExc_TypeError,
            "cannot detach a frozenset whose members' hashes depend on a cycle or a long chain");
    return status > 0 ? 0 : -1;
}

static int fill_all(Decoder *decoder)
{
    PyObject *unfilled = decoder->unfilled;
    for (Py_ssize_t i = 0; i < PyList_GET_SIZE(unfilled); i += 2) {
        eh_ref ref = PyLong_AsUnsignedLongLong(PyList_GET_ITEM(unfilled, i));
        PyObject *object = PyList_GET_ITEM(unfilled, i + 1);
        eh_kind kind = eh_kind_of(decoder->operation->txn, ref);
        if ((i % SIGNAL_CHECK_INTERVAL == 0 && PyErr_CheckSignals() < 0) ||
            (kind == EH_KIND_INSTANCE ? fill_instance(decoder, ref, object, false)
                                      : fill_container(decoder, ref, kind, object)) < 0)
            return -1;
    }
    for (Py_ssize_t i = 0; i < PyList_GET_SIZE(decoder->late); i++) {
        PyObject **entry = PySequence_Fast_ITEMS(PyList_GET_ITEM(decoder->late, i));
        if (insert(entry[0], entry[1], entry[2]) < 0)
            return -1;
    }
    for (Py_ssize_t i = 0; i < PyList_GET_SIZE(decoder->frozensets); i++)
        if (check_hashes(PyList_GET_ITEM(decoder->frozensets, i)) < 0)
            return -1;
    return 0;
}

PyObject *detach(Operation *operation, eh_ref ref, PyObject *memo)
{
    if (operation_share(operation) < 0 ||
        Py_EnterRecursiveCall(" while reading a value that has decode="))
        return NULL;
    Decoder decoder = {
        .operation = operation,
        .memo = Py_XNewRef(memo),
        .detaching = true,
        .unfilled = PyList_New(0),
        .late = PyList_New(0),
        .frozensets = PyList_New(0),
        .strings = memo ? PyMem_Calloc(STRINGS_CACHED, sizeof(CachedString)) : NULL,
    };
    PyObject *result =
        decoder.unfilled && decoder.late && decoder.frozensets ? convert(&decoder, ref) : NULL;
    if (result && fill_all(&decoder) < 0)
        Py_CLEAR(result);
    for (size_t i = 0; decoder.strings && i < STRINGS_CACHED; i++)
        Py_XDECREF(decoder.strings[i].str);
    PyMem_Free(decoder.strings);
    Py_XDECREF(decoder.memo);
    Py_XDECREF(decoder.unfilled);
    Py_XDECREF(decoder.late);
    Py_XDECREF(decoder.frozensets);
    Py_LeaveRecursiveCall();
    return result;
}

PyObject *detach_view(View *view, PyObject *memos)
{
    Operation operation;
    if (!view_read(view, &operation))
        return NULL;
    PyObject *key = Py_BuildValue("(NK)", PyLong_FromVoidPtr(view->store),
                                  (unsigned long long)operation.snapshot);
    PyObject *empty = key ? PyDict_New() : NULL;
    PyObject *memo = empty ? PyDict_SetDefault(memos, key, empty) : NULL;
    PyObject *result = memo ? detach(&operation, view->handle.ref, memo) : NULL;
    Py_XDECREF(empty);
    Py_XDECREF(key);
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

PyMethodDef detach_functions[] = {
    {"detach", module_detach, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};
