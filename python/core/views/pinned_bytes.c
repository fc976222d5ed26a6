#include "python/core/views/pinned_bytes.h"

#include <structmember.h>

typedef struct Pinned {
    PyObject ob_base;
    eh_pinned pin;
    PyObject *kind;  /* the name of the type that the bytes were stored from */
    bool is_private; /* a write would do no harm */
    bool writable;   /* and is allowed */
} Pinned;

/* Even what is handed out as read-only is private, since some libraries write to it regardless.
 * Only a process that is denied such a mapping goes without. */
PyObject *pinned_new(eh_txn *txn, eh_ref bytes)
{
    eh_pinned pin = {0};
    bool is_private = eh_pin_private(txn, bytes, &pin) == EH_OK;
    if (!is_private && check(eh_pin(txn, bytes, &pin)) < 0)
        return NULL;
    Pinned *self = PyObject_New(Pinned, &PinnedType);
    if (!self) {
        eh_unpin(&pin);
        return NULL;
    }
    self->pin = pin;
    self->kind = NULL;
    self->is_private = is_private;
    self->writable = false;
    return (PyObject *)self;
}

static void pinned_dealloc(Pinned *self)
{
    eh_unpin(&self->pin);
    Py_XDECREF(self->kind);
    PyObject_Free(self);
}

static int pinned_export(Pinned *self, Py_buffer *buffer, int flags)
{
    return PyBuffer_FillInfo(buffer, (PyObject *)self, (void *)self->pin.data,
                             (Py_ssize_t)self->pin.size, !self->writable, flags);
}

static PyObject *pinned_allow_writes(Pinned *self, PyObject *Py_UNUSED(ignored))
{
    self->writable = self->is_private;
    return PyBool_FromLong(self->writable);
}

static PyMethodDef methods[] = {
    {"allow_writes", METHOD(pinned_allow_writes), METH_NOARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static PyBufferProcs as_buffer = {.bf_getbuffer = (getbufferproc)pinned_export};

static PyMemberDef members[] = {
    {"kind", T_OBJECT, offsetof(Pinned, kind), 0, NULL},
    {NULL, 0, 0, 0, NULL},
};

PyTypeObject PinnedType = {
    TYPE_HEAD,
    .tp_name = "everheap._core.Pinned",
    .tp_basicsize = sizeof(Pinned),
    .tp_flags = Py_TPFLAGS_DEFAULT,
    .tp_dealloc = (destructor)pinned_dealloc,
    .tp_as_buffer = &as_buffer,
    .tp_members = members,
    .tp_methods = methods,
};
