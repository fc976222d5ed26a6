#include "python/core/conversion/method_ties.h"

#include "python/core/conversion/decode.h"

/* How many methods this thread is in, and how many assignments have tied something since it was in
 * none. */
static _Thread_local unsigned methods_running;
static _Thread_local uint64_t ties_made;

bool method_is_running(void)
{
    return methods_running > 0;
}

uint64_t method_begin(void)
{
    methods_running++;
    return ties_made;
}

/* An error in settling takes the place of the method's, as one in a `finally` clause would. */
static void raise_after(PyObject *type, PyObject *error, PyObject *traceback)
{
    PyObject *later_type, *later, *later_traceback;
    PyErr_Fetch(&later_type, &later, &later_traceback);
    PyErr_NormalizeException(&later_type, &later, &later_traceback);
    PyErr_NormalizeException(&type, &error, &traceback);
    if (traceback)
        PyException_SetTraceback(error, traceback);
    PyException_SetContext(later, error);
    Py_DECREF(type);
    Py_XDECREF(traceback);
    PyErr_Restore(later_type, later, later_traceback);
}

PyObject *method_end(uint64_t begun, PyObject *result)
{
    if (methods_running == 0)
        return result; /* it began before a fork */
    if (ties_made == begun) {
        methods_running--;
        return result;
    }
    PyObject *type, *error, *traceback;
    PyErr_Fetch(&type, &error, &traceback);
    PyObject *settled =
        PyObject_CallMethod(package.ties, "settle", "KOi", (unsigned long long)begun,
                            result ? result : Py_None, methods_running == 1);
    if (methods_running > 0 && --methods_running == 0)
        ties_made = 0;
    if (result) {
        Py_DECREF(result);
        return settled;
    }
    if (settled)
        PyErr_Restore(type, error, traceback);
    else
        raise_after(type, error, traceback);
    Py_XDECREF(settled);
    return NULL;
}

static PyObject *call_method(PyObject *Py_UNUSED(module), PyObject *const *args, Py_ssize_t count,
                             PyObject *names)
{
    if (count < 1)
        return PyErr_Format(PyExc_TypeError, "call_method() needs a function");
    uint64_t begun = method_begin();
    return method_end(begun, PyObject_Vectorcall(args[0], args + 1, (size_t)count - 1, names));
}

static PyObject *forget_methods(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(ignored))
{
    methods_running = 0;
    ties_made = 0;
    Py_RETURN_NONE;
}

PyMethodDef method_ties_functions[] = {
    {"forget_methods", forget_methods, METH_NOARGS, NULL},
    {"call_method", METHOD(call_method), METH_FASTCALL | METH_KEYWORDS, NULL},
    {NULL, NULL, 0, NULL},
};

int tie_find(Encoder *encoder, PyObject *object, eh_ref *copy)
{
    if (methods_running == 0 || ties_made == 0)
        return 0;
    if (!encoder->settled && !(encoder->settled = PySet_New(NULL)))
        return -1;
    Operation *operation = encoder->operation;
    PyObject *view = PyObject_CallMethod(package.ties, "find", "OOO", object, operation->store,
                                         encoder->settled);
    int status = view ? is_view(view) : -1;
    if (status > 0 && !(*copy = eh_resolve(operation->txn, ((View *)view)->handle)))
        status = eh_last_status() == EH_STALE ? 0 : check(eh_last_status());
    Py_XDECREF(view);
    return status;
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
    PyObject *result = PyObject_CallMethod(package.ties, "add", "KO",
                                           (unsigned long long)ties_made++, encoder->copies);
    Py_CLEAR(encoder->copies);
    Py_XDECREF(result);
    return result ? 0 : -1;
}
