#include "transaction.h"

#include <math.h>

#include "view.h"
#include "waiting.h"

typedef enum Stage {
    STAGE_NEW,
    STAGE_OPEN,
    STAGE_CUT_SHORT, /* undone, because the store was closed or an outer block ended */
    STAGE_OVER
} Stage;

typedef enum Hold {
    HOLD_OWNER, /* ends the library's transaction */
    HOLD_SAVEPOINT,
    HOLD_GUEST
} Hold;

struct Transaction {
    PyObject ob_base;
    Store *store;
    Transaction *next;
    Transaction *next_writer;
    eh_txn *txn;
    uint64_t snapshot; /* as in Operation */
    uint64_t thread;
    PyObject *task; /* NULL in the package's own blocks, which never await and need no savepoint */
    double timeout;
    Stage stage;
    Hold hold;
    int operations; /* in progress */
    bool writable;
    bool by_user;
    bool within_users; /* it, or a block around it, is the user's */
    bool outdated;
    const char *monopolist; /* the operation that allows no other, or NULL */
};

/* The blocks that hold a writer lock, of all stores. */
static Transaction *writers;

/* A task can start or stop only when the thread's context changes, so the answer is cached. It is
 * the canonical weak reference to the task, or None, and so compares by address. Borrowed. */
static PyObject *current_task(PyThreadState *thread)
{
    static PyObject *task;
    static uint64_t thread_id, context_version;
    if (!task || thread_id != thread->id || context_version != thread->context_ver) {
        PyObject *answer = PyObject_CallNoArgs(package.current_task);
        if (!answer)
            return NULL;
        Py_XSETREF(task, answer);
        thread_id = thread->id;
        context_version = thread->context_ver;
    }
    return task;
}

static Transaction *first_of_thread(Transaction *block, uint64_t thread)
{
    while (block && block->thread != thread)
        block = block->next;
    return block;
}

static Transaction *first_joinable(Transaction *block, uint64_t thread)
{
    while (block && (block->thread != thread || block->outdated))
        block = block->next;
    return block;
}

/* Finds the innermost block of this thread and task, which may be NULL. */
static int find_current(Store *store, Transaction **current)
{
    PyThreadState *thread = PyThreadState_Get();
    Transaction *block = first_joinable(store->transactions, thread->id);
    if (block && block->task) {
        PyObject *task = current_task(thread);
        if (!task)
            return -1;
        /* That may have run Python code, and the list may have changed. */
        block = first_joinable(store->transactions, thread->id);
        while (block && block->task && block->task != task)
            block = first_joinable(block->next, thread->id);
    }
    if (block && block->monopolist) {
        PyErr_Format(package.busy_error, "the store cannot be used during %s", block->monopolist);
        return -1;
    }
    *current = block;
    return 0;
}

/* The same for a writer, which gets a block that is writable or none. */
static int find_writable(Store *store, Transaction **current)
{
    if (find_current(store, current) < 0)
        return -1;
    if (!*current || (*current)->writable)
        return 0;
    if ((*current)->within_users) {
        PyErr_SetString(package.read_only_error, "cannot change the store inside read()");
        return -1;
    }
    for (Transaction *block = store->transactions; block; block = block->next)
        block->outdated |= block->txn == (*current)->txn;
    *current = NULL;
    return 0;
}

static eh_status attempt_write(eh_store *handle, double seconds, void *txn)
{
    return eh_write_within(handle, seconds, txn);
}

static int refuse_to_wait_for_itself(Store *store)
{
    uint64_t thread = PyThreadState_Get()->id;
    for (Transaction *writer = writers; writer; writer = writer->next_writer) {
        int same = writer->thread == thread ? same_files(writer->store, store) : 0;
        if (same > 0)
            PyErr_SetString(package.busy_error,
                            "this thread is already writing, in another asyncio task or through "
                            "another Store, and would wait for itself; tasks can use "
                            "'async with store.write()'");
        if (same != 0)
            return -1;
    }
    return 0;
}

static int take_writer_lock(Store *store, double timeout, eh_txn **txn)
{
    eh_status status = eh_write_within(store->handle, 0, txn);
    if (status == EH_BUSY && timeout > 0) {
        if (refuse_to_wait_for_itself(store) < 0)
            return -1;
        status = wait_for(attempt_write, store, timeout, txn);
    }
    if (status == EH_OK)
        return 0;
    if (status == EH_BUSY)
        PyErr_SetString(package.busy_error, "timed out waiting for another writer");
    else if (!PyErr_Occurred())
        raise_last_error();
    return -1;
}

static int enter_alone(Transaction *self)
{
    Store *store = self->store;
    self->hold = HOLD_OWNER;
    self->snapshot = 0;
    if (!store->open)
        return raise_closed(store);
    if (self->writable)
        return take_writer_lock(store, self->timeout, &self->txn);
    if (check(eh_read(store->handle, &self->txn)) < 0)
        return -1;
    self->snapshot = eh_commit_number(self->txn) + 1;
    return 0;
}

static int enter_within(Transaction *self, Transaction *outer)
{
    self->hold = self->writable && self->by_user ? HOLD_SAVEPOINT : HOLD_GUEST;
    self->txn = outer->txn;
    self->snapshot = outer->snapshot;
    self->within_users = outer->within_users;
    /* The package reads through a writer's block, and leaves it as writable as it was. */
    self->writable |= outer->writable && !self->by_user;
    return self->hold == HOLD_SAVEPOINT ? check(eh_savepoint(self->txn)) : 0;
}

static bool holds_writer_lock(const Transaction *self)
{
    return self->writable && self->hold == HOLD_OWNER;
}

static void enlist(Transaction *self)
{
    self->thread = PyThreadState_Get()->id;
    self->stage = STAGE_OPEN;
    self->next = self->store->transactions;
    self->store->transactions = self;
    if (holds_writer_lock(self)) {
        self->next_writer = writers;
        writers = self;
    }
}

static void unlist(Transaction *self, Stage stage)
{
    Transaction **link = &self->store->transactions;
    while (*link != self)
        link = &(*link)->next;
    *link = self->next;
    if (holds_writer_lock(self)) {
        for (link = &writers; *link != self;)
            link = &(*link)->next_writer;
        *link = self->next_writer;
    }
    self->stage = stage;
}

static int enter(Transaction *self, Transaction *outer)
{
    if ((outer ? enter_within(self, outer) : enter_alone(self)) < 0)
        return -1;
    self->within_users |= self->by_user;
    enlist(self);
    return 0;
}

static Transaction *newest_sharing(Transaction *self)
{
    Transaction *block = self->store->transactions;
    while (block && block->txn != self->txn)
        block = block->next;
    return block;
}

static int commit(eh_txn *txn)
{
    /* The sweep asks which objects have views, so it needs the GIL. The flush must not hold it. */
    if (check(eh_sweep(txn)) < 0) {
        eh_abort(txn);
        return -1;
    }
    PyThreadState *thread = PyEval_SaveThread();
    eh_status status = eh_commit(txn);
    PyEval_RestoreThread(thread);
    return check(status);
}

/* Blocks in generators need not end in the order they began. Never fails unless `keep` is set. */
static int finish(Transaction *self, bool keep)
{
    if (self->hold == HOLD_GUEST) {
        unlist(self, STAGE_OVER);
        return 0;
    }
    if (!self->writable) {
        unlist(self, STAGE_OVER);
        Transaction *heir = newest_sharing(self);
        if (heir)
            heir->hold = HOLD_OWNER;
        else
            eh_abort(self->txn);
        return 0;
    }
    for (Transaction *inner; (inner = newest_sharing(self)) != self;) {
        if (inner->hold == HOLD_SAVEPOINT)
            eh_rollback(self->txn);
        unlist(inner, STAGE_CUT_SHORT);
    }
    unlist(self, STAGE_OVER);
    if (self->hold == HOLD_OWNER) {
        if (keep)
            return commit(self->txn);
        eh_abort(self->txn);
        return 0;
    }
    int status = keep ? check(eh_merge(self->txn)) : 0;
    if (!keep || status < 0)
        eh_rollback(self->txn);
    return status;
}

static int leave(Transaction *self, bool keep)
{
    if (self->stage == STAGE_OPEN)
        return finish(self, keep);
    bool lost = self->stage == STAGE_CUT_SHORT && self->writable && keep;
    self->stage = STAGE_OVER;
    if (lost)
        PyErr_SetString(package.closed_error,
                        self->store->open
                            ? "an outer write() ended first, so this one's changes were undone"
                            : "the store was closed inside write(), so the changes were undone");
    return lost ? -1 : 0;
}

void transactions_abort_own(Store *store)
{
    uint64_t thread = PyThreadState_Get()->id;
    /* eh_close aborts the transactions themselves. */
    for (Transaction *block; (block = first_of_thread(store->transactions, thread));)
        unlist(block, STAGE_CUT_SHORT);
}

static Transaction *transaction_new(PyTypeObject *type, Store *store, bool writable)
{
    Transaction *self = (Transaction *)type->tp_alloc(type, 0);
    if (self) {
        self->store = (Store *)Py_NewRef(store);
        self->writable = writable;
        self->timeout = INFINITY;
    }
    return self;
}

/* ---- Operations ------------------------------------------------------------------------------ */

static void attach(Operation *operation, Transaction *block, bool owns_block)
{
    operation->txn = block->txn;
    operation->snapshot = block->snapshot;
    operation->block = block;
    operation->owns_block = owns_block;
    block->operations++;
}

int operation_join(Operation *operation)
{
    Transaction *block;
    if (find_current(operation->store, &block) < 0)
        return -1;
    if (block)
        attach(operation, (Transaction *)Py_NewRef(block), false);
    return block != NULL;
}

int operation_share(Operation *operation)
{
    if (operation->block)
        return 0;
    Transaction *block = transaction_new(&TransactionType, operation->store, false);
    if (!block)
        return -1;
    block->hold = HOLD_OWNER;
    block->txn = operation->txn;
    block->snapshot = operation->snapshot;
    enlist(block);
    attach(operation, block, true);
    return 0;
}

bool operation_is_outdated(const Operation *operation)
{
    return operation->block && operation->block->outdated;
}

/* A read's own block ends with its last reference. */
void operation_leave(Operation *operation)
{
    operation->block->operations--;
    operation->block->monopolist = NULL;
    Py_DECREF(operation->block);
}

int begin_write(Store *store, Operation *operation)
{
    operation->store = store;
    Transaction *block;
    if (find_writable(store, &block) < 0)
        return -1;
    if (block) {
        attach(operation, (Transaction *)Py_NewRef(block), false);
        return 0;
    }
    block = transaction_new(&TransactionType, store, true);
    if (!block || enter(block, NULL) < 0) {
        Py_XDECREF(block);
        return -1;
    }
    attach(operation, block, true);
    return 0;
}

int end_write(Operation *operation, int status)
{
    if (operation->owns_block && leave(operation->block, status >= 0) < 0)
        status = -1;
    operation_leave(operation);
    return status;
}

static int operations_sharing(Transaction *self)
{
    int count = 0;
    for (Transaction *block = self->store->transactions; block; block = block->next)
        if (block->txn == self->txn)
            count += block->operations;
    return count;
}

int operation_monopolize(Operation *operation, const char *name)
{
    if (!operation->block)
        return 0;
    if (operations_sharing(operation->block) > 1) {
        PyErr_Format(package.busy_error, "%s cannot run in the middle of another operation", name);
        return -1;
    }
    operation->block->monopolist = name;
    return 0;
}

/* ---- The Python type ------------------------------------------------------------------------- */

static PyObject *transaction_construct(PyTypeObject *type, PyObject *args,
                                       PyObject *Py_UNUSED(keywords))
{
    Store *store;
    int writable;
    double timeout;
    if (!PyArg_ParseTuple(args, "O!pO&:Transaction", &StoreType, &store, &writable, convert_timeout,
                          &timeout))
        return NULL;
    Transaction *self = transaction_new(type, store, writable);
    if (self) {
        self->timeout = timeout;
        self->by_user = true;
    }
    return (PyObject *)self;
}

static PyObject *transaction_enter(Transaction *self, PyObject *Py_UNUSED(ignored))
{
    if (self->stage != STAGE_NEW)
        return PyErr_Format(PyExc_RuntimeError, "each read() or write() serves one 'with' block");
    if (self->by_user) {
        Py_XSETREF(self->task, Py_XNewRef(current_task(PyThreadState_Get())));
        if (!self->task)
            return NULL;
    }
    Transaction *outer;
    if ((self->writable ? find_writable : find_current)(self->store, &outer) < 0 ||
        enter(self, outer) < 0)
        return NULL;
    return Py_NewRef(self->store);
}

static PyObject *transaction_try_enter(Transaction *self, PyObject *ignored)
{
    self->timeout = 0;
    return transaction_enter(self, ignored);
}

static PyObject *transaction_exit(Transaction *self, PyObject *const *args, Py_ssize_t count)
{
    if (count != 3)
        return PyErr_Format(PyExc_TypeError, "__exit__ takes 3 arguments");
    if (self->stage == STAGE_OPEN && self->thread != PyThreadState_Get()->id &&
        operations_sharing(self) > 0)
        return PyErr_Format(package.busy_error, "another thread is using this transaction");
    return none_unless_failed(leave(self, args[0] == Py_None));
}

static void transaction_dealloc(Transaction *self)
{
    leave(self, false);
    Py_XDECREF(self->task);
    Py_DECREF(self->store);
    Py_TYPE(self)->tp_free(self);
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
    .tp_basicsize = sizeof(Transaction),
    .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE,
    .tp_new = transaction_construct,
    .tp_dealloc = (destructor)transaction_dealloc,
    .tp_methods = methods,
};

static PyObject *block_for(PyObject *subject, bool writable)
{
    Store *store = store_of(subject);
    return store ? (PyObject *)transaction_new(&TransactionType, store, writable) : NULL;
}

static PyObject *reading(PyObject *Py_UNUSED(module), PyObject *subject)
{
    return block_for(subject, false);
}

static PyObject *writing(PyObject *Py_UNUSED(module), PyObject *subject)
{
    return block_for(subject, true);
}

/* The child's copies of the parent's blocks must neither commit nor abort. */
static PyObject *forget_transactions(PyObject *Py_UNUSED(module), PyObject *subject)
{
    Store *store = store_of(subject);
    while (store && store->transactions)
        unlist(store->transactions, STAGE_OVER);
    return store ? Py_NewRef(Py_None) : NULL;
}

PyMethodDef transaction_functions[] = {
    {"reading", reading, METH_O, NULL},
    {"writing", writing, METH_O, NULL},
    {"forget_transactions", forget_transactions, METH_O, NULL},
    {NULL, NULL, 0, NULL},
};
