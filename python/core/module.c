/* everheap._core: the primitives under the Python package, and the paths that must be fast. */
#include "python/core/conversion/decode.h"
#include "python/core/conversion/method_ties.h"
#include "python/core/types/dict_and_set.h"
#include "python/core/types/iterator.h"
#include "python/core/types/list.h"
#include "python/core/types/object.h"
#include "python/core/types/store.h"
#include "python/core/types/transaction.h"
#include "python/core/views/pinned_bytes.h"

static PyObject *module_bind(PyObject *Py_UNUSED(module), PyObject *args, PyObject *keywords)
{
    if (!PyArg_ParseTuple(args, ":bind") || package_bind(keywords) < 0)
        return NULL;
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
    PyMethodDef *const groups[] = {store_functions, object_functions, decode_functions,
                                   transaction_functions, method_ties_functions};

    for (size_t i = 0; i < Py_ARRAY_LENGTH(types); i++)
        if (PyModule_AddType(module, types[i]) < 0)
            return -1;
    for (size_t i = 0; i < Py_ARRAY_LENGTH(groups); i++)
        if (PyModule_AddFunctions(module, groups[i]) < 0)
            return -1;
    if (PyType_Ready(&WithBlockType) < 0 || package_prepare(module) < 0)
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
