#include "python/core/types/view_functions.h"

#include "python/core/basics/method_calls.h"
#include "python/core/conversion/decode.h"
#include "python/core/conversion/walk.h"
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

/* For the functions that take a store and a handle. */
static int begin_at(PyObject *args, Operation *operation, eh_handle *handle)
{
    Store *store;
    unsigned long long ref, stamp;
    if (!PyArg_ParseTuple(args, "O!(KK)", &StoreType, &store, &ref, &stamp))
        return -1;
    *handle = (eh_handle){ref, stamp};
    return begin_read(store, operation);
}

/* Reads whatever is there. */
static PyObject *value_at(PyObject *Py_UNUSED(module), PyObject *args)
{
    Operation operation;
    eh_handle handle;
    if (begin_at(args, &operation, &handle) < 0)
        return NULL;
    PyObject *value = decode(&operation, eh_resolve(operation.txn, handle));
    end_read(&operation);
    return value;
}

static PyObject *exists(PyObject *Py_UNUSED(module), PyObject *args)
{
    Operation operation;
    eh_handle handle;
    if (begin_at(args, &operation, &handle) < 0)
        return NULL;
    bool there = eh_resolve(operation.txn, handle) != 0;
    int status = there || eh_last_status() == EH_STALE ? 0 : check(eh_last_status());
    end_read(&operation);
    return status < 0 ? NULL : PyBool_FromLong(there);
}

static int walk_whole_store(eh_txn *txn, PyObject *seen, PyObject *report)
{
    eh_name name = {0};
    int status;
    while ((status = stepped(eh_next_name(txn, "", &name))) > 0)
        if ((status = walk_names(txn, name.value, seen, NULL, report)) != 0)
            break;
    return status;
}

/* report_names(store or view, report), as walk_names does. */
static PyObject *report_names(PyObject *Py_UNUSED(module), PyObject *args)
{
    PyObject *subject, *report;
    Operation operation;
    if (!PyArg_ParseTuple(args, "OO:report_names", &subject, &report))
        return NULL;
    Store *store = store_of(subject);
    View *view = is_view(subject) ? (View *)subject : NULL;
    if (!store || (view ? !view_read(view, &operation) : begin_read(store, &operation) < 0))
        return NULL;
    PyObject *seen = operation_share(&operation) < 0 ? NULL : PyDict_New();
    int status = !seen  ? -1
                 : view ? walk_names(operation.txn, view->handle.ref, seen, NULL, report)
                        : walk_whole_store(operation.txn, seen, report);
    Py_XDECREF(seen);
    end_read(&operation);
    return none_unless_failed(status);
}

static PyObject *set_adrift(PyObject *Py_UNUSED(module), PyObject *value)
{
    if (is_view(value))
        ((View *)value)->adrift = true;
    return Py_NewRef(Py_None);
}

/* note_popping(subject, value), within writing(subject). */
static PyObject *note_popping(PyObject *Py_UNUSED(module), PyObject *args)
{
    PyObject *subject, *value;
    Operation operation;
    if (!PyArg_ParseTuple(args, "OO:note_popping", &subject, &value))
        return NULL;
    Store *store = store_of(subject);
    if (!store || begin_write(store, &operation) < 0)
        return NULL;
    return none_unless_failed(end_write(&operation, view_note_popping(&operation, value)));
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

/* label_class(class, text) says what compiled code is to call a class of views in its messages. */
static PyObject *label_class(PyObject *Py_UNUSED(module), PyObject *args)
{
    PyTypeObject *class;
    PyObject *label;
    if (!PyArg_ParseTuple(args, "O!U:label_class", &PyType_Type, &class, &label))
        return NULL;
    const char *text = PyUnicode_AsUTF8(label);
    if (!text || PyObject_SetAttrString((PyObject *)class, "__everheap_label__", label) < 0)
        return NULL;
    class_set_label(class, text); /* which that attribute keeps alive */
    Py_RETURN_NONE;
}

/* Python gives every class that has __getitem__ the slot of a sequence too. A dict's view must lose
 * that, or NumPy and sqlite3 would take it for the list of its keys. */
static PyObject *deny_sequence(PyObject *Py_UNUSED(module), PyObject *class)
{
    if (view_adopt_class(class) < 0)
        return NULL;
    class_deny_sequence((PyTypeObject *)class);
    Py_RETURN_NONE;
}

PyMethodDef view_functions[] = {
    {"label_class", label_class, METH_VARARGS, NULL},
    {"deny_sequence", deny_sequence, METH_O, NULL},
    {"store_of", get_store, METH_O, NULL},
    {"view_from_handle", view_from_handle, METH_VARARGS, NULL},
    {"value_at", value_at, METH_VARARGS, NULL},
    {"exists", exists, METH_VARARGS, NULL},
    {"report_names", report_names, METH_VARARGS, NULL},
    {"set_adrift", set_adrift, METH_O, NULL},
    {"note_popping", note_popping, METH_VARARGS, NULL},
    {"is_adrift", is_adrift, METH_O, NULL},
    {"handle_of", get_handle, METH_VARARGS, NULL},
    {"surely_equal", surely_equal, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};
