#include "python/core/conversion/decode.h"

#include "python/core/conversion/decode_stack.h"
#include "python/core/conversion/detach.h"
#include "python/core/conversion/scalar.h"

static PyObject *view_of_kind(Operation *operation, eh_ref ref, eh_kind kind)
{
    switch (kind) {
    case EH_KIND_DICT:
        return view_of_container(operation, ref, package.dict_class);
    case EH_KIND_LIST:
        return view_of_container(operation, ref, package.list_class);
    case EH_KIND_SET:
        return view_of_container(operation, ref, package.set_class);
    case EH_KIND_WEAKREF:
        return view_of_container(operation, ref, package.weakref_class);
    case EH_KIND_INSTANCE:
    case EH_KIND_TYPE:
        return view_of_instance(operation, ref);
    default:
        return raise_corrupt(ref, "is not a value");
    }
}

/* The owner's view keeps the copy for as long as it lasts itself. */
static PyObject *copy_of(Operation *operation, PyObject *view)
{
    PyObject *owned = operation->subject ? view_belongings(operation->subject) : Py_None;
    if (!owned || operation_share(operation) < 0)
        return NULL;
    return PyObject_CallMethod(package.copies, "read", "OOK", view, owned,
                               (unsigned long long)operation_moment(operation));
}

/* To a method that has stored an object and still has the original, that is the object. */
static PyObject *view_of(Operation *operation, eh_ref ref, eh_kind kind)
{
    PyObject *view = view_of_kind(operation, ref, kind);
    if (view && operation->subject && operation->subject->adrift && references_to(view) == 1)
        ((View *)view)->adrift = true;
    if (view && ((View *)view)->tied)
        Py_SETREF(view, PyObject_CallMethod(package.ties, "read", "O", view));
    if (view && Py_IS_TYPE(view, (PyTypeObject *)package.reduced_class))
        Py_SETREF(view, copy_of(operation, view));
    return view;
}

static PyObject *make_view(Decoder *decoder, eh_ref ref, eh_kind kind)
{
    return view_of(decoder->operation, ref, kind);
}

PyObject *decode(Operation *operation, eh_ref ref)
{
    eh_kind kind = eh_kind_of(operation->txn, ref);
    if (is_scalar_kind(kind))
        return scalar_load(operation->txn, ref, kind);
    if (!is_frozen_kind(kind))
        return view_of(operation, ref, kind);
    Decoder decoder = {.operation = operation, .make_mutable = make_view, .copy = detach_alone};
    PyObject *result = decoder_build_frozen(&decoder, ref, kind);
    Py_XDECREF(decoder.memo);
    return result;
}
