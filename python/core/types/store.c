#include "python/core/types/store.h"

#include "python/core/conversion/detach.h"
#include <errno.h>
#include <structmember.h>

#include "python/core/basics/method_calls.h"
#include "python/core/types/monitoring.h"
#include "python/core/types/names.h"
#include "python/core/views/view.h"

/* ---- Opening and closing --------------------------------------------------------------------- */

static PyObject *store_open(Store *self, PyObject *args)
{
    PyObject *path;
    int create, read_only, sync, auto_collect;
    if (self->handle)
        return PyErr_Format(PyExc_ValueError, "a Store is opened only once");
    if (!PyArg_ParseTuple(args, "O&pppp:open", PyUnicode_FSConverter, &path, &create, &read_only,
                          &sync, &auto_collect))
        return NULL;
    unsigned flags = (create ? EH_CREATE : 0) | (read_only ? EH_OPEN_READ_ONLY : 0) |
                     (sync ? 0 : EH_NO_SYNC) | (auto_collect ? 0 : EH_NO_AUTO_COLLECT);
    eh_store *handle = NULL;
    PyThreadState *thread = PyEval_SaveThread();
    eh_status status = eh_open(PyBytes_AS_STRING(path), flags, &handle);
    PyEval_RestoreThread(thread);
    if (status == EH_NOT_FOUND) {
        PyObject *message = PyUnicode_DecodeFSDefault(eh_last_message());
        PyObject *error = PyObject_CallFunction(PyExc_OSError, "iN", ENOENT, message);
        if (error)
            PyErr_SetObject(PyExc_FileNotFoundError, error);
        Py_XDECREF(error);
    } else if (check(status) == 0) {
        self->handle = handle;
        self->open = true;
        status = eh_keep_if(handle, view_wanted, self);
        check(status);
    }
    Py_DECREF(path);
    return status == EH_OK ? Py_NewRef(Py_None) : NULL;
}

static int close_files(Store *self)
{
    if (!self->open)
        return 0;
    self->open = false;
    bool pending = with_blocks_cut_short(self);
    PyThreadState *thread = PyEval_SaveThread();
    eh_status status = eh_close(self->handle);
    PyEval_RestoreThread(thread);
    if (check(status) < 0)
        return -1;
    return pending ? PyErr_WarnEx(package.lost_change_warning,
                                  "the store was closed while a write() block was open, perhaps in "
                                  "a suspended generator or task, so all changes made since it "
                                  "began were undone; let the block end first",
                                  3)
                   : 0;
}

static PyObject *store_review_watch(Store *self, PyObject *Py_UNUSED(ignored))
{
    return none_unless_failed(watch_review(&self->watch, (PyObject *)self, true));
}

static PyObject *store_close(Store *self, PyObject *Py_UNUSED(ignored))
{
    return none_unless_failed(close_files(self));
}

static void store_dealloc(Store *self)
{
    PyObject *error = take_exception();
    if (close_files(self) < 0)
        PyErr_WriteUnraisable((PyObject *)Py_TYPE(self));
    restore_exception(error);
    watch_clear(&self->watch);
    view_table_free(self);
    Py_XDECREF(self->identity);
    Py_XDECREF(self->failure);
    Py_TYPE(self)->tp_free(self);
}

/* ---- The store as a whole -------------------------------------------------------------------- */

static eh_status attempt_wait(eh_store *handle, double seconds, void *seen)
{
    return eh_wait(handle, *(unsigned long long *)seen, seconds);
}

static PyObject *store_wait(Store *self, PyObject *args)
{
    unsigned long long seen;
    double timeout;
    if (!PyArg_ParseTuple(args, "KO&:wait", &seen, convert_timeout, &timeout))
        return NULL;
    if (!self->open)
        return none_unless_failed(raise_closed(self));
    eh_status status = wait_for(attempt_wait, self, timeout, &seen);
    if (status == EH_OK || status == EH_BUSY)
        return PyBool_FromLong(status == EH_OK);
    return PyErr_Occurred() ? NULL : raise_last_error();
}

static PyObject *store_version(Store *self, void *Py_UNUSED(closure))
{
    Operation operation;
    if (begin_read(self, &operation) < 0)
        return NULL;
    uint64_t number = eh_commit_number(operation.txn);
    end_read(&operation);
    return PyLong_FromUnsignedLongLong(number);
}

/* The version that others see, whatever block the caller is in. */
static PyObject *store_latest_version(Store *self, PyObject *Py_UNUSED(ignored))
{
    eh_txn *txn = NULL;
    if ((self->open ? check(eh_read(self->handle, &txn)) : raise_closed(self)) < 0)
        return NULL;
    uint64_t number = eh_commit_number(txn);
    eh_abort(txn);
    return PyLong_FromUnsignedLongLong(number);
}

static PyObject *store_is_writing(Store *self, PyObject *Py_UNUSED(ignored))
{
    WithBlock *block;
    return with_block_find(self, &block) < 0 ? NULL : PyBool_FromLong(block && block->writable);
}

/* Hashes are keyed by a secret of the store, so any one of them tells it from other stores. */
static PyObject *store_fingerprint(Store *self, PyObject *Py_UNUSED(ignored))
{
    Operation operation;
    uint64_t hash;
    if (begin_read(self, &operation) < 0)
        return NULL;
    int status = check(eh_hash(operation.txn, eh_str(operation.txn, "fingerprint"), &hash));
    end_read(&operation);
    return status < 0 ? NULL : PyLong_FromUnsignedLongLong(hash);
}

/* Lets Ctrl-C stop long work. `thread` is the state of one that has released the GIL, or NULL. */
static bool heed_signals(void *thread, const char *Py_UNUSED(stage), uint64_t Py_UNUSED(done),
                         uint64_t Py_UNUSED(total))
{
    if (thread)
        PyEval_RestoreThread(thread);
    bool go_on = !PyErr_Occurred() && PyErr_CheckSignals() == 0;
    if (thread)
        PyEval_SaveThread();
    return go_on;
}

static PyObject *store_collect(Store *self, PyObject *args)
{
    int generation;
    Operation operation;
    eh_collection result = {0};
    if (!PyArg_ParseTuple(args, "i:collect", &generation) || begin_write(self, &operation) < 0)
        return NULL;
    int status = operation_monopolize(&operation, "collect()");
    if (status == 0)
        status = check(
            eh_collect(operation.txn, generation, 0, &(eh_progress){heed_signals, NULL}, &result));
    if (end_write(&operation, status) < 0 || status < 0)
        return NULL;
    return PyLong_FromUnsignedLongLong(result.collected);
}

static PyObject *store_copy_to(Store *self, PyObject *destination)
{
    PyObject *path;
    Operation operation;
    if (ties_flush() < 0 || !PyUnicode_FSConverter(destination, &path))
        return NULL;
    int status = begin_read(self, &operation);
    if (status == 0) {
        status = operation_monopolize(&operation, "copy_to()");
        if (status == 0 && !operation.snapshot) {
            PyErr_SetString(package.error, "copy_to() copies what has been committed, so call it "
                                           "before or after write(), not inside");
            status = -1;
        }
        if (status == 0) {
            PyThreadState *thread = PyEval_SaveThread();
            eh_status copied = eh_copy(operation.txn, PyBytes_AS_STRING(path),
                                       &(eh_progress){heed_signals, thread});
            PyEval_RestoreThread(thread);
            status = check(copied);
        }
        end_read(&operation);
    }
    Py_DECREF(path);
    return none_unless_failed(status);
}

static PyMappingMethods as_mapping = {
    .mp_length = (lenfunc)names_length,
    .mp_subscript = (binaryfunc)names_subscript,
    .mp_ass_subscript = (objobjargproc)names_assign,
};

static PySequenceMethods as_sequence = {.sq_contains = (objobjproc)names_contains};

static PyMethodDef methods[] = {
    {"_open", METHOD(store_open), METH_VARARGS, NULL},
    {"_close", METHOD(store_close), METH_NOARGS, NULL},
    {"_review_watch", METHOD(store_review_watch), METH_NOARGS, NULL},
    {"_wait", METHOD(store_wait), METH_VARARGS, NULL},
    {"_latest_version", METHOD(store_latest_version), METH_NOARGS, NULL},
    {"_is_writing", METHOD(store_is_writing), METH_NOARGS, NULL},
    {"_stats", METHOD(monitoring_stats), METH_NOARGS, NULL},
    {"_checkpoint", METHOD(monitoring_checkpoint), METH_NOARGS, NULL},
    {"_detach", METHOD(detach_named), METH_VARARGS, NULL},
    {"_put_all", METHOD(names_put_all), METH_O, NULL},
    {"_next", METHOD(names_next), METH_VARARGS, NULL},
    {"_fingerprint", METHOD(store_fingerprint), METH_NOARGS, NULL},
    {"_collect", METHOD(store_collect), METH_VARARGS, NULL},
    {"_copy_to", METHOD(store_copy_to), METH_O, NULL},
    {NULL, NULL, 0, NULL},
};

static PyMemberDef members[] = {
    {"_is_open", T_BOOL, offsetof(Store, open), READONLY, NULL},
    {"_identity", T_OBJECT, offsetof(Store, identity), 0, NULL},
    {"_failure", T_OBJECT, offsetof(Store, failure), 0, NULL},
    {NULL, 0, 0, 0, NULL},
};

static PyGetSetDef properties[] = {
    {"version", (getter)store_version, NULL, "The number of commits so far.", NULL},
    {NULL, NULL, NULL, NULL, NULL},
};

PyTypeObject StoreType = {
    TYPE_HEAD,
    .tp_name = "everheap._core.Store",
    .tp_basicsize = sizeof(Store),
    .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE,
    .tp_new = PyType_GenericNew,
    .tp_dealloc = (destructor)store_dealloc,
    .tp_as_mapping = &as_mapping,
    .tp_as_sequence = &as_sequence,
    .tp_methods = methods,
    .tp_members = members,
    .tp_getset = properties,
};
