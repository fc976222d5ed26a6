/* everheap._core: the primitives under the Python package, and the paths that must be fast. */
#include "python/core/basics/method_calls.h"
#include "python/core/conversion/detach.h"
#include "python/core/types/dict_and_set.h"
#include "python/core/types/iterator.h"
#include "python/core/types/list.h"
#include "python/core/types/object.h"
#include "python/core/types/private_tables.h"
#include "python/core/types/store.h"
#include "python/core/types/tie.h"
#include "python/core/types/transaction.h"
#include "python/core/types/view_functions.h"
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

/* The extension's state is static, and full of one interpreter's objects. */
enum { UNCLAIMED = -1, FINALIZED = -2 };
static int64_t owner = UNCLAIMED;

static void end_claim(void)
{
    owner = FINALIZED;
}

static int claim_for_interpreter(void)
{
    int64_t interpreter = PyInterpreterState_GetID(PyInterpreterState_Get());
    if (owner == UNCLAIMED) {
        owner = interpreter;
        Py_AtExit(end_claim);
    }
    if (owner == interpreter)
        return 0;
    PyErr_SetString(PyExc_ImportError,
                    "everheap works in one interpreter of a process, and another has imported it; "
                    "use a process for each (with mod_wsgi, WSGIApplicationGroup %{GLOBAL})");
    return -1;
}

static int populate(PyObject *module)
{
    PyTypeObject *const types[] = {
        &StoreType,       &TransactionType, &ViewType,     &TableViewType, &DictViewType,
        &SetViewType,     &ListViewType,    &IteratorType, &PinnedType,    &ObjectViewType,
        &WeakrefViewType, &ScopeType,       &TieType};
    PyMethodDef *const groups[] = {view_functions,         object_functions,      detach_functions,
                                   transaction_functions,  method_call_functions, tie_functions,
                                   private_table_functions};

    if (claim_for_interpreter() < 0)
        return -1;
    for (size_t i = 0; i < Py_ARRAY_LENGTH(types); i++)
        if (PyModule_AddType(module, types[i]) < 0)
            return -1;
    for (size_t i = 0; i < Py_ARRAY_LENGTH(groups); i++)
        if (PyModule_AddFunctions(module, groups[i]) < 0)
            return -1;
    if (PyType_Ready(&WithBlockType) < 0 || method_calls_prepare() < 0 ||
        package_prepare(module) < 0)
        return -1;
    return PyModule_AddStringConstant(module, "VERSION", eh_version());
}

static PyModuleDef_Slot slots[] = {{Py_mod_exec, populate}, {0, NULL}};

static PyModuleDef definition = {
    PyModuleDef_HEAD_INIT,
    .m_name = "everheap._core",
    .m_methods = functions,
    .m_slots = slots,
};

PyMODINIT_FUNC PyInit__core(void);

PyMODINIT_FUNC PyInit__core(void)
{
    return PyModuleDef_Init(&definition);
}
