#include "python/core/conversion/rebuild.h"

#include "python/core/conversion/late_tables.h"
#include "python/core/conversion/walk.h"

/* The attributes of a reduced object. It is created from the first two, and given the rest. */
static const char *const parts[] = {"function",  "args",  "listitems",
                                    "dictitems", "state", "state_setter"};
enum { CREATING_PARTS = 2, PARTS = sizeof parts / sizeof *parts, SIGNAL_CHECK_INTERVAL = 1 << 11 };

/* One walk. They nest when a cycle leads to an object ahead of its turn. */
typedef struct Descent {
    Rebuilder *rebuilder;
    Decoder *decoder;
    eh_txn *txn;
    Walk walk;
    Py_ssize_t older_tables; /* the late tables before it began, which may be half read */
} Descent;

static bool is_reduced(Rebuilder *rebuilder, eh_ref ref, eh_kind kind)
{
    eh_txn *txn = rebuilder->filler.decoder.operation->txn;
    if (kind == EH_KIND_INSTANCE && !rebuilder->type_sought) {
        rebuilder->reduced_type = eh_type_find(txn, REDUCED_TYPE);
        rebuilder->type_sought = true;
    }
    return kind == EH_KIND_INSTANCE && rebuilder->reduced_type &&
           eh_type_of(txn, ref) == rebuilder->reduced_type;
}

int rebuilder_approves(Rebuilder *rebuilder, eh_ref ref)
{
    if (!rebuilder->approved && !(rebuilder->approved = PyDict_New()))
        return -1;
    PyObject *lacks = PyObject_GetAttrString(package.copies, "lacks");
    PyObject *seen = lacks ? PyDict_New() : NULL;
    eh_txn *txn = rebuilder->filler.decoder.operation->txn;
    int lacking = seen ? walk_names(txn, ref, seen, rebuilder->approved, lacks) : -1;
    if (lacking == 0)
        lacking = PyDict_Update(rebuilder->approved, seen);
    Py_XDECREF(lacks);
    Py_XDECREF(seen);
    return lacking < 0 ? -1 : !lacking;
}

/* ---- Running a class's code ------------------------------------------------------------------ */

/* A tuple of some of the parts, with None for those that it lacks. */
static PyObject *read_parts(Decoder *decoder, eh_ref ref, size_t first, size_t end)
{
    PyObject *values = PyTuple_New((Py_ssize_t)(end - first));
    for (size_t i = first; values && i < end; i++) {
        eh_ref part = eh_attr_get(decoder->operation->txn, ref, parts[i]);
        int there = found(part != 0);
        PyObject *value = there < 0 ? NULL : decoder_convert(decoder, there ? part : EH_NONE);
        if (value)
            PyTuple_SET_ITEM(values, (Py_ssize_t)(i - first), value);
        else
            Py_CLEAR(values);
    }
    return values;
}

static int fill_new_tables(Descent *descent)
{
    PyObject *tables = descent->decoder->late_tables;
    if (!tables || PyList_GET_SIZE(tables) <= descent->older_tables)
        return 0;
    PyObject *newer = PyList_GetSlice(tables, descent->older_tables, PY_SSIZE_T_MAX);
    int status = newer ? late_tables_fill(newer) : -1;
    Py_XDECREF(newer);
    descent->rebuilder->indexed = Py_MIN(descent->rebuilder->indexed, descent->older_tables);
    return status < 0 ? -1 : PyList_SetSlice(tables, descent->older_tables, PY_SSIZE_T_MAX, NULL);
}

/* A table that was put off before the walk began is needed now, and its keys are complete. */
static int hasten(Descent *descent, eh_ref ref)
{
    Rebuilder *rebuilder = descent->rebuilder;
    PyObject *tables = descent->decoder->late_tables;
    PyObject *table = descent->older_tables ? decoder_recall(descent->decoder, ref) : NULL;
    if (!table)
        return PyErr_Occurred() ? -1 : 0;
    if ((!rebuilder->late_index && !(rebuilder->late_index = PyDict_New())) ||
        late_tables_index(tables, rebuilder->indexed, descent->older_tables,
                          rebuilder->late_index) < 0)
        return -1;
    rebuilder->indexed = Py_MAX(rebuilder->indexed, descent->older_tables);
    return late_tables_repeat(tables, rebuilder->late_index, table);
}

/* A key that cannot be hashed yet may be one of the objects that the walk is still inside. */
static int settle_tables(Descent *descent)
{
    Filler *filler = &descent->rebuilder->filler;
    int status = fill_new_tables(descent);
    if (status == 0 || !PyErr_ExceptionMatches(PyExc_Exception))
        return status;
    PyErr_Clear();
    for (size_t i = 0, place; i < descent->walk.depth; i++) {
        status = filler_find(filler, descent->walk.visits[i].ref, &place);
        if (status > 0 && !filler->queue[place].by_package)
            status = filler_fill(filler, place);
        if (status < 0)
            return -1;
    }
    return fill_new_tables(descent);
}

/* Returns 1 with the handle of an object that several refer to, or 0. */
static int handle_if_shared(Descent *descent, eh_ref ref, eh_handle *handle)
{
    eh_object_info info;
    if (!descent->rebuilder->made)
        return 0;
    if (check(eh_describe(descent->txn, ref, &info)) < 0 ||
        check(eh_handle_of(descent->txn, ref, handle)) < 0)
        return -1;
    return info.references > 1;
}

static int adopt(Descent *descent, eh_ref ref, PyObject *object)
{
    if (decoder_remember(descent->decoder, ref, object) < 0 ||
        filler_note_hash(&descent->rebuilder->filler, object) < 0)
        return -1;
    return late_tables_add_tuple(descent->decoder->late_tables, object);
}

static int offer(Descent *descent, eh_ref ref, PyObject *object, bool reduced)
{
    eh_handle handle;
    int shared = handle_if_shared(descent, ref, &handle);
    if (shared <= 0)
        return shared;
    PyObject *entry =
        Py_BuildValue("(NON)", handle_to_python(handle), object, PyBool_FromLong(reduced));
    int status = entry ? PyList_Append(descent->rebuilder->made, entry) : -1;
    Py_XDECREF(entry);
    return status;
}

/* If its arguments lead back to it, reading them has created it. */
static int create(Descent *descent, eh_ref ref)
{
    if (Py_EnterRecursiveCall(" while rebuilding an object that is among its own arguments"))
        return -1;
    PyObject *call = read_parts(descent->decoder, ref, 0, CREATING_PARTS);
    Py_LeaveRecursiveCall();
    int status = call ? settle_tables(descent) : -1;
    if (status == 0 && !decoder_recall(descent->decoder, ref)) {
        PyObject *object =
            PyErr_Occurred() ? NULL : PyObject_CallMethod(package.copies, "create", "O", call);
        status =
            object && adopt(descent, ref, object) == 0 ? offer(descent, ref, object, true) : -1;
        Py_XDECREF(object);
    }
    Py_XDECREF(call);
    return status;
}

static int give_state(Descent *descent, eh_ref ref)
{
    PyObject *rest = read_parts(descent->decoder, ref, CREATING_PARTS, PARTS);
    PyObject *object =
        rest && settle_tables(descent) == 0 ? decoder_convert(descent->decoder, ref) : NULL;
    int status =
        object ? status_of(PyObject_CallMethod(package.copies, "give_state", "OO", object, rest))
               : -1;
    Py_XDECREF(rest);
    Py_XDECREF(object);
    return status;
}

static int fill(Descent *descent, eh_ref ref)
{
    Filler *filler = &descent->rebuilder->filler;
    size_t place;
    int status = filler_find(filler, ref, &place);
    if (status <= 0 || !filler->queue[place].by_package)
        return status <= 0 ? status : filler_fill(filler, place);
    PyObject *attributes = filler_attributes(filler, ref);
    filler->queue[place].begun = true;
    status = attributes ? settle_tables(descent) : -1;
    if (status == 0)
        status = status_of(PyObject_CallFunctionObjArgs(package.finish, filler->queue[place].object,
                                                        attributes, NULL));
    Py_XDECREF(attributes);
    return status;
}

/* ---- The walk -------------------------------------------------------------------------------- */

/* Returns 1 if an earlier read has made it, and the decoder now has that. */
static int recall(Descent *descent, eh_ref ref)
{
    eh_handle handle;
    int status = handle_if_shared(descent, ref, &handle);
    if (status <= 0)
        return status;
    PyObject *copy =
        PyObject_CallFunction(descent->rebuilder->recall, "(N)", handle_to_python(handle));
    status = !copy ? -1 : copy == Py_None ? 0 : adopt(descent, ref, copy) < 0 ? -1 : 1;
    Py_XDECREF(copy);
    return status;
}

static int make_blank(Descent *descent, eh_ref ref)
{
    PyObject *object = decoder_convert(descent->decoder, ref);
    int status = object ? offer(descent, ref, object, false) : -1;
    Py_XDECREF(object);
    return status;
}

/* `approved` if what holds it has been. */
static int enter(Descent *descent, eh_ref ref, bool approved)
{
    Rebuilder *rebuilder = descent->rebuilder;
    eh_kind kind = eh_kind_of(descent->txn, ref);
    bool is_mutable = !is_frozen_kind(kind) && kind != EH_KIND_WEAKREF;
    bool visited = get_by_ref(rebuilder->visited, ref) != NULL;
    bool made = !visited && !PyErr_Occurred() && decoder_recall(descent->decoder, ref);
    int rebuilding = is_reduced(rebuilder, ref, kind);
    if (PyErr_Occurred() || visited || (made && rebuilding))
        return PyErr_Occurred() ? -1 : 0;
    int recalled = is_mutable && !made ? recall(descent, ref) : 0;
    if (recalled == 0 && rebuilding && !approved)
        rebuilding = rebuilder_approves(rebuilder, ref);
    if (recalled < 0 || rebuilding < 0 ||
        set_by_ref(rebuilder->visited, ref, rebuilding ? Py_True : Py_False) < 0)
        return -1;
    if (recalled)
        return 0;
    if (is_mutable && !rebuilding && make_blank(descent, ref) < 0)
        return -1;
    Visit *visit = walk_push(&descent->walk, ref, kind);
    if (!visit)
        return -1;
    visit->rebuilding = rebuilding;
    visit->approved = approved || rebuilding;
    return 0;
}

/* As walk_next, for a reduced object, which it creates on the way. */
static int next_part(Descent *descent, Visit *visit, eh_ref *part)
{
    while (visit->cursor < PARTS) {
        if (visit->cursor == CREATING_PARTS && create(descent, visit->ref) < 0)
            return -1;
        *part = eh_attr_get(descent->txn, visit->ref, parts[visit->cursor++]);
        int there = found(*part != 0);
        if (there < 0 || (there && is_compound_kind(eh_kind_of(descent->txn, *part))))
            return there;
    }
    return 0;
}

static int step(Descent *descent)
{
    Visit *visit = &descent->walk.visits[descent->walk.depth - 1];
    eh_ref child;
    int more = visit->rebuilding ? next_part(descent, visit, &child)
                                 : walk_next(descent->txn, visit, &child);
    if (more != 0)
        return more < 0 ? -1 : enter(descent, child, visit->approved);
    descent->walk.depth--;
    if (visit->rebuilding)
        return give_state(descent, visit->ref);
    return hasten(descent, visit->ref) < 0 ? -1 : fill(descent, visit->ref);
}

static Descent descent_of(Rebuilder *rebuilder)
{
    Decoder *decoder = &rebuilder->filler.decoder;
    return (Descent){
        .rebuilder = rebuilder,
        .decoder = decoder,
        .txn = decoder->operation->txn,
        .older_tables = decoder->late_tables ? PyList_GET_SIZE(decoder->late_tables) : 0,
    };
}

int rebuilder_complete(Rebuilder *rebuilder, eh_ref root)
{
    if ((!rebuilder->visited && !(rebuilder->visited = PyDict_New())) ||
        Py_EnterRecursiveCall(" while rebuilding a stored object"))
        return -1;
    Descent descent = descent_of(rebuilder);
    int status = enter(&descent, root, false);
    for (unsigned steps = 1; status == 0 && descent.walk.depth > 0; steps++)
        status = steps % SIGNAL_CHECK_INTERVAL == 0 ? PyErr_CheckSignals() : step(&descent);
    PyMem_Free(descent.walk.visits);
    Py_LeaveRecursiveCall();
    return status;
}

PyObject *rebuilder_make(Decoder *decoder, eh_ref ref, eh_kind kind)
{
    Rebuilder *rebuilder = (Rebuilder *)decoder;
    if (!is_reduced(rebuilder, ref, kind))
        return filler_blank(&rebuilder->filler, ref, kind);
    PyObject *rebuilding = rebuilder->visited ? get_by_ref(rebuilder->visited, ref) : NULL;
    if (rebuilding == Py_False)
        return filler_blank(&rebuilder->filler, ref, kind);
    Descent descent = descent_of(rebuilder);
    if (PyErr_Occurred() ||
        (rebuilding ? create(&descent, ref) : rebuilder_complete(rebuilder, ref)) < 0)
        return NULL;
    return Py_XNewRef(decoder_recall(decoder, ref));
}

void rebuilder_clear(Rebuilder *rebuilder)
{
    filler_clear(&rebuilder->filler);
    Py_XDECREF(rebuilder->visited);
    Py_XDECREF(rebuilder->approved);
    Py_XDECREF(rebuilder->late_index);
}
