#include "python/core/basics/method_calls.h"

#include <structmember.h>

typedef struct Scope {
    PyObject ob_base;
    int running; /* calls */
    bool tied;   /* it may have ties */
    bool due;    /* it has put something off */
} Scope;

struct Call {
    PyObject ob_base;
    Scope *scope;
    Call *outer; /* owned while it runs */
    uint64_t thread;
    bool running; /* a task inherits the context variable, and may outlive the call */
};

size_t calls_running;
static PyObject *innermost;
static uint64_t ties_made;

static PyMemberDef scope_members[] = {
    {"running", T_INT, offsetof(Scope, running), 0, NULL},
    {"tied", T_BOOL, offsetof(Scope, tied), 0, NULL},
    {"due", T_BOOL, offsetof(Scope, due), 0, NULL},
    {NULL, 0, 0, 0, NULL},
};

PyTypeObject ScopeType = {
    TYPE_HEAD,
    .tp_name = "everheap._core.Scope",
    .tp_basicsize = sizeof(Scope),
    .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE,
    .tp_new = PyType_GenericNew,
    .tp_members = scope_members,
};

/* It lets go of all that it holds when it ends. */
static PyTypeObject CallType = {
    TYPE_HEAD,
    .tp_name = "everheap._core.Call",
    .tp_basicsize = sizeof(Call),
    .tp_flags = Py_TPFLAGS_DEFAULT,
};

int method_calls_prepare(void)
{
    if (!innermost)
        innermost = PyContextVar_New("everheap.call", NULL);
    return innermost ? PyType_Ready(&CallType) : -1;
}

Call *find_call(void)
{
    PyObject *value = NULL;
    PyContextVar_Get(innermost, NULL, &value);
    Py_XDECREF(value); /* the context holds it */
    Call *call = (Call *)value;
    return call && call->running && call->thread == thread_id(PyThreadState_Get()) ? call : NULL;
}

bool calls_have_ties(const Call *call)
{
    while (call && !(call->scope && call->scope->tied))
        call = call->outer;
    return call != NULL;
}

static Scope *scope_of(Call *call)
{
    if (!call->scope && (call->scope = (Scope *)PyObject_CallMethod(package.ties, "Scope", NULL)))
        call->scope->running = 1;
    return call->scope;
}

/* ---- Running --------------------------------------------------------------------------------- */

/* `token` is for the end. */
static Call *begin(Scope *scope, Call *outer, PyObject **token)
{
    Call *call = (Call *)PyType_GenericAlloc(&CallType, 0);
    if (!call || !(*token = PyContextVar_Set(innermost, (PyObject *)call))) {
        Py_XDECREF(call);
        return NULL;
    }
    call->scope = (Scope *)Py_XNewRef(scope);
    call->outer = (Call *)Py_XNewRef(outer);
    call->thread = thread_id(PyThreadState_Get());
    call->running = true;
    calls_running++;
    if (scope)
        scope->running++;
    return call;
}

static PyObject *end(Call *call, PyObject *token, PyObject *result)
{
    if (call->scope && call->running)
        call->scope->running--;
    call->running = false;
    Py_CLEAR(call->outer);
    calls_running--;
    if (PyContextVar_Reset(innermost, token) < 0)
        Py_CLEAR(result);
    Py_DECREF(token);
    Py_CLEAR(call->scope);
    Py_DECREF(call);
    return result;
}

/* Has the scope store what has changed. The result goes in a list, as its only holder, and the
 * scope may replace it. */
static PyObject *settle(Scope *scope, const char *how, PyObject *detail, PyObject *result)
{
    PyObject *error = result ? NULL : take_exception();
    PyObject *box = detail ? Py_BuildValue("[O]", result ? result : Py_None) : NULL;
    Py_XDECREF(result);
    result = NULL;
    if (box &&
        status_of(PyObject_CallMethod((PyObject *)scope, how, "OOO", detail, box,
                                      error ? error : Py_None)) == 0 &&
        !error)
        result = Py_NewRef(PyList_GET_ITEM(box, 0));
    Py_XDECREF(box);
    Py_XDECREF(detail);
    restore_exception(error);
    return result;
}

static bool runs_later(PyObject *result)
{
    return PyGen_CheckExact(result) || PyCoro_CheckExact(result) || PyAsyncGen_CheckExact(result) ||
           PyObject_TypeCheck(result, (PyTypeObject *)package.generator_context_class);
}

/* By id, how many references each of the first arguments came with. */
static PyObject *describe_given(PyObject *const *args, const Py_ssize_t *references, size_t count)
{
    PyObject *given = PyDict_New();
    for (size_t i = 0; given && i < count; i++) {
        PyObject *id = PyLong_FromVoidPtr(args[i]), *number = PyLong_FromSsize_t(references[i]);
        if (!id || !number || PyDict_SetItem(given, id, number) < 0)
            Py_CLEAR(given);
        Py_XDECREF(id);
        Py_XDECREF(number);
    }
    return given;
}

static PyObject *run(Call *call, PyObject *function, PyObject *const *args, size_t count,
                     PyObject *names)
{
    PyObject *result = PyObject_Vectorcall(function, args, count, names);
    if (!result || !call->running || references_to(result) > 1 || !runs_later(result))
        return result;
    Scope *scope = scope_of(call);
    Py_SETREF(result,
              scope ? PyObject_CallFunctionObjArgs(package.resumable, result, scope, NULL) : NULL);
    return result;
}

static PyObject *run_inner(Call *call, PyObject *function, PyObject *const *args, size_t count,
                           PyObject *names)
{
    uint64_t first = ties_made;
    Py_INCREF(call); /* a greenlet that shares the context may end it meanwhile */
    PyObject *result = run(call, function, args, count, names);
    if (call->running && call->scope && ties_made != first)
        result = settle(call->scope, "end_inner", PyLong_FromUnsignedLongLong(first), result);
    Py_DECREF(call);
    return result;
}

PyObject *method_call(PyObject *function, PyObject *const *args, size_t count, PyObject *names)
{
    PyObject *token;
    Call *call = current_call();
    if (call)
        return run_inner(call, function, args, count, names);
    if (!(call = begin(NULL, NULL, &token)))
        return NULL;
    Py_ssize_t references[16];
    size_t given = count + (names ? (size_t)PyTuple_GET_SIZE(names) : 0);
    given = Py_MIN(given, Py_ARRAY_LENGTH(references));
    for (size_t i = 0; i < given; i++)
        references[i] = references_to(args[i]);
    PyObject *result = run(call, function, args, count, names);
    if (call->running && call->scope) {
        PyObject *error = take_exception();
        PyObject *detail = describe_given(args, references, given);
        restore_exception(error);
        result = settle(call->scope, "leave", detail, result);
    }
    return end(call, token, result);
}

static PyObject *call_method(PyObject *Py_UNUSED(module), PyObject *const *args, Py_ssize_t count,
                             PyObject *names)
{
    if (count < 1)
        return PyErr_Format(PyExc_TypeError, "call_method() needs a function");
    return method_call(args[0], args + 1, (size_t)count - 1, names);
}

/* resume(scope, function, value): one step of what a method returned to be run later. */
static PyObject *resume(PyObject *Py_UNUSED(module), PyObject *const *args, Py_ssize_t count)
{
    if (count != 3 || !PyObject_TypeCheck(args[0], &ScopeType))
        return PyErr_Format(PyExc_TypeError, "resume() needs a scope, a function and a value");
    Scope *scope = (Scope *)args[0];
    Call *outer = current_call(), *within = outer;
    while (within && within->scope != scope)
        within = within->outer;
    PyObject *token, *result = NULL;
    Call *call = begin(scope, outer, &token);
    if (!call)
        return NULL;
    PyObject *value = within || !scope->tied
                          ? Py_NewRef(args[2])
                          : PyObject_CallMethod(args[0], "enter", "(O)", args[2]);
    if (value)
        result = PyObject_CallOneArg(args[1], value);
    Py_XDECREF(value);
    if (!within && scope->tied && call->running)
        result = settle(scope, "leave", Py_NewRef(Py_None), result);
    return end(call, token, result);
}

/* ---- Ties ------------------------------------------------------------------------------------ */

int ties_add(Call *call, PyObject *pairs)
{
    PyObject *scope = (PyObject *)scope_of(call);
    unsigned long long serial = ties_made++;
    return scope ? status_of(PyObject_CallMethod(scope, "add", "KO", serial, pairs)) : -1;
}

int ties_flush(void)
{
    return ties_in_use() ? status_of(PyObject_CallMethod(package.ties, "flush", NULL)) : 0;
}

int ties_catch_up(bool committing)
{
    int status = 0;
    for (Call *call = (Call *)Py_XNewRef(current_call()); call;) {
        if (call->scope && call->scope->due)
            status = status_of(
                PyObject_CallMethod((PyObject *)call->scope, "catch_up", "i", committing));
        Py_SETREF(call, status == 0 ? (Call *)Py_XNewRef(call->outer) : NULL);
    }
    return status;
}

/* Those that have ties, the innermost first. */
static PyObject *running_scopes(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(ignored))
{
    PyObject *scopes = PyList_New(0);
    for (Call *call = current_call(); scopes && call; call = call->outer)
        if (call->scope && call->scope->tied && PyList_Append(scopes, (PyObject *)call->scope) < 0)
            Py_CLEAR(scopes);
    return scopes;
}

static PyObject *current_scope(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(ignored))
{
    Call *call = current_call();
    return call ? Py_XNewRef(scope_of(call)) : Py_NewRef(Py_None);
}

static PyObject *forget_methods(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(ignored))
{
    for (Call *call = current_call(); call; call = call->outer)
        call->running = false;
    Py_RETURN_NONE;
}

PyMethodDef method_call_functions[] = {
    {"call_method", METHOD(call_method), METH_FASTCALL | METH_KEYWORDS, NULL},
    {"resume", METHOD(resume), METH_FASTCALL, NULL},
    {"running_scopes", running_scopes, METH_NOARGS, NULL},
    {"current_scope", current_scope, METH_NOARGS, NULL},
    {"forget_methods", forget_methods, METH_NOARGS, NULL},
    {NULL, NULL, 0, NULL},
};
