#include "python/core/conversion/originals.h"

#include "python/core/basics/method_calls.h"
#include "python/core/conversion/decode.h"

int original_find(Encoder *encoder, PyObject *object, eh_ref *copy)
{
    if (!ties_in_use())
        return 0;
    Operation *operation = encoder->operation;
    PyObject *view = PyObject_CallMethod(package.ties, "find", "OOi", object, operation->store,
                                         !encoder->looking_up);
    int status = view ? is_view(view) : -1;
    if (status > 0 && !(*copy = eh_resolve(operation->txn, ((View *)view)->handle)))
        status = eh_last_status() == EH_STALE ? 0 : check(eh_last_status());
    Py_XDECREF(view);
    return status;
}

static int tie_later(Encoder *encoder, PyObject *object, eh_ref copy)
{
    if (!encoder->copies && !(encoder->copies = PyList_New(0)))
        return -1;
    PyObject *view = decode(encoder->operation, copy);
    int status = view ? PyList_Append(encoder->copies, object) : -1;
    if (status == 0)
        status = PyList_Append(encoder->copies, view);
    Py_XDECREF(view);
    return status;
}

/* A key that could lead to a view is not kept, since the store would then hold itself open. */
static PyObject *harmless(PyObject *key)
{
    return key && !PyObject_IS_GC(key) ? key : NULL;
}

int original_note(Encoder *encoder, PyObject *object, eh_ref copy, bool empty, PyObject *key)
{
    if (current_call())
        return tie_later(encoder, object, copy);
    if (!empty) {
        watch_stored_again(&encoder->operation->store->watch, object);
        return 0;
    }
    if (encoder->empties.count == WATCHED_MAX / 2)
        return 0;
    Watched watched = {.original = object, .key = harmless(key)};
    if (check(eh_handle_of(encoder->operation->txn, copy, &watched.copy)) < 0)
        return -1;
    return watch_append(&encoder->empties, &watched);
}

static int watch_empties(Encoder *encoder, eh_ref root, PyObject *step)
{
    Operation *operation = encoder->operation;
    Watched watched = {.step = harmless(step), .site = caller_site()};
    if (operation->subject)
        watched.owner = operation->subject->handle;
    int status = check(eh_handle_of(operation->txn, root, &watched.root));
    for (size_t i = 0; status == 0 && i < encoder->empties.count; i++) {
        watched.original = encoder->empties.items[i].original;
        watched.key = encoder->empties.items[i].key;
        watched.copy = encoder->empties.items[i].copy;
        status = watch_add(&operation->store->watch, &watched);
    }
    Py_XDECREF(watched.site.code);
    watch_clear(&encoder->empties);
    return status;
}

int originals_finish(Encoder *encoder, eh_ref root, PyObject *step)
{
    if (encoder->empties.count)
        return watch_empties(encoder, root, step);
    Call *call = encoder->copies ? current_call() : NULL;
    int status = call ? ties_add(call, encoder->copies) : 0;
    Py_CLEAR(encoder->copies);
    return status;
}
