/*
 * Whether a method of a view is running. While one is, what it stores is tied to its copy: the
 * package's _scope.py keeps the ties, and _ties.py says why.
 *
 * A Call is one stretch of running: an outermost method, or one step of a generator or coroutine.
 * It is found through a context variable, so each greenlet has its own. Its ties are in a Scope,
 * which is made when first needed, and lasts from one step to the next.
 */
#pragma once

#include "python/core/basics/package.h"

typedef struct Call Call;

extern PyTypeObject ScopeType;
extern PyMethodDef method_call_functions[];

int method_calls_prepare(void);

/* Counts the calls of all threads, so that a program that is in none pays one test. */
extern size_t calls_running;

/* The innermost that is running here, or NULL. Borrowed. */
Call *find_call(void);

static inline Call *current_call(void)
{
    return calls_running ? find_call() : NULL;
}

/* Whether a running method has anything tied. */
bool calls_have_ties(const Call *call);

static inline bool ties_in_use(void)
{
    return calls_running && calls_have_ties(find_call());
}

/* Calls `function` as a method of views. */
PyObject *method_call(PyObject *function, PyObject *const *args, size_t count, PyObject *names);

/* `pairs` is a list of plain object, view, plain object... of one assignment. */
int ties_add(Call *call, PyObject *pairs);

/* Stores what the running methods have done to their originals. */
int ties_flush(void);

/* Does what was put off until the end of a change: before it commits, or in a user's block. */
int ties_catch_up(bool committing);
