#include "ties.h"

#include "decode.h"

static int learn_ties(Encoder *encoder)
{
    static PyObject *name;
    if (!name && !(name = PyUnicode_InternFromString("ties")))
        return -1;
    if (!(encoder->ties = PyObject_GetAttr(package.running, name)))
        return -1;
    if (!PyDict_CheckExact(encoder->ties))
        Py_CLEAR(encoder->ties);
    encoder->knows_ties = true;
    return 0;
}

int tie_find(Encoder *encoder, PyObject *object, eh_ref *copy)
{
    if (!encoder->knows_ties && learn_ties(encoder) < 0)
        return -1;
    if (!encoder->ties || PyDict_GET_SIZE(encoder->ties) == 0)
        return 0;
    Operation *operation = encoder->operation;
    PyObject *key =
        Py_BuildValue("(NN)", PyLong_FromVoidPtr(object), PyLong_FromVoidPtr(operation->store));
    PyObject *view = key ? PyDict_GetItemWithError(encoder->ties, key) : NULL;
    Py_XDECREF(key);
    if (!view || !is_view(view))
        return PyErr_Occurred() ? -1 : 0;
    *copy = eh_resolve(operation->txn, ((View *)view)->handle);
    if (!*copy && eh_last_status() == EH_STALE)
        return 0;
    return checked(*copy) ? 1 : -1;
}

int tie_later(Encoder *encoder, PyObject *object, eh_ref copy)
{
    if (!encoder->copies && !(encoder->copies = PyList_New(0)))
        return -1;
    PyObject *view = decode(encoder->operation, copy);
    int status = view ? PyList_Append(encoder->copies, object) : -1;
    if (status == 0)
        status = PyList_Append(encoder->copies, view);
    Py_XDECREF(view);
    return status;
}

int tie_copies(Encoder *encoder)
{
    if (!encoder->copies)
        return 0;
    PyObject *result = PyObject_CallOneArg(package.tie, encoder->copies);
    Py_CLEAR(encoder->copies);
    Py_XDECREF(result);
    return result ? 0 : -1;
}
