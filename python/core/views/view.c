#include "python/core/views/view.h"

/* A nested read makes and drops a view at each step, so the memory of a few is kept at hand. */
enum { SPARES_MAX = 32 };
static View *spares[SPARES_MAX];
static size_t spare_count;

static size_t spread(eh_ref ref)
{
    return (size_t)(ref * UINT64_C(0x9E3779B97F4A7C15) >> 32);
}

static View **chain_of(Store *store, eh_ref ref)
{
    return &store->views[spread(ref) & store->view_mask];
}

static bool same_handle(eh_handle left, eh_handle right)
{
    return left.ref == right.ref && left.stamp == right.stamp;
}

static View *find(Store *store, eh_handle handle)
{
    View *view = store->views ? *chain_of(store, handle.ref) : NULL;
    while (view && !same_handle(view->handle, handle))
        view = view->next;
    return view;
}

static void insert(Store *store, View *view)
{
    View **chain = chain_of(store, view->handle.ref);
    view->next = *chain;
    *chain = view;
}

static int grow_table(Store *store)
{
    View **old = store->views;
    size_t old_size = old ? store->view_mask + 1 : 0;
    size_t size = old ? old_size * 2 : 64;
    View **table = PyMem_Calloc(size, sizeof(void *));
    if (!table) {
        PyErr_NoMemory();
        return -1;
    }
    store->views = table;
    store->view_mask = size - 1;
    for (size_t i = 0; i < old_size; i++) {
        for (View *view = old[i], *next; view; view = next) {
            next = view->next;
            insert(store, view);
        }
    }
    PyMem_Free(old);
    return 0;
}

static void recycle(View *view)
{
    PyTypeObject *type = Py_TYPE(view);
    if (spare_count < SPARES_MAX)
        spares[spare_count++] = view;
    else
        PyObject_GC_Del(view);
    Py_DECREF(type);
}

static void view_dealloc(View *self)
{
    Store *store = self->store;
    View **link = chain_of(store, self->handle.ref);
    while (*link != self)
        link = &(*link)->next;
    *link = self->next;
    store->view_count--;
    if (self->kept && store->open)
        eh_release(store->handle, self->handle);
    if (self->weak_references)
        PyObject_ClearWeakRefs((PyObject *)self);
    PyObject *belongings = self->belongings, *holder = self->holder;
    recycle(self);
    Py_XDECREF(belongings);
    Py_XDECREF(holder);
    Py_DECREF(store);
}

/* A class's own destructor may put the work off, which would leave a dead view in the table for
 * others to find. It is also slow. A view refers only to its store, belongings and holder, and so
 * is never tracked by Python's collector. */
int view_adopt_class(PyObject *view_class)
{
    PyTypeObject *type = (PyTypeObject *)view_class;
    if (!PyType_Check(view_class) || !PyType_IsSubtype(type, &ViewType) || !PyType_IS_GC(type) ||
        type->tp_basicsize != sizeof(View) || type->tp_dictoffset != 0) {
        PyErr_Format(PyExc_TypeError, "%R is not a class of views with empty slots", view_class);
        return -1;
    }
    class_set_destructor(type, (destructor)view_dealloc);
    return 0;
}

bool is_view(PyObject *object)
{
    return Py_TYPE(object)->tp_dealloc == (destructor)view_dealloc;
}

PyObject *view_registered_class(View *view)
{
    PyObject *class = class_lookup(Py_TYPE(view), package.class_name);
    return class && PyType_Check(class) ? class : NULL;
}

/* `snapshot` is one in which the handle is known to be good, or 0. */
static PyObject *view_for(Store *store, eh_handle handle, PyObject *view_class, bool wrapped,
                          uint64_t snapshot)
{
    PyTypeObject *type = (PyTypeObject *)view_class;
    /* Allocate first: that can run finalizers, which can make this very view. */
    View *view = spare_count ? (View *)PyObject_Init((PyObject *)spares[--spare_count], type)
                             : PyObject_GC_New(View, type);
    if (!view)
        return NULL;
    View *existing = find(store, handle);
    if (existing || (store->view_count >= store->view_mask && grow_table(store) < 0)) {
        recycle(view);
        return Py_XNewRef(existing);
    }
    view->store = (Store *)Py_NewRef(store);
    view->handle = handle;
    view->body = handle.ref;
    view->snapshot = wrapped ? 0 : snapshot;
    view->weak_references = view->belongings = view->holder = NULL;
    view->splices = 0;
    view->wrapped = wrapped;
    view->kept = view->tied = view->adrift = false;
    insert(store, view);
    store->view_count++;
    return (PyObject *)view;
}

PyObject *view_of_container(Operation *operation, eh_ref ref, PyObject *view_class)
{
    eh_handle handle;
    if (check(eh_handle_of(operation->txn, ref, &handle)) < 0)
        return NULL;
    return view_for(operation->store, handle, view_class, false, operation->snapshot);
}

static bool is_wrapper(PyObject *view_class)
{
    return PyType_IsSubtype((PyTypeObject *)view_class, (PyTypeObject *)package.wrapper_class);
}

static PyObject *class_of_type(Operation *operation, eh_ref type)
{
    eh_handle handle;
    eh_type_info info;
    if (check(eh_handle_of(operation->txn, type, &handle)) < 0)
        return NULL;
    Store *store = operation->store;
    size_t slot = spread(type) % CLASS_CACHE_SIZE;
    Py_ssize_t modules = PyDict_GET_SIZE(package.modules);
    if (same_handle(store->classes[slot].type, handle) && store->classes[slot].modules == modules)
        return Py_NewRef(store->classes[slot].view_class);

    if (check(eh_type_describe(operation->txn, type, &info)) < 0)
        return NULL;
    PyObject *name = PyUnicode_DecodeUTF8(info.name, (Py_ssize_t)strlen(info.name), "replace");
    PyObject *view_class = name ? PyObject_CallOneArg(package.view_class, name) : NULL;
    Py_XDECREF(name);
    if (!view_class || view_adopt_class(view_class) < 0) {
        Py_XDECREF(view_class);
        return NULL;
    }
    store->classes[slot].type = handle;
    store->classes[slot].modules = modules;
    Py_XSETREF(store->classes[slot].view_class, Py_NewRef(view_class));
    return view_class;
}

PyObject *view_of_instance(Operation *operation, eh_ref ref)
{
    eh_handle handle;
    eh_ref type = checked(eh_type_of(operation->txn, ref));
    if (!type || check(eh_handle_of(operation->txn, ref, &handle)) < 0)
        return NULL;
    PyObject *view_class = class_of_type(operation, type);
    if (!view_class)
        return NULL;
    PyObject *view =
        view_for(operation->store, handle, view_class, is_wrapper(view_class), operation->snapshot);
    Py_DECREF(view_class);
    return view;
}

PyObject *view_of_handle(Store *store, eh_handle handle, PyObject *view_class)
{
    if (view_adopt_class(view_class) < 0)
        return NULL;
    return view_for(store, handle, view_class, is_wrapper(view_class), 0);
}

PyObject *view_belongings(View *view)
{
    PyObject *made = view->belongings ? NULL : PyDict_New();
    /* That can run finalizers, which can ask too. */
    if (view->belongings)
        Py_XDECREF(made);
    else
        view->belongings = made;
    return view->belongings;
}

void view_table_free(Store *store)
{
    for (size_t i = 0; i < CLASS_CACHE_SIZE; i++)
        Py_XDECREF(store->classes[i].view_class);
    PyMem_Free(store->views);
}

bool view_wanted(void *store, eh_handle handle)
{
    View *view = find(store, handle);
    if (view)
        view->kept = view->adrift = true;
    return view != NULL;
}

/* A commit keeps only what it would free by counts. A cycle would be left to the next collection,
 * and one in another process knows nothing of our views. So it is put in a list that nothing refers
 * to, which the commit keeps for the sake of the list's own view. */
static int hold(Operation *operation, View *view, bool in_tuple)
{
    eh_object_info info;
    eh_ref ref = checked(eh_resolve(operation->txn, view->handle));
    if (!ref || check(eh_describe(operation->txn, ref, &info)) < 0)
        return -1;
    if (info.references == 1 && !in_tuple)
        return 0;
    eh_ref list = checked(eh_list(operation->txn, &ref, 1));
    PyObject *holder = list ? view_of_container(operation, list, package.list_class) : NULL;
    if (holder)
        Py_XSETREF(view->holder, holder);
    return holder ? 0 : -1;
}

static int note_popping(Operation *operation, PyObject *value, int depth)
{
    enum { DEPTH_MAX = 3 };
    if (is_view(value) && ((View *)value)->store == operation->store) {
        ((View *)value)->adrift = true;
        return hold(operation, (View *)value, depth > 0);
    }
    Py_ssize_t count = depth < DEPTH_MAX && PyTuple_Check(value) ? PyTuple_GET_SIZE(value) : 0;
    for (Py_ssize_t i = 0; i < count; i++)
        if (note_popping(operation, PyTuple_GET_ITEM(value, i), depth + 1) < 0)
            return -1;
    return 0;
}

int view_note_popping(Operation *operation, PyObject *value)
{
    return note_popping(operation, value, 0);
}

int view_use_tied(View *view, bool writing)
{
    PyObject *surprising =
        PyObject_CallMethod(package.ties, "use", "OO", view, writing ? Py_True : Py_False);
    return status_of(surprising) < 0 ? -1 : surprising == Py_True;
}

eh_ref view_resolve(View *view, Operation *operation)
{
    eh_ref body = checked(eh_resolve(operation->txn, view->handle));
    if (body && view->wrapped)
        body = checked(eh_attr_get(operation->txn, body, WRAPPED_BODY));
    if (body) {
        view->body = body;
        view->snapshot = operation->snapshot;
    }
    return body;
}

eh_ref view_write(View *view, Operation *operation)
{
    int surprising = view->tied ? view_use_tied(view, true) : 0;
    if (surprising < 0 || begin_write(view->store, operation) < 0)
        return 0;
    if (surprising)
        operation_surprise(operation);
    operation->subject = view;
    eh_ref body = view_resolve(view, operation);
    if (!body)
        end_write(operation, -1);
    return body;
}

Py_ssize_t view_length(View *view)
{
    Operation operation;
    size_t length;
    eh_ref body = view_read(view, &operation);
    if (!body)
        return -1;
    int status = check(eh_length(operation.txn, body, &length));
    end_read(&operation);
    return status < 0 ? -1 : (Py_ssize_t)length;
}

PyObject *view_clear(View *view, PyObject *Py_UNUSED(ignored))
{
    Operation operation;
    eh_ref body = view_write(view, &operation);
    if (!body)
        return NULL;
    return none_unless_failed(end_write(&operation, check(eh_clear(operation.txn, body))));
}

PyTypeObject ViewType = {
    TYPE_HEAD,
    .tp_name = "everheap._core.View",
    .tp_basicsize = sizeof(View),
    .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE,
    .tp_weaklistoffset = offsetof(View, weak_references),
};
