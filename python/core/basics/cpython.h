/*
 * Python's header, and small helpers for its interface.
 *
 * Throughout the extension, functions report failure as CPython's do: they set an exception and
 * return NULL, -1, or the reference 0. All state is guarded by the GIL.
 */
#pragma once

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#ifdef Py_GIL_DISABLED
#error "Everheap needs the GIL, which a free-threaded Python lacks."
#endif

#include <everheap.h>

static inline PyObject *none_unless_failed(int status)
{
    return status < 0 ? NULL : Py_NewRef(Py_None);
}

/* Drops the result of a call that is made for its effect. */
static inline int status_of(PyObject *result)
{
    Py_XDECREF(result);
    return result ? 0 : -1;
}

static inline PyObject *handle_to_python(eh_handle handle)
{
    return Py_BuildValue("(KK)", (unsigned long long)handle.ref, (unsigned long long)handle.stamp);
}

/* For dicts whose keys are references. The result is borrowed, or NULL with or without an
 * exception. */
PyObject *get_by_ref(PyObject *dict, eh_ref ref);
int set_by_ref(PyObject *dict, eh_ref ref, PyObject *value);

/* For calling Python while an exception is on its way. One that arises meanwhile takes its place,
 * as in a `finally` clause. */
PyObject *take_exception(void);
void restore_exception(PyObject *error);

void raise_key_error(PyObject *key);

/* Returns `array` with room for more than `*capacity` items, or NULL with `array` untouched. */
void *grow_array(void *array, size_t *capacity, size_t item_size);

/* A str as UTF-8, lone surrogates included. */
typedef struct Text {
    const char *data;
    size_t size;
    PyObject *owner; /* of the bytes, if they had to be made */
} Text;

int text_encode(PyObject *str, Text *text);

static inline int text_open(PyObject *str, Text *text)
{
    if (!PyUnicode_IS_COMPACT_ASCII(str))
        return text_encode(str, text);
    *text = (Text){PyUnicode_DATA(str), (size_t)PyUnicode_GET_LENGTH(str), NULL};
    return 0;
}

static inline void text_close(Text *text)
{
    Py_XDECREF(text->owner);
}

#define METHOD(function) ((PyCFunction)(void (*)(void))(function))

/* The head of a static type, in a form that can be followed by a comma. */
#define TYPE_HEAD .ob_base = {.ob_base = {.ob_refcnt = 1}}
