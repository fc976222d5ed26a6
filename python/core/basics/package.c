#include "python/core/basics/package.h"

Package package;
PyObject *tags[TAG_COUNT];

const char *const tag_names[TAG_COUNT] = {
    [TAG_VALUE] = "everheap.value",
    [TAG_ALIAS] = "everheap.alias",
    [TAG_BUFFER] = "everheap.buffer",
    [TAG_CUSTOM] = "everheap.custom",
};

int package_prepare(PyObject *module)
{
    const char *const constants[TAG_COUNT] = {"VALUE", "ALIAS", "BUFFER", "CUSTOM"};
    for (size_t i = 0; i < TAG_COUNT; i++) {
        if (!tags[i])
            tags[i] = PyObject_CallNoArgs((PyObject *)&PyBaseObject_Type);
        if (PyModule_AddObjectRef(module, constants[i], tags[i]) < 0)
            return -1;
    }
    package.class_name = PyUnicode_InternFromString("__everheap_lookup__");
    package.reserved_name = PyUnicode_InternFromString("__everheap_reserved__");
    package.getattr_name = PyUnicode_InternFromString("__getattr__");
    package.reader_name = PyUnicode_InternFromString("__everheap_reader__");
    package.unfinished_name = PyUnicode_InternFromString("__everheap_unfinished__");
    package.get_name = PyUnicode_InternFromString("__get__");
    return PyErr_Occurred() ? -1 : 0;
}

static int bind(PyObject *keywords, const char *name, PyObject **slot)
{
    PyObject *part = keywords ? PyDict_GetItemString(keywords, name) : NULL;
    if (part)
        Py_XSETREF(*slot, Py_NewRef(part));
    else
        PyErr_Format(PyExc_TypeError, "bind() needs %s", name);
    return part ? 0 : -1;
}

int package_bind(PyObject *keywords)
{
    int status = 0;
#define BIND_PART(name) status = status < 0 ? -1 : bind(keywords, #name, &package.name);
    EACH_PART(BIND_PART)
    return status;
}
