#include "python/core/conversion/decode.h"

#include "python/core/conversion/detach.h"
#include "python/core/conversion/frozen.h"
#include "python/core/conversion/scalar.h"

PyObject *recall(Decoder *decoder, eh_ref ref)
{
    PyObject *key = decoder->memo ? PyLong_FromUnsignedLongLong(ref) : NULL;
    PyObject *object = key ? PyDict_GetItemWithError(decoder->memo, key) : NULL;
    Py_XDECREF(key);
    return object;
}

int remember(Decoder *decoder, eh_ref ref, PyObject *object, bool unfilled)
{
    if (!decoder->memo && !(decoder->memo = PyDict_New()))
        return -1;
    PyObject *key = PyLong_FromUnsignedLongLong(ref);
    int status = key ? PyDict_SetItem(decoder->memo, key, object) : -1;
    if (status == 0 && unfilled &&
        (PyList_Append(decoder->unfilled, key) < 0 || PyList_Append(decoder->unfilled, object) < 0))
        status = -1;
    Py_XDECREF(key);
    return status;
}

PyObject *raise_corrupt(eh_ref ref, const char *problem)
{
    return PyErr_Format(package.corrupt_error, "the object at offset %llu %s",
                        (unsigned long long)ref, problem);
}

static PyObject *view_of(Operation *operation, eh_ref ref, eh_kind kind)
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

static PyObject *cached_string(Decoder *decoder, eh_ref ref)
{
    CachedString *cached = &decoder->strings[ref * UINT64_C(0x9E3779B97F4A7C15) >> 56];
    if (cached->ref != ref) {
        PyObject *str = atom_load(decoder->operation->txn, ref, EH_KIND_STR);
        if (!str)
            return NULL;
        cached->ref = ref;
        Py_XSETREF(cached->str, str);
    }
    return Py_NewRef(cached->str);
}

PyObject *convert(Decoder *decoder, eh_ref ref)
{
    eh_txn *txn = decoder->operation->txn;
    eh_kind kind = eh_kind_of(txn, ref);
    if (kind == EH_KIND_STR && decoder->strings)
        return cached_string(decoder, ref);
    if (is_atom_kind(kind))
        return atom_load(txn, ref, kind);
    if (decoder->detaching) {
        PyObject *known = recall(decoder, ref);
        if (known || PyErr_Occurred())
            return Py_XNewRef(known);
    }
    if (is_frozen_kind(kind))
        return build_frozen(decoder, ref, kind);
    return decoder->detaching ? make_blank(decoder, ref, kind)
                              : view_of(decoder->operation, ref, kind);
}

PyObject *decode(Operation *operation, eh_ref ref)
{
    eh_kind kind = eh_kind_of(operation->txn, ref);
    if (is_atom_kind(kind))
        return atom_load(operation->txn, ref, kind);
    if (!is_frozen_kind(kind))
        return view_of(operation, ref, kind);
    Decoder decoder = {.operation = operation};
    PyObject *result = build_frozen(&decoder, ref, kind);
    Py_XDECREF(decoder.memo);
    return result;
}
