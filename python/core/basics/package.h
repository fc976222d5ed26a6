/*
 * everheap._core: the primitives under the Python package, and the paths that must be fast.
 *
 * Functions report failure as CPython's do: they set an exception and return NULL, -1, or the
 * reference 0. All state is guarded by the GIL.
 */
#ifndef PYTHON_BASICS_PACKAGE_H
#define PYTHON_BASICS_PACKAGE_H

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include <everheap.h>

/* What the extension needs of the package, which hands it over once with _core.bind(). */
typedef struct Package {
    PyObject *error;
    PyObject *busy_error;
    PyObject *closed_error;
    PyObject *corrupt_error;
    PyObject *full_error;
    PyObject *read_only_error;
    PyObject *stale_error;
    PyObject *dict_class;
    PyObject *list_class;
    PyObject *set_class;
    PyObject *weakref_class;
    PyObject *view_class;   /* (type name) -> the class of views of that type's instances */
    PyObject *plan;         /* (class, as key) -> how to store its instances */
    PyObject *revive;       /* (tagged tuple, detaching) -> the value that it stands for */
    PyObject *blank;        /* (view) -> an empty plain object of the same kind */
    PyObject *current_task; /* () -> a weak reference to the running asyncio task, or None */
    PyObject *ties;         /* thread-local: what the running methods have stored */
    PyObject *method;       /* (function) -> the same, as a method of views */
    PyObject *cached_property_class;
    PyObject *read_cached; /* (cached_property, view) -> its value */
} Package;

extern Package package;

/* A tuple that starts with a tag, which is a stored type, stands for a value of some other type. */
typedef enum Tag {
    TAG_VALUE,  /* (tag, payload, kind, details...) */
    TAG_ALIAS,  /* (tag, equivalent, value): a key that hashes and compares as its equivalent */
    TAG_BUFFER, /* as a value, but the payload is bytes that are read without a copy */
    TAG_CUSTOM, /* as a value, but the payload goes, detached, to a user's function */
    TAG_COUNT
} Tag;

extern const char *const tag_names[TAG_COUNT];
extern PyObject *tags[TAG_COUNT];

/* Raises the library's last error. */
void *raise_last_error(void);

static inline int check(eh_status status)
{
    if (status == EH_OK)
        return 0;
    raise_last_error();
    return -1;
}

static inline eh_ref checked(eh_ref ref)
{
    if (!ref)
        raise_last_error();
    return ref;
}

/* For a call that may miss: 1 if it succeeded, 0 for EH_NOT_FOUND, or -1. */
static inline int found(bool succeeded)
{
    if (succeeded)
        return 1;
    if (eh_last_status() == EH_NOT_FOUND)
        return 0;
    raise_last_error();
    return -1;
}

/* For a step of a cursor: 1 if there was a result, 0 at the end, or -1. */
static inline int stepped(eh_status status)
{
    if (status == EH_END)
        return 0;
    return check(status) < 0 ? -1 : 1;
}

static inline PyObject *none_unless_failed(int status)
{
    return status < 0 ? NULL : Py_NewRef(Py_None);
}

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

#endif
