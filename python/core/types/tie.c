#include "python/core/types/tie.h"

#include <structmember.h>

#include "python/core/types/view_functions.h"

/* The package cuts each one, which empties it, so Python's collector need not see inside. */
typedef struct Tie {
    PyObject ob_base;
    PyObject *plain;
    PyObject *cls;    /* that the original had when it was stored */
    PyObject *before; /* a list or a dict of what the original held when the two last agreed */
    PyObject *view;
    unsigned long long digest; /* of what the copy held then */
    uint64_t version;          /* of the original's dict when it was found to hold `before`, or 0 */
    bool only_dict;            /* the original is an instance without slots */
} Tie;

static bool is_tie(PyObject *object)
{
    return Py_TYPE(object)->tp_base == &TieType;
}

static bool is_cut(const Tie *tie)
{
    return !tie->plain || !tie->before || !tie->view || !is_view(tie->view);
}

/* ---- Changes to the original ----------------------------------------------------------------- */

/* How many of the first entries of two lists, or of two dicts, are the very same objects. */
static Py_ssize_t count_common(PyObject *left, PyObject *right)
{
    Py_ssize_t same = 0;
    if (PyList_CheckExact(left) && PyList_CheckExact(right)) {
        Py_ssize_t length = Py_MIN(PyList_GET_SIZE(left), PyList_GET_SIZE(right));
        while (same < length && PyList_GET_ITEM(left, same) == PyList_GET_ITEM(right, same))
            same++;
        return same;
    }
    if (!PyDict_CheckExact(left) || !PyDict_CheckExact(right)) {
        PyErr_SetString(PyExc_TypeError, "expected two lists or two dicts");
        return -1;
    }
    Py_ssize_t positions[2] = {0};
    PyObject *keys[2], *values[2];
    while (PyDict_Next(left, &positions[0], &keys[0], &values[0]) &&
           PyDict_Next(right, &positions[1], &keys[1], &values[1]) && keys[0] == keys[1] &&
           values[0] == values[1])
        same++;
    return same;
}

static PyObject *common_start(PyObject *Py_UNUSED(module), PyObject *args)
{
    PyObject *left, *right;
    if (!PyArg_ParseTuple(args, "OO:common_start", &left, &right))
        return NULL;
    Py_ssize_t same = count_common(left, right);
    return same < 0 ? NULL : PyLong_FromSsize_t(same);
}

static bool holds(Tie *tie, PyObject *now)
{
    uint64_t version = now == tie->plain ? dict_version(now) : 0;
    if (version && version == tie->version)
        return true;
    Py_ssize_t length = PyList_CheckExact(now) ? PyList_GET_SIZE(now) : PyObject_Size(now);
    Py_ssize_t before =
        PyList_CheckExact(tie->before) ? PyList_GET_SIZE(tie->before) : PyObject_Size(tie->before);
    bool same = length == before && count_common(now, tie->before) == length;
    tie->version = same ? version : 0;
    return same;
}

/* Runs no Python code, and so may wrongly say yes. */
static bool may_have_changed(Tie *tie)
{
    if (!tie->plain || !tie->before)
        return false;
    return !Py_IS_TYPE(tie->plain, Py_TYPE(tie->before)) || !holds(tie, tie->plain);
}

static int has_changed(Tie *tie)
{
    if (is_cut(tie))
        return 0;
    if ((PyObject *)Py_TYPE(tie->plain) != tie->cls)
        return 1;
    PyObject *now = Py_IS_TYPE(tie->plain, Py_TYPE(tie->before)) ? Py_NewRef(tie->plain)
                    : tie->only_dict ? PyObject_GenericGetDict(tie->plain, NULL)
                                     : PyObject_CallMethod((PyObject *)tie, "contents", NULL);
    if (!now || is_cut(tie))
        return status_of(now);
    bool changed = !holds(tie, now);
    Py_DECREF(now);
    return PyErr_Occurred() ? -1 : changed;
}

static int is_unheld(Tie *tie)
{
    return !is_cut(tie) && references_to(tie->plain) == 1;
}

/* ---- Changes to the copy --------------------------------------------------------------------- */

static int mix(eh_txn *txn, const eh_ref *refs, size_t count, uint64_t *sum)
{
    const uint64_t odd = UINT64_C(0x9E3779B97F4A7C15);
    eh_handle handle;
    for (size_t i = 0; i < count; i++) {
        if (check(eh_handle_of(txn, refs[i], &handle)) < 0)
            return -1;
        *sum = (*sum ^ *sum >> 32) * odd + (handle.ref * odd ^ handle.stamp) + 1;
    }
    return 0;
}

static int mix_contents(eh_txn *txn, eh_ref body, uint64_t *sum)
{
    eh_ref refs[64];
    eh_kind kind = eh_kind_of(txn, body);
    for (uint64_t cursor = 0;;) {
        size_t count = 2;
        int more = kind == EH_KIND_LIST
                       ? stepped(eh_items(txn, body, cursor, refs, Py_ARRAY_LENGTH(refs), &count))
                       : stepped((kind == EH_KIND_INSTANCE ? eh_next_attr : eh_next)(
                             txn, body, &cursor, &refs[0], &refs[1]));
        if (more <= 0 || count == 0)
            return more < 0 ? -1 : 0;
        if (mix(txn, refs, count, sum) < 0)
            return -1;
        cursor += kind == EH_KIND_LIST ? count : 0;
    }
}

/* What derives from a container keeps its items in one, which may be a wrapper in its turn. */
static int mix_items(eh_txn *txn, eh_ref object, uint64_t *sum)
{
    eh_ref body =
        eh_kind_of(txn, object) == EH_KIND_INSTANCE ? eh_attr_get(txn, object, SUBCLASS_BODY) : 0;
    if (body && eh_kind_of(txn, body) == EH_KIND_INSTANCE)
        body = eh_attr_get(txn, body, WRAPPED_BODY);
    return body ? mix_contents(txn, body, sum) : 0;
}

/* A hash of which objects the copy holds. Returns 1, or 0 if the copy is gone. */
static int read_digest(View *view, uint64_t *sum)
{
    Operation operation;
    if (begin_read(view->store, &operation) < 0)
        return -1;
    eh_ref body = view_resolve(view, &operation);
    int status = body && mix_contents(operation.txn, body, sum) == 0 &&
                         mix_items(operation.txn, body, sum) == 0
                     ? 1
                     : -1;
    end_read(&operation);
    if (status > 0 || !PyErr_ExceptionMatches(package.stale_error))
        return status;
    PyErr_Clear();
    return 0;
}

static int is_outdated(Tie *tie)
{
    uint64_t sum = 0;
    View *view = is_cut(tie) ? NULL : (View *)Py_NewRef(tie->view);
    int there = view ? read_digest(view, &sum) : 0;
    bool outdated = view && (!there || sum != tie->digest);
    Py_XDECREF(view);
    return there < 0 ? -1 : outdated;
}

/* None if the copy is gone. Unlike any other read, it does not count as a use of the view. */
static PyObject *digest(PyObject *Py_UNUSED(module), PyObject *view)
{
    uint64_t sum = 0;
    if (!is_view(view))
        return PyErr_Format(PyExc_TypeError, "expected a view");
    int there = read_digest((View *)view, &sum);
    return there > 0 ? PyLong_FromUnsignedLongLong(sum) : none_unless_failed(there);
}

/* ---- For the package ------------------------------------------------------------------------- */

/* A list of the ties in a list, or among a dict's values, that pass both tests. The first may be
 * NULL; it must leave the dict alone. */
static PyObject *those(PyObject *ties, bool (*quick_test)(Tie *), int (*test)(Tie *))
{
    bool is_dict = PyDict_Check(ties);
    PyObject *likely = is_dict ? PyList_New(0) : PySequence_List(ties), *tie;
    for (Py_ssize_t position = 0; is_dict && likely && PyDict_Next(ties, &position, NULL, &tie);)
        if (is_tie(tie) && (!quick_test || quick_test((Tie *)tie)) &&
            PyList_Append(likely, tie) < 0)
            Py_CLEAR(likely);
    PyObject *passed = likely ? PyList_New(0) : NULL;
    for (Py_ssize_t i = 0; passed && i < PyList_GET_SIZE(likely); i++) {
        tie = PyList_GET_ITEM(likely, i);
        int status = is_tie(tie) ? test((Tie *)tie) : 0;
        if (status < 0 || (status > 0 && PyList_Append(passed, tie) < 0))
            Py_CLEAR(passed);
    }
    Py_XDECREF(likely);
    return passed;
}

static PyObject *changed_ties(PyObject *Py_UNUSED(module), PyObject *ties)
{
    return those(ties, may_have_changed, has_changed);
}

static PyObject *outdated_ties(PyObject *Py_UNUSED(module), PyObject *ties)
{
    return those(ties, NULL, is_outdated);
}

static PyObject *unheld_ties(PyObject *Py_UNUSED(module), PyObject *ties)
{
    return those(ties, NULL, is_unheld);
}

static PyObject *tie_has_changed(Tie *self, PyObject *Py_UNUSED(ignored))
{
    int changed = has_changed(self);
    return changed < 0 ? NULL : PyBool_FromLong(changed);
}

static void tie_dealloc(Tie *self)
{
    Py_XDECREF(self->plain);
    Py_XDECREF(self->cls);
    Py_XDECREF(self->before);
    Py_XDECREF(self->view);
    Py_TYPE(self)->tp_free(self);
}

static PyObject *get_before(Tie *self, void *Py_UNUSED(closure))
{
    return Py_NewRef(self->before ? self->before : Py_None);
}

static int set_before(Tie *self, PyObject *before, void *Py_UNUSED(closure))
{
    self->version = 0;
    Py_XSETREF(self->before, before == Py_None ? NULL : Py_XNewRef(before));
    return 0;
}

static PyGetSetDef properties[] = {
    {"before", (getter)get_before, (setter)set_before, NULL, NULL},
    {NULL, NULL, NULL, NULL, NULL},
};

static PyMemberDef members[] = {
    {"plain", T_OBJECT, offsetof(Tie, plain), 0, NULL},
    {"cls", T_OBJECT, offsetof(Tie, cls), 0, NULL},
    {"view", T_OBJECT, offsetof(Tie, view), 0, NULL},
    {"digest", T_ULONGLONG, offsetof(Tie, digest), 0, NULL},
    {"only_dict", T_BOOL, offsetof(Tie, only_dict), 0, NULL},
    {NULL, 0, 0, 0, NULL},
};

static PyMethodDef methods[] = {
    {"has_changed", METHOD(tie_has_changed), METH_NOARGS, NULL},
    {NULL, NULL, 0, NULL},
};

PyTypeObject TieType = {
    TYPE_HEAD,
    .tp_name = "everheap._core.Tie",
    .tp_basicsize = sizeof(Tie),
    .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE,
    .tp_new = PyType_GenericNew,
    .tp_dealloc = (destructor)tie_dealloc,
    .tp_members = members,
    .tp_getset = properties,
    .tp_methods = methods,
};

/* A number that stays the same while copies change only as their scopes know. None in a
 * snapshot that is too old to tell. */
static PyObject *surprises(PyObject *Py_UNUSED(module), PyObject *subject)
{
    Operation operation;
    Store *store = store_of(subject);
    if (!store || begin_read(store, &operation) < 0)
        return NULL;
    uint64_t commit_number = eh_commit_number(operation.txn);
    end_read(&operation);
    with_blocks_account(store, commit_number);
    return commit_number < store->accounted ? Py_NewRef(Py_None)
                                            : PyLong_FromUnsignedLongLong(store->surprises);
}

static PyObject *set_tied(PyObject *Py_UNUSED(module), PyObject *args)
{
    View *view;
    int tied;
    if (!PyArg_ParseTuple(args, "O!p:set_tied", &ViewType, &view, &tied))
        return NULL;
    view->store->tied_views += (size_t)(tied - view->tied);
    view->tied = tied;
    Py_RETURN_NONE;
}

/* watch(original, view, site) */
static PyObject *watch(PyObject *Py_UNUSED(module), PyObject *args)
{
    View *view;
    Watched watched = {0};
    if (!PyArg_ParseTuple(args, "OO!(Oi):watch", &watched.original, &ViewType, &view,
                          &watched.site.code, &watched.site.offset))
        return NULL;
    watched.copy = view->handle;
    return none_unless_failed(watch_add(&view->store->watch, &watched));
}

static PyObject *site(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(ignored))
{
    Site caller = caller_site();
    PyObject *pair = site_to_python(caller);
    Py_XDECREF(caller.code);
    return pair;
}

PyMethodDef tie_functions[] = {
    {"common_start", common_start, METH_VARARGS, NULL},
    {"changed_ties", changed_ties, METH_O, NULL},
    {"outdated_ties", outdated_ties, METH_O, NULL},
    {"unheld_ties", unheld_ties, METH_O, NULL},
    {"digest", digest, METH_O, NULL},
    {"surprises", surprises, METH_O, NULL},
    {"set_tied", set_tied, METH_VARARGS, NULL},
    {"watch", watch, METH_VARARGS, NULL},
    {"site", site, METH_NOARGS, NULL},
    {NULL, NULL, 0, NULL},
};
