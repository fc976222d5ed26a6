/*
 * Originals that were empty when they were stored. A program that fills one has probably taken it
 * for the stored object. Each is watched until nothing else holds it, or the store closes. The
 * package's _lost_changes.py then decides whether to warn.
 */
#pragma once

#include "python/core/basics/errors.h"

enum { WATCHED_MAX = 100000 };

/* Where in the program an assignment stands. */
typedef struct Site {
    PyObject *code; /* NULL if no Python code asked for it */
    int offset;
} Site;

typedef struct Watched {
    PyObject *original;
    PyObject *key;  /* under which it lies in the value that was assigned, or NULL */
    eh_handle copy; /* null once it is known to be meant as one */
    /* The assignment was of `root`, to the `step` of `owner`. Either of those two may be null. */
    eh_handle root, owner;
    PyObject *step;
    Site site;
} Watched;

typedef struct Watch {
    Watched *items;
    size_t count, capacity;
    size_t writes; /* since the last review */
} Watch;

/* The innermost place outside the package. The reference is new. */
Site caller_site(void);
PyObject *site_to_python(Site site);

/* These take references of their own. The second also drops what need not, or cannot, be kept. */
int watch_append(Watch *watch, const Watched *watched);
int watch_add(Watch *watch, const Watched *watched);
void watch_clear(Watch *watch);

/* An original that a loop stores again and again, as it fills, is meant to be copied. */
void watch_stored_again(Watch *watch, PyObject *original);

/* Reports what nothing else holds, or else everything, and stops watching that. */
int watch_review(Watch *watch, PyObject *store, bool everything);

/* Before each write: reviews as often as takes constant time a write. */
static inline int watch_tick(Watch *watch, PyObject *store)
{
    return watch->count && ++watch->writes >= watch->count ? watch_review(watch, store, false) : 0;
}

/* Of what can be stored and changed, all but the instances of other classes. */
static inline bool is_container(PyObject *object)
{
    return PyList_Check(object) || PyDict_Check(object) || PySet_Check(object) ||
           PyObject_TypeCheck(object, (PyTypeObject *)package.deque_class);
}
