#include "python/core/basics/cpython.h"

PyObject *take_exception(void)
{
    PyObject *type, *error, *traceback;
    PyErr_Fetch(&type, &error, &traceback);
    PyErr_NormalizeException(&type, &error, &traceback);
    if (traceback)
        PyException_SetTraceback(error, traceback);
    Py_XDECREF(type);
    Py_XDECREF(traceback);
    return error;
}

void restore_exception(PyObject *error)
{
    if (!error)
        return;
    PyObject *later = take_exception();
    if (later) {
        PyException_SetContext(later, error);
        error = later;
    }
    PyErr_Restore(Py_NewRef(Py_TYPE(error)), error, PyException_GetTraceback(error));
}

void raise_key_error(PyObject *key)
{
    /* A bare tuple would be taken for the list of arguments. */
    PyObject *arguments = PyTuple_Pack(1, key);
    if (arguments)
        PyErr_SetObject(PyExc_KeyError, arguments);
    Py_XDECREF(arguments);
}

void *grow_array(void *array, size_t *capacity, size_t item_size)
{
    size_t wanted = *capacity ? *capacity * 2 : 256 / item_size + 1;
    void *grown = PyMem_Realloc(array, wanted * item_size);
    if (!grown)
        return PyErr_NoMemory();
    *capacity = wanted;
    return grown;
}

int text_encode(PyObject *str, Text *text)
{
    /* PyUnicode_AsUTF8 would leave a second copy on each of the caller's strings. */
    PyObject *bytes = PyUnicode_AsEncodedString(str, "utf-8", "surrogatepass");
    if (!bytes)
        return -1;
    *text = (Text){PyBytes_AS_STRING(bytes), (size_t)PyBytes_GET_SIZE(bytes), bytes};
    return 0;
}

PyObject *get_by_ref(PyObject *dict, eh_ref ref)
{
    PyObject *key = PyLong_FromUnsignedLongLong(ref);
    PyObject *value = key ? PyDict_GetItemWithError(dict, key) : NULL;
    Py_XDECREF(key);
    return value;
}

int set_by_ref(PyObject *dict, eh_ref ref, PyObject *value)
{
    PyObject *key = PyLong_FromUnsignedLongLong(ref);
    int status = key ? PyDict_SetItem(dict, key, value) : -1;
    Py_XDECREF(key);
    return status;
}
