#include "python/core/types/iterator.h"

#include "python/core/conversion/decode.h"

typedef struct Iterator {
    PyObject ob_base;
    View *view; /* NULL once exhausted */
    uint64_t cursor;
    Py_ssize_t length; /* at the start */
    Py_ssize_t taken;
    uint64_t order;  /* of the keys, at the start */
    uint64_t moment; /* at which the order was last found the same, or 0 */
    Part part;
    bool backwards;
    const char *noun;
} Iterator;

static PyObject *decode_part(Operation *operation, Part part, eh_ref key_ref, eh_ref value_ref)
{
    if (part != PART_ITEMS)
        return decode(operation, part == PART_KEYS ? key_ref : value_ref);
    PyObject *key = decode(operation, key_ref);
    PyObject *value = key ? decode(operation, value_ref) : NULL;
    PyObject *item = value ? PyTuple_Pack(2, key, value) : NULL;
    Py_XDECREF(key);
    Py_XDECREF(value);
    return item;
}

/* A number that changes when items come, go or move. A deque knows only of this process's moves. */
static int read_order(const View *view, eh_txn *txn, eh_ref body, uint64_t *order)
{
    eh_object_info info;
    if (check(eh_describe(txn, body, &info)) < 0)
        return -1;
    *order = info.kind == EH_KIND_LIST ? view->splices : info.key_order;
    return 0;
}

PyObject *iterator_new(View *view, Part part, bool backwards, const char *noun)
{
    Operation operation;
    size_t length = 0;
    uint64_t order = 0;
    eh_ref body = view_read(view, &operation);
    if (!body)
        return NULL;
    int status = check(eh_length(operation.txn, body, &length));
    if (status == 0 && noun)
        status = read_order(view, operation.txn, body, &order);
    uint64_t moment = operation_moment(&operation);
    end_read(&operation);
    Iterator *self = status < 0 ? NULL : PyObject_New(Iterator, &IteratorType);
    if (!self)
        return NULL;
    self->view = (View *)Py_NewRef(view);
    self->cursor = 0;
    self->length = (Py_ssize_t)length;
    self->taken = 0;
    self->order = order;
    self->moment = moment;
    self->part = part;
    self->backwards = backwards;
    self->noun = noun;
    return (PyObject *)self;
}

static int check_unchanged(Iterator *self, const Operation *operation, eh_ref body)
{
    size_t length;
    uint64_t order;
    if (check(eh_length(operation->txn, body, &length)) < 0 ||
        read_order(operation->subject, operation->txn, body, &order) < 0)
        return -1;
    if ((Py_ssize_t)length == self->length && order == self->order) {
        self->moment = operation_moment(operation);
        return 0;
    }
    const char *change = strcmp(self->noun, "deque") == 0     ? "mutated"
                         : (Py_ssize_t)length == self->length ? "keys changed"
                                                              : "changed size";
    PyErr_Format(PyExc_RuntimeError, "%s %s during iteration", self->noun, change);
    /* The error lasts, as it does for a dict. */
    self->length = -1;
    self->moment = 0;
    return -1;
}

static int step(Iterator *self, const Operation *operation, eh_ref body, eh_ref *key, eh_ref *value)
{
    eh_txn *txn = operation->txn;
    if (!self->noun) {
        size_t length;
        Py_ssize_t index = self->backwards ? self->length - 1 - self->taken : self->taken;
        if (check(eh_length(txn, body, &length)) < 0)
            return -1;
        if ((size_t)index >= length)
            return 0;
        return (*value = checked(eh_at(txn, body, index))) ? 1 : -1;
    }
    if (self->moment != operation_moment(operation) && check_unchanged(self, operation, body) < 0)
        return -1;
    return stepped((self->backwards ? eh_previous : eh_next)(txn, body, &self->cursor, key, value));
}

static PyObject *iterator_next(Iterator *self)
{
    /* Another thread may exhaust the iterator while this step runs Python code. */
    View *view = (View *)Py_XNewRef(self->view);
    Operation operation;
    eh_ref body = view ? view_read(view, &operation) : 0, key = 0, value = 0;
    PyObject *item = NULL;
    if (body) {
        int status = step(self, &operation, body, &key, &value);
        if (status > 0) {
            self->taken++;
            item = decode_part(&operation, self->part, key, value);
        }
        end_read(&operation);
        if (status == 0)
            Py_CLEAR(self->view);
    }
    Py_XDECREF(view);
    return item;
}

static PyObject *iterator_length_hint(Iterator *self, PyObject *Py_UNUSED(ignored))
{
    return PyLong_FromSsize_t(self->view ? Py_MAX(self->length - self->taken, 0) : 0);
}

static void iterator_dealloc(Iterator *self)
{
    Py_XDECREF(self->view);
    PyObject_Free(self);
}

static PyMethodDef methods[] = {
    {"__length_hint__", METHOD(iterator_length_hint), METH_NOARGS, NULL},
    {NULL, NULL, 0, NULL},
};

PyTypeObject IteratorType = {
    TYPE_HEAD,
    .tp_name = "everheap._core.Iterator",
    .tp_basicsize = sizeof(Iterator),
    .tp_flags = Py_TPFLAGS_DEFAULT,
    .tp_dealloc = (destructor)iterator_dealloc,
    .tp_iter = PyObject_SelfIter,
    .tp_iternext = (iternextfunc)iterator_next,
    .tp_methods = methods,
};

PyObject *view_iterate(View *view, PyObject *args, const char *noun)
{
    int part, backwards;
    if (!PyArg_ParseTuple(args, "ip:_iterate", &part, &backwards))
        return NULL;
    return iterator_new(view, (Part)part, backwards, noun);
}

PyObject *view_snapshot(View *view, PyObject *args)
{
    int part;
    Operation operation;
    if (!PyArg_ParseTuple(args, "i:_snapshot", &part))
        return NULL;
    eh_ref body = view_read(view, &operation), key, value;
    if (!body)
        return NULL;
    PyObject *list = PyList_New(0);
    for (uint64_t cursor = 0; list;) {
        int status = stepped(eh_next(operation.txn, body, &cursor, &key, &value));
        if (status == 0)
            break;
        PyObject *item = status > 0 ? decode_part(&operation, (Part)part, key, value) : NULL;
        if (!item || PyList_Append(list, item) < 0)
            Py_CLEAR(list);
        Py_XDECREF(item);
    }
    end_read(&operation);
    return list;
}
