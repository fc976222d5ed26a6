#include "python/core/transactions/watch.h"

Site caller_site(void)
{
    Site site = {0};
    for (PyFrameObject *frame = (PyFrameObject *)Py_XNewRef(PyEval_GetFrame()); frame;) {
        PyCodeObject *code = PyFrame_GetCode(frame);
        bool ours =
            PyUnicode_Tailmatch(code_file_name(code), package.directory, 0, PY_SSIZE_T_MAX, -1);
        if (!ours)
            site = (Site){Py_NewRef(code), PyFrame_GetLasti(frame)};
        Py_DECREF(code);
        Py_SETREF(frame, ours ? PyFrame_GetBack(frame) : NULL);
    }
    return site;
}

PyObject *site_to_python(Site site)
{
    return Py_BuildValue("(Oi)", site.code ? site.code : Py_None, site.offset);
}

static void release(const Watched *watched)
{
    Py_DECREF(watched->original);
    Py_XDECREF(watched->key);
    Py_XDECREF(watched->step);
    Py_XDECREF(watched->site.code);
}

/* Finalizers may run, and add to the store's watch, so the items leave it first. */
void watch_clear(Watch *watch)
{
    Watch old = *watch;
    *watch = (Watch){0};
    for (size_t i = 0; i < old.count; i++)
        release(&old.items[i]);
    PyMem_Free(old.items);
}

static int append(Watch *watch, const Watched *watched)
{
    if (watch->count == watch->capacity) {
        Watched *items = grow_array(watch->items, &watch->capacity, sizeof(Watched));
        if (!items)
            return -1;
        watch->items = items;
    }
    watch->items[watch->count++] = *watched;
    return 0;
}

static bool may_be_filled(const Watched *watched)
{
    return watched->copy.ref &&
           (!is_container(watched->original) || PyObject_Size(watched->original) > 0);
}

typedef enum Pick { PICK_HARMLESS, PICK_UNHELD, PICK_MIDDLE, PICK_ALL } Pick;

/* Moves some of the items to `picked`. One for which there is no memory stays. */
static void pick(Watch *watch, Pick which, Watch *picked)
{
    size_t kept = 0;
    for (size_t i = 0; i < watch->count; i++) {
        const Watched *item = &watch->items[i];
        bool unheld = references_to(item->original) == 1;
        bool wanted = which == PICK_HARMLESS ? unheld && !may_be_filled(item)
                      : which == PICK_UNHELD ? unheld
                      : which == PICK_MIDDLE ? i >= WATCHED_MAX / 4 && i < WATCHED_MAX * 3 / 4
                                             : true;
        if (wanted && append(picked, item) == 0)
            continue;
        if (wanted)
            PyErr_Clear();
        if (kept++ < i)
            watch->items[kept - 1] = *item;
    }
    watch->count = kept;
}

int watch_append(Watch *watch, const Watched *watched)
{
    if (append(watch, watched) < 0)
        return -1;
    Py_INCREF(watched->original);
    Py_XINCREF(watched->key);
    Py_XINCREF(watched->step);
    Py_XINCREF(watched->site.code);
    return 0;
}

int watch_add(Watch *watch, const Watched *watched)
{
    /* After `a[key] = b[key] = []`, each would keep the other's original looking held. */
    bool repeated = watch->count && watch->items[watch->count - 1].original == watched->original;
    if (!repeated && watch->count < Py_MIN(watch->capacity, WATCHED_MAX))
        return watch_append(watch, watched);
    Watch dropped = {0};
    if (repeated && append(&dropped, &watch->items[watch->count - 1]) == 0)
        watch->count--;
    if (watch->count == watch->capacity) {
        pick(watch, PICK_HARMLESS, &dropped);
        /* Unless that has freed much, it must not come round again soon. */
        Watched *items = watch->count > watch->capacity / 2
                             ? grow_array(watch->items, &watch->capacity, sizeof(Watched))
                             : NULL;
        watch->items = items ? items : watch->items;
    }
    if (watch->count >= WATCHED_MAX)
        pick(watch, PICK_MIDDLE, &dropped);
    int status = PyErr_Occurred() ? -1 : watch_append(watch, watched);
    watch_clear(&dropped);
    return status;
}

void watch_stored_again(Watch *watch, PyObject *original)
{
    for (size_t i = watch->count - Py_MIN(watch->count, 8); i < watch->count; i++) {
        if (watch->items[i].original != original)
            continue;
        Site site = caller_site(); /* which may run finalizers */
        Watched *item = i < watch->count ? &watch->items[i] : NULL;
        if (item && item->original == original && item->site.code == site.code &&
            item->site.offset == site.offset)
            item->copy = (eh_handle){0};
        Py_XDECREF(site.code);
    }
}

static PyObject *handle_or_none(eh_handle handle)
{
    return handle.ref ? handle_to_python(handle) : Py_NewRef(Py_None);
}

static PyObject *describe(const Watched *item)
{
    return Py_BuildValue("(ONNNNNN)", item->original, handle_to_python(item->copy),
                         site_to_python(item->site), handle_or_none(item->root),
                         handle_or_none(item->owner),
                         item->step ? PyTuple_Pack(1, item->step) : PyTuple_New(0),
                         item->key ? PyTuple_Pack(1, item->key) : PyTuple_New(0));
}

int watch_review(Watch *watch, PyObject *store, bool everything)
{
    Watch picked = {0};
    PyObject *suspects = NULL;
    int status = 0;
    watch->writes = 0;
    pick(watch, everything ? PICK_ALL : PICK_UNHELD, &picked);
    for (size_t i = 0; status == 0 && i < picked.count; i++) {
        if (!may_be_filled(&picked.items[i]))
            continue;
        PyObject *entry =
            suspects || (suspects = PyList_New(0)) ? describe(&picked.items[i]) : NULL;
        status = entry ? PyList_Append(suspects, entry) : -1;
        Py_XDECREF(entry);
    }
    if (status == 0 && suspects)
        status =
            status_of(PyObject_CallFunctionObjArgs(package.report_filled, store, suspects, NULL));
    Py_XDECREF(suspects);
    watch_clear(&picked);
    return status;
}
