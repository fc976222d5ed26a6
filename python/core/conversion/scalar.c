#include "python/core/conversion/scalar.h"

static eh_ref store_int(eh_txn *txn, PyObject *object)
{
    int overflow;
    long long value = PyLong_AsLongLongAndOverflow(object, &overflow);
    if (!overflow)
        return checked(eh_int(txn, value));

    PyObject *magnitude = PyNumber_Absolute(object);
    PyObject *bits = magnitude ? PyObject_CallMethod(magnitude, "bit_length", NULL) : NULL;
    PyObject *bytes = NULL;
    if (bits)
        bytes = PyObject_CallMethod(magnitude, "to_bytes", "ns", (PyLong_AsSsize_t(bits) + 7) / 8,
                                    "little");
    eh_ref ref = 0;
    if (bytes)
        ref = checked(eh_bigint(txn, overflow < 0, PyBytes_AS_STRING(bytes),
                                (size_t)PyBytes_GET_SIZE(bytes)));
    Py_XDECREF(magnitude);
    Py_XDECREF(bits);
    Py_XDECREF(bytes);
    return ref;
}

static eh_ref store_str(eh_txn *txn, PyObject *object)
{
    Text text;
    if (text_open(object, &text) < 0)
        return 0;
    eh_ref ref = checked(eh_str_n(txn, text.data, text.size));
    text_close(&text);
    return ref;
}

eh_ref scalar_store_buffer(eh_txn *txn, PyObject *object)
{
    Py_buffer buffer;
    if (PyObject_GetBuffer(object, &buffer, PyBUF_ANY_CONTIGUOUS) < 0)
        return 0;
    eh_ref ref = checked(eh_bytes(txn, buffer.buf, (size_t)buffer.len));
    PyBuffer_Release(&buffer);
    return ref;
}

int scalar_store(eh_txn *txn, PyObject *object, eh_ref *ref)
{
    PyTypeObject *type = Py_TYPE(object);
    if (type == &PyUnicode_Type)
        *ref = store_str(txn, object);
    else if (type == &PyLong_Type)
        *ref = store_int(txn, object);
    else if (type == &PyFloat_Type)
        *ref = checked(eh_float(txn, PyFloat_AS_DOUBLE(object)));
    else if (type == &PyBool_Type)
        *ref = eh_bool(object == Py_True);
    else if (object == Py_None)
        *ref = EH_NONE;
    else if (type == &PyBytes_Type)
        *ref = scalar_store_buffer(txn, object);
    else if (type == &PyComplex_Type)
        *ref = checked(
            eh_complex(txn, PyComplex_RealAsDouble(object), PyComplex_ImagAsDouble(object)));
    else if (object == Py_Ellipsis)
        *ref = EH_ELLIPSIS;
    else if (object == Py_NotImplemented)
        *ref = EH_NOT_IMPLEMENTED;
    else
        return 0;
    return *ref ? 1 : -1;
}

static PyObject *load_bigint(eh_txn *txn, eh_ref ref)
{
    bool negative = false;
    size_t size = 0;
    eh_status status = eh_as_bigint(txn, ref, &negative, NULL, 0, &size);
    if (status != EH_RANGE && check(status) < 0)
        return NULL;
    PyObject *bytes = PyBytes_FromStringAndSize(NULL, (Py_ssize_t)size);
    PyObject *value = NULL;
    if (bytes &&
        check(eh_as_bigint(txn, ref, &negative, PyBytes_AS_STRING(bytes), size, &size)) == 0)
        value = PyObject_CallMethod((PyObject *)&PyLong_Type, "from_bytes", "Os", bytes, "little");
    Py_XDECREF(bytes);
    if (value && negative)
        Py_SETREF(value, PyNumber_Negative(value));
    return value;
}

static PyObject *load_int(eh_txn *txn, eh_ref ref)
{
    int64_t value = 0;
    eh_status status = eh_as_int(txn, ref, &value);
    if (status == EH_RANGE)
        return load_bigint(txn, ref);
    return check(status) < 0 ? NULL : PyLong_FromLongLong(value);
}

static PyObject *load_str(eh_txn *txn, eh_ref ref)
{
    size_t size = 0;
    const char *data = eh_as_str(txn, ref, &size);
    if (!data)
        return raise_last_error();
    PyObject *str = PyUnicode_DecodeUTF8(data, (Py_ssize_t)size, "surrogatepass");
    if (!str && PyErr_ExceptionMatches(PyExc_UnicodeDecodeError))
        PyErr_Format(package.corrupt_error, "the str at offset %llu is not UTF-8",
                     (unsigned long long)ref);
    return str;
}

static PyObject *load_bytes(eh_txn *txn, eh_ref ref)
{
    size_t size = 0;
    const char *data = eh_as_bytes(txn, ref, &size);
    return data ? PyBytes_FromStringAndSize(data, (Py_ssize_t)size) : raise_last_error();
}

PyObject *scalar_load(eh_txn *txn, eh_ref ref, eh_kind kind)
{
    double real = 0, imaginary = 0;
    switch (kind) {
    case EH_KIND_STR:
        return load_str(txn, ref);
    case EH_KIND_INT:
        return load_int(txn, ref);
    case EH_KIND_FLOAT:
        return check(eh_as_float(txn, ref, &real)) < 0 ? NULL : PyFloat_FromDouble(real);
    case EH_KIND_COMPLEX:
        if (check(eh_as_complex(txn, ref, &real, &imaginary)) < 0)
            return NULL;
        return PyComplex_FromDoubles(real, imaginary);
    case EH_KIND_BYTES:
        return load_bytes(txn, ref);
    case EH_KIND_BOOL:
        return PyBool_FromLong(ref == EH_TRUE);
    case EH_KIND_NONE:
        Py_RETURN_NONE;
    case EH_KIND_ELLIPSIS:
        return Py_NewRef(Py_Ellipsis);
    case EH_KIND_NOT_IMPLEMENTED:
        Py_RETURN_NOTIMPLEMENTED;
    default:
        return raise_last_error();
    }
}
