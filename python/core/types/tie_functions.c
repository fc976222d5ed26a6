#include "python/core/types/tie_functions.h"

/* How many of the first entries of two lists, or of two dicts, are the very same objects. */
static PyObject *common_start(PyObject *Py_UNUSED(module), PyObject *const *args, Py_ssize_t count)
{
    Py_ssize_t same = 0;
    if (count == 2 && PyList_CheckExact(args[0]) && PyList_CheckExact(args[1])) {
        Py_ssize_t length = Py_MIN(PyList_GET_SIZE(args[0]), PyList_GET_SIZE(args[1]));
        while (same < length && PyList_GET_ITEM(args[0], same) == PyList_GET_ITEM(args[1], same))
            same++;
    } else if (count == 2 && PyDict_CheckExact(args[0]) && PyDict_CheckExact(args[1])) {
        Py_ssize_t positions[2] = {0};
        PyObject *keys[2], *values[2];
        while (PyDict_Next(args[0], &positions[0], &keys[0], &values[0]) &&
               PyDict_Next(args[1], &positions[1], &keys[1], &values[1]) && keys[0] == keys[1] &&
               values[0] == values[1])
            same++;
    } else {
        return PyErr_Format(PyExc_TypeError, "expected two lists or two dicts");
    }
    return PyLong_FromSsize_t(same);
}

static View *expect_view(PyObject *object)
{
    return is_view(object) ? (View *)object : (View *)PyErr_Format(PyExc_TypeError, "not a view");
}

static int mix(eh_txn *txn, eh_ref ref, uint64_t *sum)
{
    const uint64_t odd = UINT64_C(0x9E3779B97F4A7C15);
    eh_handle handle;
    if (check(eh_handle_of(txn, ref, &handle)) < 0)
        return -1;
    *sum = ((*sum ^ *sum >> 32) * odd + handle.ref) * odd + handle.stamp + 1;
    return 0;
}

/* A hash of which objects a container or an instance holds. It is no use of the view. */
static PyObject *digest(PyObject *Py_UNUSED(module), PyObject *object)
{
    Operation operation;
    View *view = expect_view(object);
    if (!view || begin_read(view->store, &operation) < 0)
        return NULL;
    eh_txn *txn = operation.txn;
    eh_ref body = view_resolve(view, &operation), key, value;
    eh_kind kind = body ? eh_kind_of(txn, body) : EH_KIND_ERROR;
    uint64_t sum = 0, cursor = 0;
    int status = body ? 1 : -1;
    while (status > 0) {
        status = stepped(
            (kind == EH_KIND_INSTANCE ? eh_next_attr : eh_next)(txn, body, &cursor, &key, &value));
        if (status > 0 &&
            ((kind != EH_KIND_LIST && mix(txn, key, &sum) < 0) || mix(txn, value, &sum) < 0))
            status = -1;
    }
    end_read(&operation);
    return status < 0 ? NULL : PyLong_FromUnsignedLongLong(sum);
}

static PyObject *set_tied(PyObject *Py_UNUSED(module), PyObject *args)
{
    View *view;
    int tied;
    if (!PyArg_ParseTuple(args, "O!p:set_tied", &ViewType, &view, &tied))
        return NULL;
    view->tied = tied;
    Py_RETURN_NONE;
}

/* watch(original, view, site) */
static PyObject *watch(PyObject *Py_UNUSED(module), PyObject *args)
{
    View *view;
    Watched watched = {0};
    if (!PyArg_ParseTuple(args, "OO!(Oi):watch", &watched.original, &ViewType, &view,
                          &watched.site.code, &watched.site.offset))
        return NULL;
    watched.copy = view->handle;
    return none_unless_failed(watch_add(&view->store->watch, &watched));
}

static PyObject *site(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(ignored))
{
    Site caller = caller_site();
    PyObject *pair = site_to_python(caller);
    Py_XDECREF(caller.code);
    return pair;
}

PyMethodDef tie_functions[] = {
    {"common_start", METHOD(common_start), METH_FASTCALL, NULL},
    {"digest", digest, METH_O, NULL},
    {"set_tied", set_tied, METH_VARARGS, NULL},
    {"watch", watch, METH_VARARGS, NULL},
    {"site", site, METH_NOARGS, NULL},
    {NULL, NULL, 0, NULL},
};
