#include "python/core/conversion/encode_state.h"

#include "python/core/conversion/instance.h"
#include "python/core/views/view.h"

PyObject *plan_for(Encoder *encoder, PyObject *object, bool as_key)
{
    PyObject *type = (PyObject *)Py_TYPE(object);
    PyObject **plans = &encoder->plans[as_key];
    if (!*plans && !(*plans = PyDict_New()))
        return NULL;
    PyObject *plan = PyDict_GetItemWithError(*plans, type);
    if (plan || PyErr_Occurred())
        return plan;
    plan = PyObject_CallFunctionObjArgs(package.plan, type, as_key ? Py_True : Py_False, NULL);
    int status = plan ? PyDict_SetItem(*plans, type, plan) : -1;
    Py_XDECREF(plan);
    return status < 0 ? NULL : plan;
}

Shape classify(Encoder *encoder, PyObject *object, bool as_key)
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
    PyObject *plan = plan_for(encoder, object, as_key);
    if (!plan)
        return SHAPE_ERROR;
    return plan == Py_None ? SHAPE_STAND_IN : PyTuple_Check(plan) ? SHAPE_INSTANCE : SHAPE_VALUE;
}

PyObject *state_of(Encoder *encoder, PyObject *object)
{
    PyObject *plan = plan_for(encoder, object, false);
    return plan ? instance_state(object, PyTuple_GET_ITEM(plan, 1)) : NULL;
}

/* The type's reference takes the place of the plan's in the memo. */
eh_ref new_instance(Encoder *encoder, PyObject *object, PyObject *state)
{
    eh_txn *txn = encoder->operation->txn;
    bool added;
    PyObject *plan = state ? plan_for(encoder, object, false) : NULL;
    MemoEntry *entry = plan ? memo_enter(&encoder->memo, plan, true, &added) : NULL;
    if (entry && !entry->ref)
        entry->ref = instance_type(txn, PyTuple_GET_ITEM(plan, 0), state);
    return entry && entry->ref ? checked(eh_new(txn, entry->ref)) : 0;
}
