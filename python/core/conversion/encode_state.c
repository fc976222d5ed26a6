#include "python/core/conversion/encode_state.h"

#include "python/core/conversion/instance.h"
#include "python/core/views/view.h"

/* ---- What has been stored -------------------------------------------------------------------- */

static MemoEntry *probe(const Memo *memo, PyObject *object, bool as_key)
{
    size_t index = (size_t)((uintptr_t)object * UINT64_C(0x9E3779B97F4A7C15) >> 24);
    for (;; index++) {
        MemoEntry *entry = &memo->entries[index & (memo->capacity - 1)];
        if (!entry->object || (entry->object == object && entry->as_key == as_key))
            return entry;
    }
}

static int grow(Memo *memo)
{
    Memo grown = {.count = memo->count, .capacity = memo->capacity ? memo->capacity * 2 : 16};
    grown.entries = PyMem_Calloc(grown.capacity, sizeof(MemoEntry));
    if (!grown.entries) {
        PyErr_NoMemory();
        return -1;
    }
    for (size_t i = 0; i < memo->capacity; i++)
        if (memo->entries[i].object)
            *probe(&grown, memo->entries[i].object, memo->entries[i].as_key) = memo->entries[i];
    PyMem_Free(memo->entries);
    *memo = grown;
    return 0;
}

MemoEntry *memo_enter(Memo *memo, PyObject *object, bool as_key, bool *added)
{
    if (memo->count * 3 >= memo->capacity * 2 && grow(memo) < 0)
        return NULL;
    MemoEntry *entry = probe(memo, object, as_key);
    *added = !entry->object;
    if (*added) {
        *entry = (MemoEntry){.object = Py_NewRef(object), .as_key = as_key};
        memo->count++;
    }
    return entry;
}

void memo_clear(Memo *memo)
{
    for (size_t i = 0; i < memo->capacity; i++)
        Py_XDECREF(memo->entries[i].object);
    PyMem_Free(memo->entries);
    *memo = (Memo){0};
}

/* ---- How each class is stored ---------------------------------------------------------------- */

int encoder_count_keys(Encoder *encoder, PyObject *plan)
{
    return status_of(
        PyObject_CallMethod(package.filing, "count", "OO", encoder->operation->store, plan));
}

static int note_class_key(Encoder *encoder, PyObject *plan)
{
    if (!encoder->class_keys && !(encoder->class_keys = PyList_New(0)))
        return -1;
    if (PyList_Append(encoder->class_keys, plan) < 0)
        return -1;
    return encoder->looking_up ? 0 : encoder_count_keys(encoder, plan);
}

static PyObject *plan_of_class(Encoder *encoder, PyObject *type, bool as_key)
{
    PyObject **plans = &encoder->plans[as_key];
    if (!*plans && !(*plans = PyDict_New()))
        return NULL;
    PyObject *plan = PyDict_GetItemWithError(*plans, type);
    if (plan || PyErr_Occurred())
        return plan;
    plan = PyObject_CallFunctionObjArgs(package.plan, type, as_key ? Py_True : Py_False, NULL);
    int status = plan ? PyDict_SetItem(*plans, type, plan) : -1;
    if (status == 0 && Py_IS_TYPE(plan, (PyTypeObject *)package.class_key_class))
        status = note_class_key(encoder, plan);
    Py_XDECREF(plan);
    return status < 0 ? NULL : plan;
}

static PyObject *choose(Encoder *encoder, PyObject *chooser, PyObject *object, bool as_key)
{
    PyObject **choices = &encoder->choices[as_key];
    PyObject *id = *choices || (*choices = PyDict_New()) ? PyLong_FromVoidPtr(object) : NULL;
    PyObject *choice = id ? PyDict_GetItemWithError(*choices, id) : NULL;
    if (!choice && !PyErr_Occurred()) {
        PyObject *within_reduced = encoder->reduced_depth ? Py_True : Py_False;
        choice = Py_BuildValue("(ON)", object,
                               PyObject_CallFunctionObjArgs(chooser, object, within_reduced, NULL));
        int status = choice ? PyDict_SetItem(*choices, id, choice) : -1;
        Py_XDECREF(choice);
        choice = status < 0 ? NULL : choice;
    }
    Py_XDECREF(id);
    return choice ? PyTuple_GET_ITEM(choice, 1) : NULL;
}

static PyObject *own_plan(Encoder *encoder, PyObject *object, bool as_key)
{
    PyObject *plan = plan_of_class(encoder, (PyObject *)Py_TYPE(object), as_key);
    if (plan && Py_IS_TYPE(plan, (PyTypeObject *)package.chooser_class))
        return choose(encoder, plan, object, as_key);
    return plan;
}

/* NotImplemented says that a key has no form of its own. */
PyObject *encoder_plan(Encoder *encoder, PyObject *object, bool as_key)
{
    PyObject *plan = own_plan(encoder, object, as_key);
    return plan == Py_NotImplemented ? own_plan(encoder, object, false) : plan;
}

bool encoder_reduces(Encoder *encoder, PyObject *object)
{
    PyObject *plan = encoder_plan(encoder, object, false);
    if (!plan)
        PyErr_Clear(); /* it arises again when the object is stored */
    return plan && PyTuple_Check(plan) &&
           PyUnicode_CompareWithASCIIString(PyTuple_GET_ITEM(plan, 0), REDUCED_TYPE) == 0;
}

Shape encoder_classify(Encoder *encoder, PyObject *object, bool as_key)
{
    PyTypeObject *type = Py_TYPE(object);
    if (type == &PyList_Type)
        return SHAPE_LIST;
    if (type == &PyDict_Type)
        return SHAPE_DICT;
    if (type == &PyTuple_Type)
        return SHAPE_TUPLE;
    if (type == &PySet_Type)
        return SHAPE_SET;
    if (type == &PyFrozenSet_Type)
        return SHAPE_FROZENSET;
    if (PyWeakref_CheckRefExact(object))
        return SHAPE_WEAKREF;
    if (is_view(object) && !(as_key && hashes_by_value(object)))
        return SHAPE_STAND_IN;
    PyObject *plan = encoder_plan(encoder, object, as_key);
    if (!plan)
        return SHAPE_ERROR;
    return plan == Py_None ? SHAPE_STAND_IN : PyTuple_Check(plan) ? SHAPE_INSTANCE : SHAPE_VALUE;
}

PyObject *encoder_attributes(Encoder *encoder, PyObject *object)
{
    PyObject *plan = encoder_plan(encoder, object, false);
    return plan ? instance_state(object, PyTuple_GET_ITEM(plan, 1)) : NULL;
}

/* The type's reference takes the place of its name's in the memo. */
eh_ref encoder_new_instance(Encoder *encoder, PyObject *object, PyObject *state)
{
    eh_txn *txn = encoder->operation->txn;
    bool added;
    PyObject *plan = state ? encoder_plan(encoder, object, false) : NULL;
    PyObject *name = plan ? PyTuple_GET_ITEM(plan, 0) : NULL;
    MemoEntry *entry = name ? memo_enter(&encoder->memo, name, true, &added) : NULL;
    if (entry && !entry->ref)
        entry->ref = instance_type(txn, name, state);
    return entry && entry->ref ? checked(eh_new(txn, entry->ref)) : 0;
}
