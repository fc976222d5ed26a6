#include "python/core/conversion/instance.h"

#include "python/core/basics/package.h"

enum { EXPECTED_KEYS_MAX = 30 };

static int read_slot(PyObject *object, PyObject *slot, PyObject *state)
{
    PyObject *value = Py_TYPE(slot)->tp_descr_get(slot, object, NULL);
    if (!value) {
        if (!PyErr_ExceptionMatches(PyExc_AttributeError))
            return -1;
        PyErr_Clear();
        return 0;
    }
    int status = PyDict_SetItem(state, slot_name(slot), value);
    Py_DECREF(value);
    return status;
}

static bool has_dict(PyObject *object)
{
    return Py_TYPE(object)->tp_dictoffset != 0;
}

PyObject *instance_state(PyObject *object, PyObject *source)
{
    if (!PyTuple_Check(source))
        return PyObject_CallOneArg(source, object);
    PyObject *dict = has_dict(object) ? PyObject_GenericGetDict(object, NULL) : PyDict_New();
    if (!dict || PyTuple_GET_SIZE(source) == 0)
        return dict;
    PyObject *state = PyDict_New();
    for (Py_ssize_t i = 0; state && i < PyTuple_GET_SIZE(source); i++)
        if (read_slot(object, PyTuple_GET_ITEM(source, i), state) < 0)
            Py_CLEAR(state);
    if (state && PyDict_Merge(state, dict, false) < 0)
        Py_CLEAR(state);
    Py_DECREF(dict);
    return state;
}

static int mark_type(eh_txn *txn, eh_ref type, PyObject *name)
{
    PyObject *marks = PyObject_CallOneArg(package.type_marks, name), *key, *value;
    int status = marks ? 0 : -1;
    for (Py_ssize_t position = 0; status == 0 && PyDict_Next(marks, &position, &key, &value);) {
        const char *mark = PyUnicode_AsUTF8(key), *words = mark ? PyUnicode_AsUTF8(value) : NULL;
        status = words ? check(eh_attr_put(txn, type, mark, eh_str(txn, words))) : -1;
    }
    Py_XDECREF(marks);
    return status;
}

eh_ref instance_type(eh_txn *txn, PyObject *name, PyObject *state)
{
    const char *text = PyUnicode_AsUTF8(name);
    if (!text)
        return 0;
    eh_ref type = eh_type_find(txn, text);
    if (found(type != 0) != 0)
        return type;

    const char *keys[EXPECTED_KEYS_MAX + 1] = {NULL};
    size_t count = 0;
    PyObject *key;
    for (Py_ssize_t position = 0;
         count < EXPECTED_KEYS_MAX && PyDict_Next(state, &position, &key, NULL);)
        if (PyUnicode_Check(key) && PyUnicode_IS_COMPACT_ASCII(key) && PyUnicode_IsIdentifier(key))
            keys[count++] = PyUnicode_DATA(key);
    type = checked(eh_type_define(txn, &(eh_type_spec){.name = text, .keys = keys}));
    return type && mark_type(txn, type, name) == 0 ? type : 0;
}

int instance_restore(PyObject *object, PyObject *name, PyObject *value)
{
    PyObject *slot = class_lookup(Py_TYPE(object), name);
    if (slot && is_slot_descriptor(slot))
        return Py_TYPE(slot)->tp_descr_set(slot, object, value);
    if (!has_dict(object)) {
        PyErr_Format(PyExc_TypeError,
                     "cannot detach a stored %s: the class has no slot for its attribute %R; "
                     "add the slot, or delete the attribute through a view",
                     Py_TYPE(object)->tp_name, name);
        return -1;
    }
    PyObject *dict = PyObject_GenericGetDict(object, NULL);
    int status = dict ? PyDict_SetItem(dict, name, value) : -1;
    Py_XDECREF(dict);
    return status;
}
