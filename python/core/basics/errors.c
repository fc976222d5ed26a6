#include "python/core/basics/errors.h"

#include <errno.h>

static const char STALE[] =
    "this view's object was freed, rolled back, or made after this snapshot; take the view and use "
    "it inside one 'with store.read():', or keep a copy with everheap.detach";

static PyObject *exception_for(eh_status status)
{
    switch (status) {
    case EH_TYPE:
        return PyExc_TypeError;
    case EH_RANGE:
        return PyExc_ValueError;
    case EH_NO_MEMORY:
        return PyExc_MemoryError;
    case EH_EXISTS:
        return PyExc_FileExistsError;
    case EH_READ_ONLY:
        return package.read_only_error;
    case EH_CLOSED:
        return package.closed_error;
    case EH_STALE:
        return package.stale_error;
    case EH_BUSY:
        return package.busy_error;
    case EH_FULL:
        return package.full_error;
    case EH_CORRUPT:
        return package.corrupt_error;
    default:
        return package.error;
    }
}

void *raise_last_error(void)
{
    int code = errno;
    eh_status status = eh_last_status();
    if (status == EH_INTERRUPTED && PyErr_Occurred())
        return NULL; /* a signal handler raised, and so stopped the work */
    const char *text = status == EH_STALE ? STALE : eh_last_message();
    PyObject *message = PyUnicode_DecodeUTF8(text, (Py_ssize_t)strlen(text), "backslashreplace");
    if (!message)
        return NULL;
    if (status == EH_IO) {
        Py_SETREF(message, Py_BuildValue("(iO)", code, message));
        if (!message)
            return NULL;
    }
    PyErr_SetObject(status == EH_IO ? PyExc_OSError : exception_for(status), message);
    Py_DECREF(message);
    return NULL;
}
