#include "python/core/conversion/detach.h"

#include "python/core/basics/method_calls.h"
#include "python/core/conversion/late_tables.h"
#include "python/core/conversion/rebuild.h"

enum { SIGNAL_CHECK_INTERVAL = 1 << 11 };

static int fill_all(Rebuilder *rebuilder)
{
    Filler *filler = &rebuilder->filler;
    for (size_t i = 0; i < filler->count; i++) {
        Unfilled next = filler->queue[i];
        if (i % SIGNAL_CHECK_INTERVAL == 0 && PyErr_CheckSignals() < 0)
            return -1;
        if ((next.by_package ? rebuilder_complete(rebuilder, next.ref) : filler_fill(filler, i)) <
            0)
            return -1;
    }
    return filler->decoder.late_tables ? late_tables_fill(filler->decoder.late_tables) : 0;
}

/* `memo` is a dict, or NULL. */
static Rebuilder rebuilder_for(Operation *operation, Use use, PyObject *memo)
{
    return (Rebuilder){
        .filler.decoder = {
            .operation = operation,
            .make_mutable = rebuilder_make,
            .copy = detach_alone,
            .memo = Py_XNewRef(memo),
            .use = use,
            .strings = memo ? PyMem_Calloc(STRINGS_CACHED, sizeof(CachedString)) : NULL,
        }};
}

static PyObject *run(Rebuilder *rebuilder, eh_ref ref)
{
    Decoder *decoder = &rebuilder->filler.decoder;
    if (operation_share(decoder->operation) < 0 ||
        Py_EnterRecursiveCall(" while reading a value that has decode="))
        return NULL;
    PyObject *result = decoder_convert(decoder, ref);
    if (result && fill_all(rebuilder) < 0)
        Py_CLEAR(result);
    Py_LeaveRecursiveCall();
    return result;
}

static void release(Rebuilder *rebuilder)
{
    Decoder *decoder = &rebuilder->filler.decoder;
    for (size_t i = 0; decoder->strings && i < STRINGS_CACHED; i++)
        Py_XDECREF(decoder->strings[i].str);
    PyMem_Free(decoder->strings);
    Py_XDECREF(decoder->memo);
    Py_XDECREF(decoder->late_tables);
    rebuilder_clear(rebuilder);
}

/* ---- Entry points ---------------------------------------------------------------------------- */

static PyObject *detach(Operation *operation, eh_ref ref, PyObject *memo)
{
    Rebuilder rebuilder = rebuilder_for(operation, USE_DETACH, memo);
    PyObject *result = run(&rebuilder, ref);
    release(&rebuilder);
    return result;
}

PyObject *detach_alone(Operation *operation, eh_ref ref)
{
    return detach(operation, ref, NULL);
}

/* Borrowed. */
static PyObject *memo_for(const Operation *operation, PyObject *memos)
{
    PyObject *key = Py_BuildValue("(NK)", PyLong_FromVoidPtr(operation->store),
                                  (unsigned long long)operation->snapshot);
    PyObject *empty = key ? PyDict_New() : NULL;
    PyObject *memo = empty ? PyDict_SetDefault(memos, key, empty) : NULL;
    Py_XDECREF(empty);
    Py_XDECREF(key);
    return memo;
}

PyObject *detach_view(View *view, PyObject *memos)
{
    Operation operation;
    if (ties_flush() < 0 || !view_read(view, &operation))
        return NULL;
    PyObject *memo = memo_for(&operation, memos);
    PyObject *result = memo ? detach(&operation, view->handle.ref, memo) : NULL;
    end_read(&operation);
    return result;
}

static PyObject *module_detach(PyObject *Py_UNUSED(module), PyObject *args)
{
    View *view;
    PyObject *memos;
    if (!PyArg_ParseTuple(args, "O!O!:detach", &ViewType, &view, &PyDict_Type, &memos))
        return NULL;
    return detach_view(view, memos);
}

PyObject *detach_named(Store *store, PyObject *args)
{
    PyObject *name, *memos, *result = NULL;
    Operation operation;
    Text text;
    if (!PyArg_ParseTuple(args, "UO!:_detach", &name, &PyDict_Type, &memos) ||
        text_open(name, &text) < 0)
        return NULL;
    if (begin_read(store, &operation) == 0) {
        eh_ref ref = checked(eh_name_get_n(operation.txn, text.data, text.size));
        PyObject *memo = ref ? memo_for(&operation, memos) : NULL;
        result = memo ? detach(&operation, ref, memo) : NULL;
        end_read(&operation);
    }
    text_close(&text);
    return result;
}

/* The copies that detach(view, memos) would start from, by offset. */
static PyObject *detached_so_far(PyObject *Py_UNUSED(module), PyObject *args)
{
    View *view;
    PyObject *memos;
    Operation operation;
    if (!PyArg_ParseTuple(args, "O!O!:detached_so_far", &ViewType, &view, &PyDict_Type, &memos) ||
        !view_read(view, &operation))
        return NULL;
    PyObject *memo = Py_XNewRef(memo_for(&operation, memos));
    end_read(&operation);
    return memo;
}

/* rebuild(view, recall, made) gives the copy of a reduced object, or else the view. The last two
 * are as in Rebuilder. */
static PyObject *module_rebuild(PyObject *Py_UNUSED(module), PyObject *args)
{
    View *view;
    PyObject *recall, *made, *result = NULL;
    Operation operation;
    if (!PyArg_ParseTuple(args, "O!OO!:rebuild", &ViewType, &view, &recall, &PyList_Type, &made) ||
        !view_read(view, &operation))
        return NULL;
    PyObject *memo = operation_share(&operation) < 0 ? NULL : PyDict_New();
    Rebuilder rebuilder = rebuilder_for(&operation, USE_REBUILD, memo);
    rebuilder.recall = recall;
    rebuilder.made = made;
    int approved = memo ? rebuilder_approves(&rebuilder, view->handle.ref) : -1;
    if (approved >= 0)
        result = approved ? run(&rebuilder, view->handle.ref) : Py_NewRef(view);
    release(&rebuilder);
    Py_XDECREF(memo);
    end_read(&operation);
    return result;
}

PyMethodDef detach_functions[] = {
    {"detach", module_detach, METH_VARARGS, NULL},
    {"rebuild", module_rebuild, METH_VARARGS, NULL},
    {"detached_so_far", detached_so_far, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};
