#include "python/core/conversion/late_tables.h"

/* Each late table is a list of these. HASHES are those that its keys had when it was filled.
 * A tuple stands for itself among them. */
enum { TABLE, KEYS, VALUES, HASHES };

enum { IDLE_ROUNDS_MAX = 16 };

int late_tables_add(PyObject *tables, PyObject *table, PyObject *keys, PyObject *values)
{
    PyObject *late = Py_BuildValue("[OOOO]", table, keys, values ? values : Py_None, Py_None);
    int status = late ? PyList_Append(tables, late) : -1;
    Py_XDECREF(late);
    return status;
}

int late_tables_add_tuple(PyObject *tables, PyObject *object)
{
    return TUPLES_KEEP_HASHES && tables && PyTuple_Check(object) ? PyList_Append(tables, object)
                                                                 : 0;
}

int late_tables_index(PyObject *tables, Py_ssize_t first, Py_ssize_t end, PyObject *index)
{
    for (Py_ssize_t i = first; i < end; i++) {
        PyObject *late = PyList_GET_ITEM(tables, i);
        PyObject *table = PyTuple_Check(late) ? late : PyList_GET_ITEM(late, TABLE);
        if (set_by_ref(index, (uintptr_t)table, late) < 0)
            return -1;
    }
    return 0;
}

int late_tables_repeat(PyObject *tables, PyObject *index, PyObject *table)
{
    PyObject *late = get_by_ref(index, (uintptr_t)table);
    return late ? PyList_Append(tables, late) : PyErr_Occurred() ? -1 : 0;
}

int table_insert(PyObject *table, PyObject *key, PyObject *value)
{
    if (PySet_Check(table))
        return PySet_Add(table, key);
    Py_ssize_t length = PyDict_GET_SIZE(table);
    if (PyObject_SetItem(table, key, value) < 0)
        return -1;
    return PyDict_GET_SIZE(table) > length
               ? 0
               : PyErr_WarnFormat(PyExc_RuntimeWarning, 2,
                                  "a stored dict has several keys that now equal %R, and its copy "
                                  "keeps the last value; to migrate it, go through view.items()",
                                  key);
}

static int refill(PyObject *const *late, int (*put)(PyObject *, PyObject *, PyObject *))
{
    if (PyFrozenSet_CheckExact(late[TABLE]))
        return frozenset_refill(late[TABLE], late[KEYS]);
    int status = status_of(PyObject_CallMethod(late[TABLE], "clear", NULL));
    for (Py_ssize_t i = 0; status == 0 && i < PyList_GET_SIZE(late[KEYS]); i++) {
        PyObject *key = PyList_GET_ITEM(late[KEYS], i);
        status = late[VALUES] == Py_None ? PySet_Add(late[TABLE], key)
                                         : put(late[TABLE], key, PyList_GET_ITEM(late[VALUES], i));
    }
    return status;
}

static bool is_short(PyObject *const *late)
{
    return PyObject_Size(late[TABLE]) < PyList_GET_SIZE(late[KEYS]);
}

static PyObject *hashes_of(PyObject *keys)
{
    Py_ssize_t count = PyList_GET_SIZE(keys);
    PyObject *hashes = PyBytes_FromStringAndSize(NULL, count * (Py_ssize_t)sizeof(Py_hash_t));
    for (Py_ssize_t i = 0; hashes && i < count; i++) {
        Py_hash_t hash = PyObject_Hash(PyList_GET_ITEM(keys, i));
        memcpy(PyBytes_AS_STRING(hashes) + i * sizeof hash, &hash, sizeof hash);
        if (hash == -1)
            Py_CLEAR(hashes);
    }
    return hashes;
}

/* Returns 1 if the table has changed. Keys that became one may be equal for good, or may only have
 * seemed so while they were unfinished. */
static int mend(PyObject **late)
{
    PyObject *hashes = hashes_of(late[KEYS]);
    int same = hashes ? PyObject_RichCompareBool(hashes, late[HASHES], Py_EQ) : -1;
    if (same < 0 || (same && !is_short(late))) {
        Py_XDECREF(hashes);
        return same < 0 ? -1 : 0;
    }
    Py_ssize_t length = PyObject_Size(late[TABLE]);
    Py_SETREF(late[HASHES], hashes);
    if (refill(late, PyObject_SetItem) == 0)
        return !same || PyObject_Size(late[TABLE]) != length;
    Py_SETREF(late[HASHES], Py_NewRef(Py_None));
    return -1;
}

static void forget_hashes_of_tuples(PyObject *tables)
{
    for (Py_ssize_t i = 0; TUPLES_KEEP_HASHES && i < PyList_GET_SIZE(tables); i++)
        if (PyTuple_Check(PyList_GET_ITEM(tables, i)))
            tuple_forget_hash(PyList_GET_ITEM(tables, i));
}

/* Returns how many tables changed. An unfinished key may raise, so an exception counts only in a
 * round that has changed none, or is the last. */
static Py_ssize_t mend_each(PyObject *tables, bool backwards, bool last)
{
    Py_ssize_t count = PyList_GET_SIZE(tables), changed = PyErr_CheckSignals();
    PyObject *error = NULL;
    for (Py_ssize_t i = 0; changed >= 0 && i < count; i++) {
        PyObject *late = PyList_GET_ITEM(tables, backwards ? count - 1 - i : i);
        int status = PyTuple_Check(late) ? 0 : mend(PySequence_Fast_ITEMS(late));
        if (status >= 0)
            changed += status;
        else if (PyErr_ExceptionMatches(PyExc_Exception))
            Py_XSETREF(error, take_exception());
        else
            changed = -1;
    }
    if (error && (changed == 0 || last)) {
        restore_exception(error);
        return -1;
    }
    Py_XDECREF(error);
    return changed;
}

/* A table is mostly met before those that its keys hold, or else after all of them, so the rounds
 * go each way in turn. Returns 0 if they stop gaining ground. */
static int settle(PyObject *tables)
{
    Py_ssize_t fewest = PY_SSIZE_T_MAX;
    for (unsigned round = 0, idle = 0; idle < IDLE_ROUNDS_MAX; round++) {
        forget_hashes_of_tuples(tables);
        Py_ssize_t changed = mend_each(tables, round % 2 == 0, idle + 1 == IDLE_ROUNDS_MAX);
        if (changed <= 0)
            return changed < 0 ? -1 : 1;
        idle = changed < fewest ? 0 : idle + 1;
        fewest = Py_MIN(fewest, changed);
    }
    return 0;
}

int late_tables_fill(PyObject *tables)
{
    int status = settle(tables);
    if (status == 0)
        status = PyErr_WarnEx(PyExc_RuntimeWarning,
                              "the copy of a stored dict or set may not find its own keys, whose "
                              "hashes keep changing; have __hash__ use only what is fixed, and "
                              "nothing that leads back to the key",
                              2);
    for (Py_ssize_t i = 0; status >= 0 && i < PyList_GET_SIZE(tables); i++) {
        PyObject *const *late = PySequence_Fast_ITEMS(PyList_GET_ITEM(tables, i));
        if (!PyTuple_Check(PyList_GET_ITEM(tables, i)) && late[VALUES] != Py_None && is_short(late))
            status = refill(late, table_insert);
    }
    forget_hashes_of_tuples(tables); /* what they hold may still be unfinished */
    return status < 0 ? -1 : 0;
}
