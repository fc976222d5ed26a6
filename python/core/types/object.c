#include "python/core/types/object.h"

#include "python/core/basics/method_calls.h"
#include "python/core/conversion/decode.h"
#include "python/core/conversion/encode.h"
#include "python/core/conversion/instance.h"

/* Returns 1 with the value, or 0 if the object has no such attribute. */
static int fetch(View *view, PyObject *name, PyObject **value)
{
    Operation operation;
    Text text;
    if (text_open(name, &text) < 0)
        return -1;
    int status = -1;
    if (view_read(view, &operation)) {
        eh_ref ref = eh_attr_get_n(operation.txn, view->handle.ref, text.data, text.size);
        status = found(ref != 0);
        if (status > 0 && !(*value = decode(&operation, ref)))
            status = -1;
        end_read(&operation);
    }
    text_close(&text);
    return status;
}

/* The same, with those that the package knows of besides. */
static int read_attribute(View *view, PyObject *name, PyObject **value)
{
    PyObject *reader = class_lookup(Py_TYPE(view), package.reader_name);
    if (!reader || reader == Py_None) {
        if (!view->belongings || !PyDict_GetItem(view->belongings, name))
            return fetch(view, name, value);
        reader = package.read_held;
    }
    PyObject *missing = package.reader_name;
    Py_INCREF(reader);
    *value = PyObject_CallFunctionObjArgs(reader, view, name, missing, NULL);
    Py_DECREF(reader);
    if (*value != missing)
        return *value ? 1 : -1;
    Py_CLEAR(*value);
    return 0;
}

static PyObject *bind(PyObject *attribute, View *view, PyObject *class)
{
    descrgetfunc get = Py_TYPE(attribute)->tp_descr_get;
    if (!get)
        return Py_NewRef(attribute);
    if ((PyObject *)Py_TYPE(attribute) == package.cached_property_class)
        return PyObject_CallFunctionObjArgs(package.read_cached, attribute, view, NULL);
    if (Py_IS_TYPE(attribute, &PyProperty_Type)) {
        PyObject *getter = class_lookup(&PyProperty_Type, package.get_name);
        return method_call(getter, (PyObject *[]){attribute, (PyObject *)view, class}, 3, NULL);
    }
    if (!PyFunction_Check(attribute))
        return PyObject_CallFunctionObjArgs(package.bind_method, attribute, view, class, NULL);
    PyObject *function = PyObject_CallOneArg(package.method, attribute);
    PyObject *method = function ? PyMethod_New(function, (PyObject *)view) : NULL;
    Py_XDECREF(function);
    return method;
}

static PyObject *class_attribute(PyObject *class, PyObject *name)
{
    return class ? Py_XNewRef(class_lookup((PyTypeObject *)class, name)) : NULL;
}

/* NULL without an exception if there is no such attribute. */
static PyObject *look_up(View *view, PyObject *class, PyObject *name)
{
    PyObject *attribute = class_attribute(class, name), *value = NULL;
    if (attribute && is_slot_descriptor(attribute))
        Py_CLEAR(attribute);
    bool overrides =
        attribute && Py_TYPE(attribute)->tp_descr_get && Py_TYPE(attribute)->tp_descr_set;
    if ((overrides || read_attribute(view, name, &value) == 0) && attribute)
        value = bind(attribute, view, class);
    Py_XDECREF(attribute);
    return value;
}

static int is_reserved(View *view, PyObject *name)
{
    if (PyUnicode_GET_LENGTH(name) < 5 || PyUnicode_READ_CHAR(name, 1) != '_')
        return 0;
    PyObject *reserved = class_lookup(Py_TYPE(view), package.reserved_name);
    return reserved ? PySequence_Contains(reserved, name) : 0;
}

static PyObject *explain_missing(View *view, PyObject *class, PyObject *name)
{
    if (!class) {
        PyObject *value = PyObject_GenericGetAttr((PyObject *)view, name);
        if (value || !PyErr_ExceptionMatches(PyExc_AttributeError))
            return value;
        PyErr_Clear();
    }
    PyObject *error = PyObject_CallFunctionObjArgs(package.no_attribute, view, name, NULL);
    if (error)
        PyErr_SetObject((PyObject *)Py_TYPE(error), error);
    Py_XDECREF(error);
    return NULL;
}

static PyObject *object_getattr(View *self, PyObject *name)
{
    if (!PyUnicode_Check(name))
        return PyObject_GenericGetAttr((PyObject *)self, name);
    int reserved = is_reserved(self, name);
    if (reserved != 0)
        return reserved < 0 ? NULL : PyObject_GenericGetAttr((PyObject *)self, name);

    PyObject *class = Py_XNewRef(view_registered_class(self));
    PyObject *value = look_up(self, class, name), *fallback = NULL;
    if (!value && (!PyErr_Occurred() || PyErr_ExceptionMatches(PyExc_AttributeError))) {
        PyObject *type, *error, *traceback;
        PyErr_Fetch(&type, &error, &traceback);
        fallback = class_attribute(class, package.getattr_name);
        PyErr_Restore(type, error, traceback);
    }
    if (fallback) {
        PyErr_Clear();
        Py_SETREF(fallback, bind(fallback, self, class));
        value = fallback ? PyObject_CallOneArg(fallback, name) : NULL;
    } else if (!value && !PyErr_Occurred()) {
        value = explain_missing(self, class, name);
    }
    Py_XDECREF(fallback);
    Py_XDECREF(class);
    return value;
}

/* It has no tp_setattro, which would make Python refuse object.__setattr__ on views. */
PyTypeObject ObjectViewType = {
    TYPE_HEAD,
    .tp_name = "everheap._core.ObjectView",
    .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE,
    .tp_base = &ViewType,
    .tp_getattro = (getattrofunc)object_getattr,
};

/* ---- The stored attributes, whatever the class says ------------------------------------------ */

static PyObject *get_attribute(PyObject *Py_UNUSED(module), PyObject *args)
{
    View *view;
    PyObject *name, *otherwise, *value = NULL;
    if (!PyArg_ParseTuple(args, "O!UO:get_attribute", &ViewType, &view, &name, &otherwise))
        return NULL;
    return fetch(view, name, &value) == 0 ? Py_NewRef(otherwise) : value;
}

/* Without a value, removes the attribute and returns whether it was there. */
static int change(View *view, PyObject *name, PyObject *value)
{
    Operation operation;
    Text text;
    if (text_open(name, &text) < 0)
        return -1;
    int status = -1;
    if (view_write(view, &operation)) {
        Encoder encoder = {.operation = &operation};
        eh_ref object = view->handle.ref, ref;
        if (!value)
            status = found(eh_attr_remove_n(operation.txn, object, text.data, text.size) == EH_OK);
        else if ((ref = encode(&encoder, value, ".%U", name)))
            status = check(eh_attr_put_n(operation.txn, object, text.data, text.size, ref));
        encoder_clear(&encoder);
        status = end_write(&operation, status);
    }
    text_close(&text);
    return status;
}

static PyObject *set_attribute(PyObject *Py_UNUSED(module), PyObject *args)
{
    View *view;
    PyObject *name, *value;
    if (!PyArg_ParseTuple(args, "O!UO:set_attribute", &ViewType, &view, &name, &value))
        return NULL;
    return none_unless_failed(change(view, name, value));
}

static PyObject *remove_attribute(PyObject *Py_UNUSED(module), PyObject *args)
{
    View *view;
    PyObject *name;
    if (!PyArg_ParseTuple(args, "O!U:remove_attribute", &ViewType, &view, &name))
        return NULL;
    int status = change(view, name, NULL);
    return status < 0 ? NULL : PyBool_FromLong(status);
}

static PyObject *attributes(PyObject *Py_UNUSED(module), PyObject *args)
{
    View *view;
    Operation operation;
    if (!PyArg_ParseTuple(args, "O!:attributes", &ViewType, &view) || !view_read(view, &operation))
        return NULL;
    PyObject *dict = PyDict_New();
    eh_ref name_ref = 0, value_ref = 0;
    for (uint64_t cursor = 0; dict;) {
        int status =
            stepped(eh_next_attr(operation.txn, view->handle.ref, &cursor, &name_ref, &value_ref));
        if (status == 0)
            break;
        PyObject *name = status > 0 ? decode(&operation, name_ref) : NULL;
        PyObject *value = name ? decode(&operation, value_ref) : NULL;
        if (!value || PyDict_SetItem(dict, name, value) < 0)
            Py_CLEAR(dict);
        Py_XDECREF(name);
        Py_XDECREF(value);
    }
    end_read(&operation);
    return dict;
}

/* The instance's real dict, which this makes if it has none. */
static PyObject *attribute_dict(PyObject *Py_UNUSED(module), PyObject *args)
{
    View *view;
    Operation operation;
    if (!PyArg_ParseTuple(args, "O!:attribute_dict", &ViewType, &view) ||
        !view_write(view, &operation))
        return NULL;
    PyObject *dict = decode(&operation, eh_attr_dict(operation.txn, view->handle.ref));
    if (end_write(&operation, dict ? 0 : -1) < 0)
        Py_CLEAR(dict);
    return dict;
}

static PyObject *belongings(PyObject *Py_UNUSED(module), PyObject *args)
{
    View *view;
    if (!PyArg_ParseTuple(args, "O!:belongings", &ViewType, &view))
        return NULL;
    return Py_XNewRef(view_belongings(view));
}

static PyObject *restore(PyObject *Py_UNUSED(module), PyObject *args)
{
    PyObject *object, *state, *name, *value;
    if (!PyArg_ParseTuple(args, "OO!:restore", &object, &PyDict_Type, &state))
        return NULL;
    for (Py_ssize_t position = 0; PyDict_Next(state, &position, &name, &value);)
        if (instance_restore(object, name, value) < 0)
            return NULL;
    Py_RETURN_NONE;
}

/* Even if its class has a property of that name. */
static PyObject *instance_dict(PyObject *Py_UNUSED(module), PyObject *object)
{
    return PyObject_GenericGetDict(object, NULL);
}

static PyObject *find_in_class(PyObject *Py_UNUSED(module), PyObject *args)
{
    PyObject *class, *name, *otherwise;
    if (!PyArg_ParseTuple(args, "O!UO:find_in_class", &PyType_Type, &class, &name, &otherwise))
        return NULL;
    PyObject *attribute = class_attribute(class, name);
    return attribute ? attribute : Py_NewRef(otherwise);
}

PyMethodDef object_functions[] = {
    {"find_in_class", find_in_class, METH_VARARGS, NULL},
    {"get_attribute", get_attribute, METH_VARARGS, NULL},
    {"set_attribute", set_attribute, METH_VARARGS, NULL},
    {"remove_attribute", remove_attribute, METH_VARARGS, NULL},
    {"attributes", attributes, METH_VARARGS, NULL},
    {"instance_dict", instance_dict, METH_O, NULL},
    {"belongings", belongings, METH_VARARGS, NULL},
    {"restore", restore, METH_VARARGS, NULL},
    {"attribute_dict", attribute_dict, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

/* ---- Weak references ------------------------------------------------------------------------- */

static PyObject *weakref_call(View *self, PyObject *args, PyObject *keywords)
{
    static char *no_keywords[] = {NULL};
    Operation operation;
    if (!PyArg_ParseTupleAndKeywords(args, keywords, ":weakref", no_keywords))
        return NULL;
    eh_ref weakref = view_read(self, &operation);
    if (!weakref)
        return NULL;
    PyObject *target = decode(&operation, eh_weakref_get(operation.txn, weakref));
    end_read(&operation);
    return target;
}

PyTypeObject WeakrefViewType = {
    TYPE_HEAD,
    .tp_name = "everheap._core.WeakrefView",
    .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE,
    .tp_base = &ViewType,
    .tp_call = (ternaryfunc)weakref_call,
};
