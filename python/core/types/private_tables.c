#include "python/core/types/private_tables.h"

#include "python/core/types/store.h"
#include "python/core/views/view.h"

#define HOLDER "everheap.python"

static int find_or_make(eh_txn *txn, const char *name, bool make, eh_ref *dict)
{
    int status = found((*dict = eh_attr_get(txn, eh_type_find(txn, HOLDER), name)) != 0);
    if (status != 0 || !make)
        return status;
    eh_ref holder = eh_type_define(txn, &(eh_type_spec){.name = HOLDER, .flags = EH_TYPE_NO_DICT});
    *dict = holder ? eh_dict(txn, NULL, 0) : 0;
    return check(eh_attr_put(txn, holder, name, *dict)) < 0 ? -1 : 1;
}

/* private_dict(store, name, make) gives a view, or None. */
static PyObject *private_dict(PyObject *Py_UNUSED(module), PyObject *args)
{
    Store *store;
    const char *name;
    int make;
    Operation operation;
    if (!PyArg_ParseTuple(args, "O!sp:private_dict", &StoreType, &store, &name, &make) ||
        (make ? begin_write(store, &operation) : begin_read(store, &operation)) < 0)
        return NULL;
    eh_ref dict;
    int status = find_or_make(operation.txn, name, make, &dict);
    PyObject *view = status > 0    ? view_of_container(&operation, dict, package.dict_class)
                     : status == 0 ? Py_NewRef(Py_None)
                                   : NULL;
    if (!make)
        end_read(&operation);
    else if (end_write(&operation, view ? 0 : -1) < 0)
        Py_CLEAR(view);
    return view;
}

/* Whether any key can have been filed under a form that its class decides. */
static PyObject *has_tagged_keys(PyObject *Py_UNUSED(module), PyObject *args)
{
    Store *store;
    Operation operation;
    if (!PyArg_ParseTuple(args, "O!:has_tagged_keys", &StoreType, &store) ||
        begin_read(store, &operation) < 0)
        return NULL;
    int status = found(eh_type_find(operation.txn, tag_names[TAG_ALIAS]) != 0);
    if (status == 0)
        status = found(eh_type_find(operation.txn, tag_names[TAG_CUSTOM]) != 0);
    end_read(&operation);
    return status < 0 ? NULL : PyBool_FromLong(status);
}

PyMethodDef private_table_functions[] = {
    {"private_dict", private_dict, METH_VARARGS, NULL},
    {"has_tagged_keys", has_tagged_keys, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};
