#include "python/core/transactions/with_block.h"

#include "python/core/basics/method_calls.h"

#include <math.h>

/* A task or greenlet can start or stop only when the thread's context changes, so the answer is
 * cached. It is the canonical weak reference to one, or None, and so compares by address. Borrowed.
 */
static PyObject *running_task(PyThreadState *thread)
{
    static PyObject *task;
    static uint64_t known_thread, known_version;
    if (!task || known_thread != thread_id(thread) || known_version != context_version(thread)) {
        PyObject *answer =
            Py_IsInitialized() ? PyObject_CallNoArgs(package.current_task) : Py_NewRef(Py_None);
        if (!answer)
            return NULL;
        Py_XSETREF(task, answer);
        known_thread = thread_id(thread);
        known_version = context_version(thread);
    }
    return task;
}

static int note_task(WithBlock *self)
{
    Py_XSETREF(self->task, Py_XNewRef(running_task(PyThreadState_Get())));
    return self->task ? 0 : -1;
}

static WithBlock *first_of_thread(WithBlock *block, uint64_t thread)
{
    while (block && block->thread != thread)
        block = block->next;
    return block;
}

static WithBlock *first_joinable(WithBlock *block, uint64_t thread)
{
    while (block && (block->thread != thread || block->outdated))
        block = block->next;
    return block;
}

int with_block_find(Store *store, WithBlock **current)
{
    PyThreadState *thread = PyThreadState_Get();
    WithBlock *block = first_joinable(store->blocks, thread_id(thread));
    if (block) {
        PyObject *task = running_task(thread);
        if (!task)
            return -1;
        /* That may have run Python code, and the list may have changed. */
        block = first_joinable(store->blocks, thread_id(thread));
        while (block && block->task != task)
            block = first_joinable(block->next, thread_id(thread));
    }
    if (block && block->monopolist) {
        PyErr_Format(package.busy_error, "the store cannot be used during %s", block->monopolist);
        return -1;
    }
    *current = block;
    return 0;
}

int with_block_find_writable(Store *store, WithBlock **current)
{
    if (with_block_find(store, current) < 0)
        return -1;
    if (!*current || (*current)->writable)
        return 0;
    if ((*current)->within_users) {
        PyErr_SetString(package.read_only_error, "cannot change the store inside read()");
        return -1;
    }
    for (WithBlock *block = store->blocks; block; block = block->next)
        block->outdated |= block->txn == (*current)->txn;
    *current = NULL;
    return 0;
}

void with_blocks_account(Store *store, uint64_t commit_number)
{
    store->surprises += commit_number > store->accounted;
    store->accounted = Py_MAX(store->accounted, commit_number);
}

/* A writer may have begun on top of commits that will fail, and whose numbers others will then use.
 * So no number stays accounted for once it lets go of the lock, until it has itself committed. */
static void doubt_account(Store *store)
{
    store->accounted = 0;
}

/* That may wait for another's flush. But if another thread began the transaction, the GIL is what
 * keeps that one from closing the store, and so ending it too. */
static void abort_write(WithBlock *self)
{
    doubt_account(self->store);
    bool own = self->writer.thread == thread_id(PyThreadState_Get());
    PyThreadState *thread = own ? PyEval_SaveThread() : NULL;
    eh_abort(self->txn);
    if (thread)
        PyEval_RestoreThread(thread);
}

static int commit(WithBlock *self)
{
    Store *store = self->store;
    with_blocks_account(store, eh_commit_number(self->txn));
    /* The sweep asks which objects have views, so it needs the GIL. The flush must not hold it. */
    if (check(eh_sweep(self->txn)) < 0) {
        abort_write(self);
        return -1;
    }
    doubt_account(store);
    uint64_t surprises = store->surprises, reached;
    PyThreadState *thread = PyEval_SaveThread();
    eh_status status = eh_commit_numbered(self->txn, &reached);
    PyEval_RestoreThread(thread);
    if (status == EH_OK && store->surprises == surprises)
        store->accounted = reached;
    return check(status);
}

static int take_lock(WithBlock *self, double timeout)
{
    if (writer_begin(&self->writer, self->store, timeout) < 0)
        return -1;
    self->txn = self->writer.txn;
    return 0;
}

/* Does what eh_write does for others, but with the GIL, since a collection asks which objects have
 * views. It heeds no signals: a handler could not use the store, and has no reason to expect so. */
static int collect_and_begin(WithBlock *self)
{
    double deadline = isfinite(self->timeout) ? seconds_now() + self->timeout : INFINITY;
    if (take_lock(self, self->timeout) < 0)
        return -1;
    eh_collection result;
    eh_status status = eh_collect(self->txn, EH_GENERATION_ALL, EH_COLLECT_IF_GROWN, NULL, &result);
    if (status == EH_OK && result.generation < 0)
        return 0;
    writer_forget(&self->writer);
    if (commit(self) < 0)
        PyErr_Clear();
    double left = deadline - seconds_now();
    return self->store->open ? take_lock(self, Py_MAX(left, 0)) : raise_closed(self->store);
}

static int enter_alone(WithBlock *self)
{
    Store *store = self->store;
    self->hold = HOLD_OWNER;
    self->snapshot = 0;
    if (!store->open)
        return raise_closed(store);
    if (self->writable) {
        /* The review reads the store, and must see all that has been assigned. */
        if (!store->blocks && watch_tick(&store->watch, (PyObject *)store) < 0)
            return -1;
        return collect_and_begin(self);
    }
    if (check(eh_read(store->handle, &self->txn)) < 0)
        return -1;
    self->snapshot = eh_commit_number(self->txn) + 1;
    return 0;
}

static int enter_within(WithBlock *self, WithBlock *outer)
{
    self->hold = self->writable && (self->by_user || self->undoable) ? HOLD_SAVEPOINT : HOLD_GUEST;
    self->txn = outer->txn;
    self->snapshot = outer->snapshot;
    self->within_users = outer->within_users;
    /* The package reads through a writer's block, and leaves it as writable as it was. */
    self->writable |= outer->writable && !self->by_user;
    return self->hold == HOLD_SAVEPOINT ? check(eh_savepoint(self->txn)) : 0;
}

static void enlist(WithBlock *self)
{
    self->thread = thread_id(PyThreadState_Get());
    self->stage = STAGE_OPEN;
    self->next = self->store->blocks;
    self->store->blocks = self;
}

static void unlist(WithBlock *self, Stage stage)
{
    WithBlock **link = &self->store->blocks;
    while (*link != self)
        link = &(*link)->next;
    *link = self->next;
    if (self->writable && self->hold == HOLD_OWNER)
        writer_forget(&self->writer);
    self->stage = stage;
    self->store->events++;
}

int with_block_enter(WithBlock *self, WithBlock *outer)
{
    if (note_task(self) < 0 || (outer ? enter_within(self, outer) : enter_alone(self)) < 0)
        return -1;
    self->within_users |= self->by_user;
    enlist(self);
    return 0;
}

static WithBlock *newest_sharing(WithBlock *self)
{
    WithBlock *block = self->store->blocks;
    while (block && block->txn != self->txn)
        block = block->next;
    return block;
}

/* Blocks in generators need not end in the order they began. */
static int finish(WithBlock *self, bool keep)
{
    if (self->hold == HOLD_GUEST) {
        unlist(self, STAGE_OVER);
        return 0;
    }
    if (!self->writable) {
        unlist(self, STAGE_OVER);
        WithBlock *heir = newest_sharing(self);
        if (heir)
            heir->hold = HOLD_OWNER;
        else
            eh_abort(self->txn);
        return 0;
    }
    for (WithBlock *inner; (inner = newest_sharing(self)) != self;) {
        if (inner->hold == HOLD_SAVEPOINT)
            eh_rollback(self->txn);
        inner->changed &= keep;
        self->store->surprises++;
        unlist(inner, STAGE_CUT_SHORT);
    }
    unlist(self, STAGE_OVER);
    if (self->hold == HOLD_OWNER) {
        if (keep)
            return commit(self);
        abort_write(self);
        return 0;
    }
    int status = keep ? check(eh_merge(self->txn)) : 0;
    if (!keep || status < 0)
        eh_rollback(self->txn);
    return status;
}

static int finish_writing(WithBlock *self, bool keep)
{
    bool commits = keep && self->hold == HOLD_OWNER;
    int status = commits && calls_running && !self->by_user ? ties_catch_up(true) : 0;
    /* That has run Python code, which may have closed the store. */
    if (self->stage != STAGE_OPEN)
        return status < 0 ? -1 : raise_closed(self->store);
    if (finish(self, keep && status == 0) < 0)
        status = -1;
    self->store->surprises += !keep || status < 0 || (commits && self->surprising);
    if (commits && status == 0 && self->surprising)
        status = status_of(PyObject_CallMethod(package.ties, "after_surprise", NULL));
    return status;
}

int with_block_leave(WithBlock *self, bool keep)
{
    if (self->stage == STAGE_OPEN)
        return self->writable && self->hold != HOLD_GUEST ? finish_writing(self, keep)
                                                          : finish(self, keep);
    bool lost = self->stage == STAGE_CUT_SHORT && self->writable && keep;
    self->stage = STAGE_OVER;
    if (lost)
        PyErr_SetString(package.closed_error,
                        self->store->open
                            ? "an outer write() ended first, so this one's changes were undone"
                            : "the store was closed inside write(), so the changes were undone");
    return lost ? -1 : 0;
}

int with_block_abandon(WithBlock *self)
{
    bool pending = self->changed && self->by_user && self->writable && self->stage != STAGE_OVER;
    with_block_leave(self, false);
    return pending ? PyErr_WarnEx(package.lost_change_warning,
                                  "a write() block was left unfinished, as by a generator that was "
                                  "dropped, so all changes made since it began were undone; do not "
                                  "yield inside write()",
                                  1)
                   : 0;
}

bool with_blocks_cut_short(Store *store)
{
    uint64_t thread = thread_id(PyThreadState_Get());
    bool changed = false;
    /* eh_close aborts the transactions themselves. */
    for (WithBlock *block; (block = first_of_thread(store->blocks, thread));) {
        changed |= block->changed;
        block->changed = false;
        unlist(block, STAGE_CUT_SHORT);
    }
    return changed;
}

WithBlock *with_block_new(PyTypeObject *type, Store *store, bool writable)
{
    WithBlock *self = (WithBlock *)type->tp_alloc(type, 0);
    if (self) {
        self->store = (Store *)Py_NewRef(store);
        self->writable = writable;
        self->timeout = INFINITY;
    }
    return self;
}

WithBlock *with_block_adopt(Store *store, eh_txn *txn, uint64_t snapshot)
{
    WithBlock *self = with_block_new(&WithBlockType, store, false);
    if (self && note_task(self) < 0)
        Py_CLEAR(self);
    if (self) {
        self->hold = HOLD_OWNER;
        self->txn = txn;
        self->snapshot = snapshot;
        enlist(self);
    }
    return self;
}

void with_block_dealloc(WithBlock *self)
{
    if (self->stage == STAGE_OPEN || self->stage == STAGE_CUT_SHORT) {
        PyObject *error = take_exception();
        if (with_block_abandon(self) < 0)
            PyErr_WriteUnraisable((PyObject *)self->store);
        restore_exception(error);
    }
    Py_XDECREF(self->task);
    Py_DECREF(self->store);
    Py_TYPE(self)->tp_free(self);
}

PyTypeObject WithBlockType = {
    TYPE_HEAD,
    .tp_name = "everheap._core.WithBlock",
    .tp_basicsize = sizeof(WithBlock),
    .tp_flags = Py_TPFLAGS_DEFAULT,
    .tp_dealloc = (destructor)with_block_dealloc,
};

int with_block_operations(WithBlock *self)
{
    int count = 0;
    for (WithBlock *block = self->store->blocks; block; block = block->next)
        if (block->txn == self->txn)
            count += block->operations;
    return count;
}

void with_blocks_forget(Store *store)
{
    doubt_account(store);
    while (store->blocks)
        unlist(store->blocks, STAGE_OVER);
}
