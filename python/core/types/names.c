#include "python/core/types/names.h"

#include "python/core/conversion/decode.h"
#include "python/core/conversion/encode.h"

/* A name made in C may be any bytes. Those that are not UTF-8 are spelled as in file names. */
static PyObject *name_to_str(const char *data, size_t size)
{
    return PyUnicode_DecodeUTF8(data, (Py_ssize_t)size, "surrogateescape");
}

static int name_open(PyObject *name, Text *text)
{
    if (!PyUnicode_Check(name)) {
        PyErr_Format(PyExc_TypeError, "a name must be a str, not %s", Py_TYPE(name)->tp_name);
        return -1;
    }
    if (PyUnicode_IS_COMPACT_ASCII(name))
        return text_open(name, text);
    PyObject *bytes = PyUnicode_AsEncodedString(name, "utf-8", "surrogateescape");
    if (!bytes)
        return -1;
    *text = (Text){PyBytes_AS_STRING(bytes), (size_t)PyBytes_GET_SIZE(bytes), bytes};
    PyObject *again = name_to_str(text->data, text->size);
    bool exact = again && PyUnicode_Compare(again, name) == 0;
    if (again && !exact)
        PyErr_Format(PyExc_ValueError, "the name %R cannot be kept exactly in UTF-8", name);
    Py_XDECREF(again);
    if (!exact)
        text_close(text);
    return exact ? 0 : -1;
}

/* What could not be stored as a name is simply not there. */
static int name_find(Operation *operation, PyObject *name, bool remove, eh_ref *value)
{
    Text text;
    if (name_open(name, &text) < 0) {
        if (PyErr_ExceptionMatches(PyExc_MemoryError))
            return -1;
        PyErr_Clear();
        return 0;
    }
    int status = 0;
    if (text.size > 0 && text.size <= EH_NAME_MAX) {
        if (remove)
            status = found(eh_name_remove_n(operation->txn, text.data, text.size) == EH_OK);
        else
            status = found((*value = eh_name_get_n(operation->txn, text.data, text.size)) != 0);
    }
    text_close(&text);
    return status;
}

PyObject *names_subscript(Store *self, PyObject *name)
{
    Operation operation;
    eh_ref ref = 0;
    if (begin_read(self, &operation) < 0)
        return NULL;
    int status = name_find(&operation, name, false, &ref);
    PyObject *value = status > 0 ? decode(&operation, ref) : NULL;
    end_read(&operation);
    if (status == 0)
        raise_key_error(name);
    return value;
}

int names_contains(Store *self, PyObject *name)
{
    Operation operation;
    eh_ref ref;
    if (begin_read(self, &operation) < 0)
        return -1;
    int status = name_find(&operation, name, false, &ref);
    end_read(&operation);
    return status;
}

/* Tells each loop over the names whether one that is about to change was there when it began. */
static int tell_loops(Operation *operation, PyObject *name)
{
    PyObject *loops = package.name_loops;
    if (PyDict_GET_SIZE(loops) == 0)
        return 0;
    eh_ref value;
    int there = name_find(operation, name, false, &value);
    return there < 0 ? -1
                     : status_of(PyObject_CallMethod((PyObject *)operation->store, "_tell_loops",
                                                     "OO", name, there ? Py_True : Py_False));
}

static int name_put(Encoder *encoder, PyObject *name, PyObject *value)
{
    Text text;
    if (name_open(name, &text) < 0)
        return -1;
    eh_txn *txn = encoder->operation->txn;
    eh_ref ref = 0;
    if (text.size == 0 || text.size > EH_NAME_MAX)
        PyErr_Format(PyExc_ValueError, "a name must take 1 to %d bytes in UTF-8, not %zu",
                     EH_NAME_MAX, text.size);
    else if (tell_loops(encoder->operation, name) == 0)
        ref = encode(encoder, value, "[%R]", name);
    int status = ref ? check(eh_name_put_n(txn, text.data, text.size, ref)) : -1;
    text_close(&text);
    return status;
}

int names_assign(Store *self, PyObject *name, PyObject *value)
{
    Operation operation;
    if (begin_write(self, &operation) < 0)
        return -1;
    if (!value) {
        int status =
            tell_loops(&operation, name) < 0 ? -1 : name_find(&operation, name, true, NULL);
        if (status == 0)
            raise_key_error(name);
        return end_write(&operation, status > 0 ? 0 : -1);
    }
    Encoder encoder = {.operation = &operation};
    int status = name_put(&encoder, name, value);
    encoder_clear(&encoder);
    return end_write(&operation, status);
}

PyObject *names_put_all(Store *self, PyObject *values)
{
    Operation operation;
    PyObject *name, *value;
    if (!PyDict_CheckExact(values))
        return PyErr_Format(PyExc_TypeError, "expected a dict");
    if (begin_write(self, &operation) < 0)
        return NULL;
    Encoder encoder = {.operation = &operation};
    int status = 0;
    for (Py_ssize_t position = 0; status == 0 && PyDict_Next(values, &position, &name, &value);)
        status = name_put(&encoder, name, value);
    encoder_clear(&encoder);
    return none_unless_failed(end_write(&operation, status));
}

Py_ssize_t names_length(Store *self)
{
    Operation operation;
    size_t count;
    if (begin_read(self, &operation) < 0)
        return -1;
    int status = check(eh_name_count(operation.txn, &count));
    end_read(&operation);
    return status < 0 ? -1 : (Py_ssize_t)count;
}

PyObject *names_next(Store *self, PyObject *args)
{
    PyObject *previous;
    int with_value;
    if (!PyArg_ParseTuple(args, "Op:_next", &previous, &with_value))
        return NULL;
    eh_name name = {0};
    if (previous != Py_None) {
        Text text;
        if (name_open(previous, &text) < 0)
            return NULL;
        name.size = text.size < EH_NAME_MAX ? text.size : EH_NAME_MAX;
        memcpy(name.text, text.data, name.size);
        text_close(&text);
    }
    Operation operation;
    if (begin_read(self, &operation) < 0)
        return NULL;
    int status = stepped(eh_next_name(operation.txn, "", &name));
    PyObject *entry = NULL;
    if (status > 0) {
        PyObject *value = decode(&operation, with_value ? name.value : EH_NONE);
        entry = value ? Py_BuildValue("(NN)", name_to_str(name.text, name.size), value) : NULL;
    }
    end_read(&operation);
    return status == 0 ? Py_NewRef(Py_None) : entry;
}
