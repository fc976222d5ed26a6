/*
 * A view is a store and a handle. A stored object has at most one view in each open store, and
 * while it has one, this process's commits do not free it.
 *
 * Views are instances of Python classes derived from the types here. Those add no fields.
 */
#pragma once

#include "python/core/transactions/operation.h"

typedef struct View {
    PyObject ob_base;
    Store *store;
    eh_handle handle;
    eh_ref body;       /* what operations act on, as of `snapshot` */
    uint64_t snapshot; /* the one in which the handle was last found good, or 0 */
    struct View *next; /* in the store's table */
    PyObject *weak_references;
    /* NULL, or a dict of what the package keeps for as long as the view lasts: by handle, the
     * copies that were read through it; by name, attributes that could not be stored. */
    PyObject *belongings;
    PyObject *holder; /* NULL, or the view of a list that keeps a popped object alive */
    unsigned splices; /* how often items were inserted or removed through this view of a list */
    bool wrapped;     /* an instance whose body is its attribute WRAPPED_BODY, as a deque's is */
    bool kept;        /* the library keeps the object alive for this view */
    bool tied;        /* a method has stored the object, and may still have the original */
    bool adrift;      /* no name may reach it: it was popped, or read from what was */
} View;

#define WRAPPED_BODY "items"

extern PyTypeObject ViewType;

/* Makes a Python class fit for views. */
int view_adopt_class(PyObject *view_class);

/* Whether the class has been adopted. */
bool is_view(PyObject *object);

/* The class that gives a view its methods, or NULL. Borrowed. */
PyObject *view_registered_class(View *view);

/* The one view of a dict, list, set or weak reference. */
PyObject *view_of_container(Operation *operation, eh_ref ref, PyObject *view_class);

/* The one view of an instance or a type. */
PyObject *view_of_instance(Operation *operation, eh_ref ref);

/* Nothing is checked until the view is used. */
PyObject *view_of_handle(Store *store, eh_handle handle, PyObject *view_class);

/* Borrowed. It is made if need be. */
PyObject *view_belongings(View *view);

/* For a store that is being freed, and so has no views left. */
void view_table_free(Store *store);

/* The predicate for eh_keep_if. */
bool view_wanted(void *store, eh_handle handle);

/* For what is about to be popped: a view, or a tuple that may hold some. */
int view_note_popping(Operation *operation, PyObject *value);

/* Returns whether the use will surprise the copy's scope, or -1. */
int view_use_tied(View *view, bool writing);
eh_ref view_resolve(View *view, Operation *operation);

/* These begin an operation and return the view's body. On failure no operation is left open. */
static inline eh_ref view_read(View *view, Operation *operation)
{
    if ((view->tied && view_use_tied(view, false) < 0) || begin_read(view->store, operation) < 0)
        return 0;
    operation->subject = view;
    if (operation->snapshot && operation->snapshot == view->snapshot)
        return view->body;
    eh_ref body = view_resolve(view, operation);
    if (!body)
        end_read(operation);
    return body;
}

eh_ref view_write(View *view, Operation *operation);

Py_ssize_t view_length(View *view);
PyObject *view_clear(View *view, PyObject *ignored);
