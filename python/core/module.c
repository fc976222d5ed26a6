#include "python/core/basics/package.h"

#include <errno.h>

#include "python/core/conversion/detach.h"
#include "python/core/conversion/method_ties.h"
#include "python/core/types/dict_and_set.h"
#include "python/core/types/iterator.h"
#include "python/core/types/list.h"
#include "python/core/types/object.h"
#include "python/core/types/store.h"
#include "python/core/types/transaction.h"
#include "python/core/views/pinned_bytes.h"
#include "python/core/views/view.h"

Package package;
PyObject *tags[TAG_COUNT];

const char *const tag_names[TAG_COUNT] = {
    [TAG_VALUE] = "everheap.value",
    [TAG_ALIAS] = "everheap.alias",
    [TAG_BUFFER] = "everheap.buffer",
    [TAG_CUSTOM] = "everheap.custom",
};

static PyObject *exception_for(eh_status status)
{
    switch (status) {
    case EH_TYPE:
        return PyExc_TypeError;
    case EH_RANGE:
        return PyExc_ValueError;
    case EH_NO_MEMORY:
        return PyExc_MemoryError;
    case EH_EXISTS:
        return PyExc_FileExistsError;
    case EH_READ_ONLY:
        return package.read_only_error;
    case EH_CLOSED:
        return package.closed_error;
    case EH_STALE:
        return package.stale_error;
    case EH_BUSY:
        return package.busy_error;
    case EH_FULL:
        return package.full_error;
    case EH_CORRUPT:
        return package.corrupt_error;
    default:
        return package.error;
    }
}

void *raise_last_error(void)
{
    int code = errno;
    eh_status status = eh_last_status();
    if (status == EH_INTERRUPTED && PyErr_Occurred())
        return NULL; /* a signal handler raised, and so stopped the work */
    const char *text = eh_last_message();
    PyObject *message = PyUnicode_DecodeUTF8(text, (Py_ssize_t)strlen(text), "backslashreplace");
    if (!message)
        return NULL;
    if (status == EH_IO) {
        Py_SETREF(message, Py_BuildValue("(iO)", code, message));
        if (!message)
            return NULL;
    }
    PyErr_SetObject(status == EH_IO ? PyExc_OSError : exception_for(status), message);
    Py_DECREF(message);
    return NULL;
}

void raise_key_error(PyObject *key)
{
    /* A bare tuple would be taken for the list of arguments. */
    PyObject *arguments = PyTuple_Pack(1, key);
    if (arguments)
        PyErr_SetObject(PyExc_KeyError, arguments);
    Py_XDECREF(arguments);
}

void *grow_array(void *array, size_t *capacity, size_t item_size)
{
    size_t wanted = *capacity ? *capacity * 2 : 256 / item_size + 1;
    void *grown = PyMem_Realloc(array, wanted * item_size);
    if (!grown)
        return PyErr_NoMemory();
    *capacity = wanted;
    return grown;
}

int text_encode(PyObject *str, Text *text)
{
    /* PyUnicode_AsUTF8 would leave a second copy on each of the caller's strings. */
    PyObject *bytes = PyUnicode_AsEncodedString(str, "utf-8", "surrogatepass");
    if (!bytes)
        return -1;
    *text = (Text){PyBytes_AS_STRING(bytes), (size_t)PyBytes_GET_SIZE(bytes), bytes};
    return 0;
}

static PyObject *module_bind(PyObject *Py_UNUSED(module), PyObject *args, PyObject *keywords)
{
    const struct {
        const char *name;
        PyObject **slot;
    } parts[] = {
        {"error", &package.error},
        {"busy_error", &package.busy_error},
        {"closed_error", &package.closed_error},
        {"corrupt_error", &package.corrupt_error},
        {"full_error", &package.full_error},
        {"read_only_error", &package.read_only_error},
        {"stale_error", &package.stale_error},
        {"dict_class", &package.dict_class},
        {"list_class", &package.list_class},
        {"set_class", &package.set_class},
        {"weakref_class", &package.weakref_class},
        {"view_class", &package.view_class},
        {"plan", &package.plan},
        {"revive", &package.revive},
        {"blank", &package.blank},
        {"current_task", &package.current_task},
        {"ties", &package.ties},
        {"method", &package.method},
        {"cached_property_class", &package.cached_property_class},
        {"read_cached", &package.read_cached},
    };
    if (!PyArg_ParseTuple(args, ":bind"))
        return NULL;
    for (size_t i = 0; i < Py_ARRAY_LENGTH(parts); i++) {
        PyObject *part = keywords ? PyDict_GetItemString(keywords, parts[i].name) : NULL;
        if (!part)
            return PyErr_Format(PyExc_TypeError, "bind() needs %s", parts[i].name);
        Py_XSETREF(*parts[i].slot, Py_NewRef(part));
    }
    if (view_adopt_class(package.dict_class) < 0 || view_adopt_class(package.list_class) < 0 ||
        view_adopt_class(package.set_class) < 0 || view_adopt_class(package.weakref_class) < 0)
        return NULL;
    Py_RETURN_NONE;
}

static PyMethodDef functions[] = {
    {"bind", METHOD(module_bind), METH_VARARGS | METH_KEYWORDS, NULL},
    {NULL, NULL, 0, NULL},
};

static PyModuleDef definition = {
    PyModuleDef_HEAD_INIT,
    .m_name = "everheap._core",
    .m_size = -1,
    .m_methods = functions,
};

static int populate(PyObject *module)
{
    PyTypeObject *const types[] = {&StoreType,    &TransactionType, &ViewType,       &TableViewType,
                                   &DictViewType, &SetViewType,     &ListViewType,   &IteratorType,
                                   &PinnedType,   &ObjectViewType,  &WeakrefViewType};
    PyMethodDef *const groups[] = {view_functions, object_functions, detach_functions,
                                   transaction_functions, ties_functions};
    const char *const constants[TAG_COUNT] = {"VALUE", "ALIAS", "BUFFER", "CUSTOM"};

    for (size_t i = 0; i < Py_ARRAY_LENGTH(types); i++)
        if (PyModule_AddType(module, types[i]) < 0)
            return -1;
    for (size_t i = 0; i < Py_ARRAY_LENGTH(groups); i++)
        if (PyModule_AddFunctions(module, groups[i]) < 0)
            return -1;
    for (size_t i = 0; i < TAG_COUNT; i++) {
        tags[i] = PyObject_CallNoArgs((PyObject *)&PyBaseObject_Type);
        if (PyModule_AddObjectRef(module, constants[i], tags[i]) < 0)
            return -1;
    }
    if (object_prepare() < 0)
        return -1;
    return PyModule_AddStringConstant(module, "VERSION", eh_version());
}

PyMODINIT_FUNC PyInit__core(void);

PyMODINIT_FUNC PyInit__core(void)
{
    PyObject *module = PyModule_Create(&definition);
    if (module && populate(module) < 0)
        Py_CLEAR(module);
    return module;
}
