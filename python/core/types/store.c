#include "python/core/types/store.h"

#include <errno.h>
#include <structmember.h>

#include "python/core/conversion/decode.h"
#include "python/core/conversion/encode.h"

/* ---- Opening and closing --------------------------------------------------------------------- */

static PyObject *store_open(Store *self, PyObject *args)
{
    PyObject *path;
    int create, read_only, sync;
    if (self->handle)
        return PyErr_Format(PyExc_ValueError, "a Store is opened only once");
    if (!PyArg_ParseTuple(args, "O&ppp:open", PyUnicode_FSConverter, &path, &create, &read_only,
                          &sync))
        return NULL;
    unsigned flags =
        (create ? EH_CREATE : 0) | (read_only ? EH_OPEN_READ_ONLY : 0) | (sync ? 0 : EH_NO_SYNC);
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
    with_blocks_cut_short(self);
    PyThreadState *thread = PyEval_SaveThread();
    eh_status status = eh_close(self->handle);
    PyEval_RestoreThread(thread);
    return check(status);
}

static PyObject *store_close(Store *self, PyObject *Py_UNUSED(ignored))
{
    return none_unless_failed(close_files(self));
}

static void store_dealloc(Store *self)
{
    PyObject *type, *value, *traceback;
    PyErr_Fetch(&type, &value, &traceback);
    if (close_files(self) < 0)
        PyErr_WriteUnraisable((PyObject *)Py_TYPE(self));
    PyErr_Restore(type, value, traceback);
    view_table_free(self);
    Py_XDECREF(self->identity);
    Py_XDECREF(self->failure);
    Py_TYPE(self)->tp_free(self);
}

/* ---- The store as a mapping from names to values --------------------------------------------- */

/* A name made in C may be any bytes. Those that are not UTF-8 are spelled as in file names. */
static PyObject *name_to_str(const char *data, size_t size)
{
    return PyUnicode_DecodeUTF8(data, (Py_ssize_t)size, "surrogateescape");
}

static int name_open(PyObject *name, Text *text)
{
    if (!PyUnicode_Check(name)) {
        PyErr_Format(PyExc_TypeError, "a name must be a str, not %s", Py_TYPE(name)->tp_name);
        return -1;
    }
    if (PyUnicode_IS_COMPACT_ASCII(name))
        return text_open(name, text);
    PyObject *bytes = PyUnicode_AsEncodedString(name, "utf-8", "surrogateescape");
    if (!bytes)
        return -1;
    *text = (Text){PyBytes_AS_STRING(bytes), (size_t)PyBytes_GET_SIZE(bytes), bytes};
    PyObject *again = name_to_str(text->data, text->size);
    bool exact = again && PyUnicode_Compare(again, name) == 0;
    if (again && !exact)
        PyErr_Format(PyExc_ValueError, "the name %R cannot be kept exactly in UTF-8", name);
    Py_XDECREF(again);
    if (!exact)
        text_close(text);
    return exact ? 0 : -1;
}

/* What could not be stored as a name is simply not there. */
static int name_find(Operation *operation, PyObject *name, bool remove, eh_ref *value)
{
    Text text;
    if (name_open(name, &text) < 0) {
        if (PyErr_ExceptionMatches(PyExc_MemoryError))
            return -1;
        PyErr_Clear();
        return 0;
    }
    int status = 0;
    if (text.size > 0 && text.size <= EH_NAME_MAX) {
        if (remove)
            status = found(eh_name_remove_n(operation->txn, text.data, text.size) == EH_OK);
        else
            status = found((*value = eh_name_get_n(operation->txn, text.data, text.size)) != 0);
    }
    text_close(&text);
    return status;
}

static PyObject *names_subscript(Store *self, PyObject *name)
{
    Operation operation;
    eh_ref ref = 0;
    if (begin_read(self, &operation) < 0)
        return NULL;
    int status = name_find(&operation, name, false, &ref);
    PyObject *value = status > 0 ? decode(&operation, ref) : NULL;
    end_read(&operation);
    if (status == 0)
        raise_key_error(name);
    return value;
}

static int names_contains(Store *self, PyObject *name)
{
    Operation operation;
    eh_ref ref;
    if (begin_read(self, &operation) < 0)
        return -1;
    int status = name_find(&operation, name, false, &ref);
    end_read(&operation);
    return status;
}

static int name_put(Encoder *encoder, PyObject *name, PyObject *value)
{
    Text text;
    if (name_open(name, &text) < 0)
        return -1;
    eh_txn *txn = encoder->operation->txn;
    eh_ref ref = 0;
    if (text.size == 0 || text.size > EH_NAME_MAX)
        PyErr_Format(PyExc_ValueError, "a name must take 1 to %d bytes in UTF-8, not %zu",
                     EH_NAME_MAX, text.size);
    else
        ref = encode(encoder, value, "[%R]", name);
    int status = ref ? check(eh_name_put_n(txn, text.data, text.size, ref)) : -1;
    text_close(&text);
    return status;
}

static int names_assign(Store *self, PyObject *name, PyObject *value)
{
    Operation operation;
    if (begin_write(self, &operation) < 0)
        return -1;
    if (!value) {
        int status = name_find(&operation, name, true, NULL);
        if (status == 0)
            raise_key_error(name);
        return end_write(&operation, status > 0 ? 0 : -1);
    }
    Encoder encoder = {.operation = &operation};
    int status = name_put(&encoder, name, value);
    encoder_clear(&encoder);
    return end_write(&operation, status);
}

/* _put_all(dict). The caller supplies the savepoint that undoes a partial failure. */
static PyObject *names_put_all(Store *self, PyObject *values)
{
    Operation operation;
    PyObject *name, *value;
    if (!PyDict_CheckExact(values))
        return PyErr_Format(PyExc_TypeError, "expected a dict");
    if (begin_write(self, &operation) < 0)
        return NULL;
    Encoder encoder = {.operation = &operation};
    int status = 0;
    for (Py_ssize_t position = 0; status == 0 && PyDict_Next(values, &position, &name, &value);)
        status = name_put(&encoder, name, value);
    encoder_clear(&encoder);
    return none_unless_failed(end_write(&operation, status));
}

static Py_ssize_t names_length(Store *self)
{
    Operation operation;
    size_t count;
    if (begin_read(self, &operation) < 0)
        return -1;
    int status = check(eh_name_count(operation.txn, &count));
    end_read(&operation);
    return status < 0 ? -1 : (Py_ssize_t)count;
}

/* _next(previous, with_value) gives (name, value or None), or None after the last name. */
static PyObject *names_next(Store *self, PyObject *args)
{
    PyObject *previous;
    int with_value;
    if (!PyArg_ParseTuple(args, "Op:_next", &previous, &with_value))
        return NULL;
    eh_name name = {0};
    if (previous != Py_None) {
        Text text;
        if (name_open(previous, &text) < 0)
            return NULL;
        name.size = text.size < EH_NAME_MAX ? text.size : EH_NAME_MAX;
        memcpy(name.text, text.data, name.size);
        text_close(&text);
    }
    Operation operation;
    if (begin_read(self, &operation) < 0)
        return NULL;
    int status = stepped(eh_next_name(operation.txn, "", &name));
    PyObject *entry = NULL;
    if (status > 0) {
        PyObject *value = decode(&operation, with_value ? name.value : EH_NONE);
        entry = value ? Py_BuildValue("(NN)", name_to_str(name.text, name.size), value) : NULL;
    }
    end_read(&operation);
    return status == 0 ? Py_NewRef(Py_None) : entry;
}

static PyMappingMethods as_mapping = {
    .mp_length = (lenfunc)names_length,
    .mp_subscript = (binaryfunc)names_subscript,
    .mp_ass_subscript = (objobjargproc)names_assign,
};

static PySequenceMethods as_sequence = {.sq_contains = (objobjproc)names_contains};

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

/* Lets Ctrl-C stop long work, whether or not that holds the GIL. */
static bool heed_signals(void *Py_UNUSED(context), const char *Py_UNUSED(stage),
                         uint64_t Py_UNUSED(done), uint64_t Py_UNUSED(total))
{
    PyGILState_STATE state = PyGILState_Ensure();
    bool go_on = !PyErr_Occurred() && PyErr_CheckSignals() == 0;
    PyGILState_Release(state);
    return go_on;
}

static const eh_progress interruptible = {heed_signals, NULL};

static PyObject *store_collect(Store *self, PyObject *args)
{
    int generation;
    Operation operation;
    eh_collection result = {0};
    if (!PyArg_ParseTuple(args, "i:collect", &generation) || begin_write(self, &operation) < 0)
        return NULL;
    int status = operation_monopolize(&operation, "collect()");
    if (status == 0)
        status = check(eh_collect(operation.txn, generation, 0, &interruptible, &result));
    if (end_write(&operation, status) < 0 || status < 0)
        return NULL;
    return PyLong_FromUnsignedLongLong(result.collected);
}

static PyObject *store_copy_to(Store *self, PyObject *destination)
{
    PyObject *path;
    Operation operation;
    if (!PyUnicode_FSConverter(destination, &path))
        return NULL;
    int status = begin_read(self, &operation);
    if (status == 0) {
        status = operation_monopolize(&operation, "copy_to()");
        if (status == 0) {
            PyThreadState *thread = PyEval_SaveThread();
            eh_status copied = eh_copy(operation.txn, PyBytes_AS_STRING(path), &interruptible);
            PyEval_RestoreThread(thread);
            status = check(copied);
        }
        end_read(&operation);
    }
    Py_DECREF(path);
    return none_unless_failed(status);
}

static PyMethodDef methods[] = {
    {"_open", METHOD(store_open), METH_VARARGS, NULL},
    {"_close", METHOD(store_close), METH_NOARGS, NULL},
    {"_wait", METHOD(store_wait), METH_VARARGS, NULL},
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

/* ---- The views of a store -------------------------------------------------------------------- */

/* These are functions, since any name on a view could hide a stored attribute. */

Store *store_of(PyObject *subject)
{
    if (is_view(subject))
        return ((View *)subject)->store;
    if (PyObject_TypeCheck(subject, &StoreType))
        return (Store *)subject;
    PyErr_Format(PyExc_TypeError, "expected a store or a view, not %s", Py_TYPE(subject)->tp_name);
    return NULL;
}

static PyObject *get_store(PyObject *Py_UNUSED(module), PyObject *subject)
{
    return Py_XNewRef(store_of(subject));
}

static PyObject *view_from_handle(PyObject *Py_UNUSED(module), PyObject *args)
{
    Store *store;
    PyObject *view_class;
    unsigned long long ref, stamp;
    if (!PyArg_ParseTuple(args, "O!(KK)O:view_from_handle", &StoreType, &store, &ref, &stamp,
                          &view_class))
        return NULL;
    return view_of_handle(store, (eh_handle){ref, stamp}, view_class);
}

static PyObject *get_handle(PyObject *Py_UNUSED(module), PyObject *args)
{
    View *view;
    if (!PyArg_ParseTuple(args, "O!:handle_of", &ViewType, &view))
        return NULL;
    return Py_BuildValue("(KK)", (unsigned long long)view->handle.ref,
                         (unsigned long long)view->handle.stamp);
}

/* Whether the library finds two views equal. It compares instances by identity, so Python may yet
 * find them equal when it does not. */
static PyObject *surely_equal(PyObject *Py_UNUSED(module), PyObject *args)
{
    View *left, *right;
    Operation operation;
    if (!PyArg_ParseTuple(args, "O!O!:surely_equal", &ViewType, &left, &ViewType, &right))
        return NULL;
    if (left->store != right->store)
        Py_RETURN_FALSE;
    if (!view_read(left, &operation))
        return NULL;
    bool equal = false;
    int status = -1;
    if (view_resolve(right, &operation))
        status = check(eh_equal(operation.txn, left->handle.ref, right->handle.ref, &equal));
    end_read(&operation);
    return status < 0 ? NULL : PyBool_FromLong(equal);
}

PyMethodDef store_functions[] = {
    {"store_of", get_store, METH_O, NULL},
    {"view_from_handle", view_from_handle, METH_VARARGS, NULL},
    {"handle_of", get_handle, METH_VARARGS, NULL},
    {"surely_equal", surely_equal, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};
