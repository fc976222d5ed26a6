#include "python/core/types/view_functions.h"

#include "python/core/basics/method_calls.h"
#include "python/core/conversion/decode.h"
#include "python/core/types/dict_and_set.h"
#include "python/core/types/store.h"

Store *store_of(PyObject *subject)
{
    if (is_view(subject))
        return ((View *)subject)->store;
    if (PyObject_TypeCheck(subject, &StoreType))
        return (Store *)subject;
    PyErr_Format(PyExc_TypeError, "expected a store or a view, not %s", Py_TYPE(subject)->tp_name);
    return NULL;
}

static PyObject *get_store(PyObject *Py_UNUSED(module), PyObject *subject)
{
    return Py_XNewRef(store_of(subject));
}

static PyObject *view_from_handle(PyObject *Py_UNUSED(module), PyObject *args)
{
    Store *store;
    PyObject *view_class;
    unsigned long long ref, stamp;
    if (!PyArg_ParseTuple(args, "O!(KK)O:view_from_handle", &StoreType, &store, &ref, &stamp,
                          &view_class))
        return NULL;
    return view_of_handle(store, (eh_handle){ref, stamp}, view_class);
}

/* value_at(store, handle) reads whatever is there. */
static PyObject *value_at(PyObject *Py_UNUSED(module), PyObject *args)
{
    Store *store;
    Operation operation;
    unsigned long long ref, stamp;
    if (!PyArg_ParseTuple(args, "O!(KK):value_at", &StoreType, &store, &ref, &stamp) ||
        begin_read(store, &operation) < 0)
        return NULL;
    PyObject *value = decode(&operation, eh_resolve(operation.txn, (eh_handle){ref, stamp}));
    end_read(&operation);
    return value;
}

static PyObject *set_adrift(PyObject *Py_UNUSED(module), PyObject *value)
{
    view_set_adrift(value);
    return Py_NewRef(value);
}

static PyObject *is_adrift(PyObject *Py_UNUSED(module), PyObject *value)
{
    return PyBool_FromLong(is_view(value) && ((View *)value)->adrift);
}

static PyObject *get_handle(PyObject *Py_UNUSED(module), PyObject *args)
{
    View *view;
    if (!PyArg_ParseTuple(args, "O!:handle_of", &ViewType, &view))
        return NULL;
    return handle_to_python(view->handle);
}

/* Whether the library finds two views equal. It compares instances by identity, so Python may yet
 * find them equal when it does not. */
static PyObject *surely_equal(PyObject *Py_UNUSED(module), PyObject *args)
{
    View *left, *right;
    Operation operation;
    if (!PyArg_ParseTuple(args, "O!O!:surely_equal", &ViewType, &left, &ViewType, &right))
        return NULL;
    if (left->store != right->store || ties_in_use())
        Py_RETURN_FALSE;
    if (!view_read(left, &operation))
        return NULL;
    bool equal = false;
    int status = -1;
    if (view_resolve(right, &operation))
        status = check(eh_equal(operation.txn, left->handle.ref, right->handle.ref, &equal));
    end_read(&operation);
    return status < 0 ? NULL : PyBool_FromLong(equal);
}

/* label_class(class, text) says what compiled code is to call a class of views in its messages.
 * Python gives every class that has __getitem__ the slot of a sequence too. A dict's view loses
 * that here, or NumPy and sqlite3 would take it for the list of its keys. */
static PyObject *label_class(PyObject *Py_UNUSED(module), PyObject *args)
{
    PyTypeObject *class;
    PyObject *label;
    if (!PyArg_ParseTuple(args, "O!U:label_class", &PyType_Type, &class, &label))
        return NULL;
    const char *text = PyUnicode_AsUTF8(label);
    if (!text || PyObject_SetAttrString((PyObject *)class, "__everheap_label__", label) < 0)
        return NULL;
    class->tp_name = text; /* which that attribute keeps alive */
    if (PyType_IsSubtype(class, &DictViewType))
        class->tp_as_sequence->sq_item = NULL;
    Py_RETURN_NONE;
}

PyMethodDef view_functions[] = {
    {"label_class", label_class, METH_VARARGS, NULL},
    {"store_of", get_store, METH_O, NULL},
    {"view_from_handle", view_from_handle, METH_VARARGS, NULL},
    {"value_at", value_at, METH_VARARGS, NULL},
    {"set_adrift", set_adrift, METH_O, NULL},
    {"is_adrift", is_adrift, METH_O, NULL},
    {"handle_of", get_handle, METH_VARARGS, NULL},
    {"surely_equal", surely_equal, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};
