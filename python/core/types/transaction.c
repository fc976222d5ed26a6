#include "python/core/types/transaction.h"

#include "python/core/basics/method_calls.h"
#include "python/core/types/store.h"
#include "python/core/types/view_functions.h"

static PyObject *transaction_construct(PyTypeObject *type, PyObject *args,
                                       PyObject *Py_UNUSED(keywords))
{
    Store *store;
    int writable;
    double timeout;
    if (!PyArg_ParseTuple(args, "O!pO&:Transaction", &StoreType, &store, &writable, convert_timeout,
                          &timeout))
        return NULL;
    WithBlock *self = with_block_new(type, store, writable);
    if (self) {
        self->timeout = timeout;
        self->by_user = true;
    }
    return (PyObject *)self;
}

static int enter(WithBlock *self)
{
    if (self->by_user && self->store->tied_views &&
        status_of(PyObject_CallMethod(package.ties, "push_for_outsiders", NULL)) < 0)
        return -1;
    bool tied = self->by_user && ties_in_use();
    if (tied && status_of(PyObject_CallMethod(package.ties, "flush_for_block", "id", self->writable,
                                              self->timeout)) < 0)
        return -1;
    WithBlock *outer;
    if ((self->writable ? with_block_find_writable : with_block_find)(self->store, &outer) < 0 ||
        with_block_enter(self, outer) < 0)
        return -1;
    if (!tied || status_of(PyObject_CallMethod(package.ties, "in_block", NULL)) == 0)
        return 0;
    with_block_leave(self, false);
    return -1;
}

static PyObject *transaction_enter(WithBlock *self, PyObject *Py_UNUSED(ignored))
{
    if (self->stage != STAGE_NEW)
        return PyErr_Format(PyExc_RuntimeError, "each read() or write() serves one 'with' block");
    self->stage = STAGE_ENTERING;
    if (enter(self) == 0)
        return Py_NewRef(self->store);
    self->stage = STAGE_NEW;
    return NULL;
}

static PyObject *transaction_try_enter(WithBlock *self, PyObject *ignored)
{
    self->timeout = 0;
    return transaction_enter(self, ignored);
}

/* Whether or not an exception is on its way. */
static int tell_ties(const char *news, Store *store)
{
    PyObject *error = take_exception();
    int status = status_of(PyObject_CallMethod(package.ties, news, store ? "O" : NULL, store));
    restore_exception(error);
    return status;
}

static PyObject *transaction_exit(WithBlock *self, PyObject *const *args, Py_ssize_t count)
{
    if (count != 3)
        return PyErr_Format(PyExc_TypeError, "__exit__ takes 3 arguments");
    if (self->stage == STAGE_ENTERING ||
        (self->stage == STAGE_OPEN && self->thread != thread_id(PyThreadState_Get()) &&
         with_block_operations(self) > 0))
        return PyErr_Format(package.busy_error, "another thread is using this transaction");
    bool keep = args[0] == Py_None;
    bool tied = self->by_user && self->writable && self->stage == STAGE_OPEN && ties_in_use();
    int status =
        tied && keep ? status_of(PyObject_CallMethod(package.ties, "flush_for_block", NULL)) : 0;
    if (tied && (!keep || status < 0))
        status |= tell_ties("before_undo", NULL);
    if (args[0] == PyExc_GeneratorExit)
        status |= with_block_abandon(self);
    else if (with_block_leave(self, keep && status == 0) < 0)
        status = -1;
    if (tied && (!keep || status < 0))
        status |= tell_ties("undo", self->store);
    return none_unless_failed(status);
}

static PyMethodDef methods[] = {
    {"__enter__", METHOD(transaction_enter), METH_NOARGS, NULL},
    {"__exit__", METHOD(transaction_exit), METH_FASTCALL, NULL},
    {"_try_enter", METHOD(transaction_try_enter), METH_NOARGS, NULL},
    {NULL, NULL, 0, NULL},
};

PyTypeObject TransactionType = {
    TYPE_HEAD,
    .tp_name = "everheap._core.Transaction",
    .tp_basicsize = sizeof(WithBlock),
    .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE,
    .tp_new = transaction_construct,
    .tp_dealloc = (destructor)with_block_dealloc,
    .tp_methods = methods,
};

static PyObject *block_for(PyObject *subject, bool writable)
{
    Store *store = store_of(subject);
    return store ? (PyObject *)with_block_new(&TransactionType, store, writable) : NULL;
}

static PyObject *reading(PyObject *Py_UNUSED(module), PyObject *subject)
{
    return block_for(subject, false);
}

static PyObject *writing(PyObject *Py_UNUSED(module), PyObject *subject)
{
    return block_for(subject, true);
}

static PyObject *forget_transactions(PyObject *Py_UNUSED(module), PyObject *subject)
{
    Store *store = store_of(subject);
    if (store) {
        with_blocks_forget(store);
        watch_clear(&store->watch);
    }
    return store ? Py_NewRef(Py_None) : NULL;
}

/* attempting(subject, timeout) is as writing(), but a failure undoes it even within another block.
 */
static PyObject *attempting(PyObject *Py_UNUSED(module), PyObject *args)
{
    PyObject *subject;
    double timeout;
    if (!PyArg_ParseTuple(args, "OO&:attempting", &subject, convert_timeout, &timeout))
        return NULL;
    WithBlock *block = (WithBlock *)block_for(subject, true);
    if (block) {
        block->timeout = timeout;
        block->undoable = true;
    }
    return (PyObject *)block;
}

static int find_block(PyObject *subject, WithBlock **block)
{
    Store *store = store_of(subject);
    return store ? with_block_find(store, block) : -1;
}

/* The package's own reads do not count. */
static PyObject *is_in_block(PyObject *Py_UNUSED(module), PyObject *subject)
{
    WithBlock *block;
    if (find_block(subject, &block) < 0)
        return NULL;
    return PyBool_FromLong(block && (block->writable || block->within_users));
}

/* Whether a change made now would be part of another, and be undone unseen if that failed. */
static PyObject *is_mid_change(PyObject *Py_UNUSED(module), PyObject *subject)
{
    WithBlock *block;
    if (find_block(subject, &block) < 0)
        return NULL;
    return PyBool_FromLong(block && block->writable && !block->within_users);
}

PyMethodDef transaction_functions[] = {
    {"attempting", attempting, METH_VARARGS, NULL},
    {"is_in_block", is_in_block, METH_O, NULL},
    {"is_mid_change", is_mid_change, METH_O, NULL},
    {"reading", reading, METH_O, NULL},
    {"writing", writing, METH_O, NULL},
    {"forget_transactions", forget_transactions, METH_O, NULL},
    {NULL, NULL, 0, NULL},
};
