/*
 * All that the extension takes from CPython beyond what its manual promises. The package's share is
 * in _internals.py. Each thing here has a test in tests/python/test_internals.py, which fails on a
 * version where it has changed; another test there keeps such uses out of the other files.
 */
#pragma once

#include "python/core/basics/cpython.h"

/* ---- Counts of references -------------------------------------------------------------------- */

/* Each container and attribute that holds the object counts once, and so does the variable that
 * first got it. */
static inline Py_ssize_t references_to(PyObject *object)
{
    return Py_REFCNT(object);
}

/* Whether an argument with one reference may yet belong to a variable. From Python 3.14, passing a
 * variable's value need not add to its count. */
static inline bool may_be_borrowed(PyObject *argument)
{
#if PY_VERSION_HEX >= 0x030E0000
    return !PyUnstable_Object_IsUniqueReferencedTemporary(argument);
#else
    (void)argument;
    return false;
#endif
}

/* ---- Threads --------------------------------------------------------------------------------- */

/* PyThreadState_GetID, without the call. */
static inline uint64_t thread_id(const PyThreadState *thread)
{
    return thread->id;
}

/* Changes whenever the thread enters or leaves a context, as it does for each task or greenlet. */
static inline uint64_t context_version(const PyThreadState *thread)
{
    return thread->context_ver;
}

/* ---- Classes --------------------------------------------------------------------------------- */

/* What an instance would find in its class, unbound. Borrowed, or NULL without an exception. */
static inline PyObject *class_lookup(PyTypeObject *class, PyObject *name)
{
    return _PyType_Lookup(class, name);
}

/* Borrowed. */
static inline PyObject *slot_name(PyObject *descriptor)
{
    return PyDescr_NAME(descriptor);
}

/* These three change a class that a class statement has made. */

/* What compiled code calls it in messages. The text must outlive the class. */
static inline void class_set_label(PyTypeObject *class, const char *text)
{
    class->tp_name = text;
}

/* PySequence_Check then says no, though it has __getitem__. */
static inline void class_deny_sequence(PyTypeObject *class)
{
    class->tp_as_sequence->sq_item = NULL;
}

/* It replaces the one that calls __del__ and may put the work off. It may keep an instance's
 * memory, for PyObject_Init to make another of any class with the same layout. */
static inline void class_set_destructor(PyTypeObject *class, destructor function)
{
    class->tp_dealloc = function;
}

/* ---- Containers ------------------------------------------------------------------------------ */

/* Of a dict, set, list or deque, whatever a subclass says. A deque keeps it where a list does. */
static inline Py_ssize_t container_length(PyObject *container)
{
    return PyDict_Check(container)  ? PyDict_GET_SIZE(container)
           : PySet_Check(container) ? PySet_GET_SIZE(container)
                                    : Py_SIZE(container);
}

/* A number that no other state of any dict has had. It is 0 for what is no dict, and always from
 * Python 3.14. */
uint64_t dict_version(PyObject *object);

/* Gives a frozenset other members, and forgets its hash. Only for one that is still being made. */
int frozenset_refill(PyObject *frozenset, PyObject *members);

#define TUPLES_KEEP_HASHES (PY_VERSION_HEX >= 0x030E0000)

static inline void tuple_forget_hash(PyObject *tuple)
{
#if TUPLES_KEEP_HASHES
    ((PyTupleObject *)tuple)->ob_hash = -1;
#else
    (void)tuple;
#endif
}

/* ---- Code ------------------------------------------------------------------------------------ */

/* Borrowed. */
static inline PyObject *code_file_name(PyCodeObject *code)
{
    return code->co_filename;
}
