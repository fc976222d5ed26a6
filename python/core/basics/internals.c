#include "python/core/basics/internals.h"

uint64_t dict_version(PyObject *object)
{
#if PY_VERSION_HEX < 0x030E0000
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wdeprecated-declarations"
    if (PyDict_CheckExact(object))
        return ((PyDictObject *)object)->ma_version_tag;
#pragma GCC diagnostic pop
#endif
    (void)object;
    return 0;
}

static void move_members(PySetObject *to, const PySetObject *from)
{
    to->fill = from->fill;
    to->used = from->used;
    to->mask = from->mask;
    to->hash = -1;
    to->table = from->table == from->smalltable ? to->smalltable : from->table;
    memcpy(to->smalltable, from->smalltable, sizeof to->smalltable);
}

/* PySet_Add takes a frozenset only until something refers to it, which is too early for a cycle. */
int frozenset_refill(PyObject *frozenset, PyObject *members)
{
    PySetObject *fresh = (PySetObject *)PyFrozenSet_New(members), spare;
    if (!fresh)
        return -1;
    move_members(&spare, fresh);
    move_members(fresh, (PySetObject *)frozenset);
    move_members((PySetObject *)frozenset, &spare);
    Py_DECREF(fresh);
    return 0;
}
