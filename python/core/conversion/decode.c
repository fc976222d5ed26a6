#include "python/core/conversion/decode.h"

#include "python/core/basics/method_calls.h"
#include "python/core/conversion/instance.h"
#include "python/core/conversion/scalar.h"
#include "python/core/views/pinned_bytes.h"

enum { STRINGS_CACHED = 256 };

typedef struct CachedString {
    eh_ref ref;
    PyObject *str;
} CachedString;

typedef struct Decoder {
    Operation *operation;
    PyObject *memo; /* by reference; made when first needed */
    /* The rest is for detaching. */
    bool detaching;
    PyObject *unfilled;   /* a list of reference, empty object, reference... */
    PyObject *late;       /* a list of (dict or set, key, value), to be inserted last */
    PyObject *frozensets; /* a list of those made of instances that may have been unfinished */
    bool hashes_may_change;
    int early_depth;
    CachedString *strings; /* so that records share their keys, as the originals did */
} Decoder;

static PyObject *build_frozen(Decoder *decoder, eh_ref ref, eh_kind kind);
static PyObject *make_blank(Decoder *decoder, eh_ref ref, eh_kind kind);
static PyObject *detach(Operation *operation, eh_ref ref, PyObject *memo);

static bool is_frozen_kind(eh_kind kind)
{
    return kind == EH_KIND_TUPLE || kind == EH_KIND_FROZENSET;
}

/* What was made for `ref` before. Borrowed, or NULL with or without an exception. */
static PyObject *recall(Decoder *decoder, eh_ref ref)
{
    PyObject *key = decoder->memo ? PyLong_FromUnsignedLongLong(ref) : NULL;
    PyObject *object = key ? PyDict_GetItemWithError(decoder->memo, key) : NULL;
    Py_XDECREF(key);
    return object;
}

static int remember(Decoder *decoder, eh_ref ref, PyObject *object, bool unfilled)
{
    if (!decoder->memo && !(decoder->memo = PyDict_New()))
        return -1;
    PyObject *key = PyLong_FromUnsignedLongLong(ref);
    int status = key ? PyDict_SetItem(decoder->memo, key, object) : -1;
    if (status == 0 && unfilled &&
        (PyList_Append(decoder->unfilled, key) < 0 || PyList_Append(decoder->unfilled, object) < 0))
        status = -1;
    Py_XDECREF(key);
    return status;
}

static PyObject *raise_corrupt(eh_ref ref, const char *problem)
{
    return PyErr_Format(package.corrupt_error, "the object at offset %llu %s",
                        (unsigned long long)ref, problem);
}

static PyObject *view_of_kind(Operation *operation, eh_ref ref, eh_kind kind)
{
    switch (kind) {
    case EH_KIND_DICT:
        return view_of_container(operation, ref, package.dict_class);
    case EH_KIND_LIST:
        return view_of_container(operation, ref, package.list_class);
    case EH_KIND_SET:
        return view_of_container(operation, ref, package.set_class);
    case EH_KIND_WEAKREF:
        return view_of_container(operation, ref, package.weakref_class);
    case EH_KIND_INSTANCE:
    case EH_KIND_TYPE:
        return view_of_instance(operation, ref);
    default:
        return raise_corrupt(ref, "is not a value");
    }
}

/* To a method that has stored an object and still has the original, that is the object. */
static PyObject *view_of(Operation *operation, eh_ref ref, eh_kind kind)
{
    PyObject *view = view_of_kind(operation, ref, kind);
    if (view && operation->subject && operation->subject->adrift && Py_REFCNT(view) == 1)
        ((View *)view)->adrift = true;
    if (view && ((View *)view)->tied)
        Py_SETREF(view, PyObject_CallMethod(package.ties, "read", "O", view));
    return view;
}

static PyObject *cached_string(Decoder *decoder, eh_ref ref)
{
    CachedString *cached = &decoder->strings[ref * UINT64_C(0x9E3779B97F4A7C15) >> 56];
    if (cached->ref != ref) {
        PyObject *str = scalar_load(decoder->operation->txn, ref, EH_KIND_STR);
        if (!str)
            return NULL;
        cached->ref = ref;
        Py_XSETREF(cached->str, str);
    }
    return Py_NewRef(cached->str);
}

static PyObject *convert(Decoder *decoder, eh_ref ref)
{
    eh_txn *txn = decoder->operation->txn;
    eh_kind kind = eh_kind_of(txn, ref);
    if (kind == EH_KIND_STR && decoder->strings)
        return cached_string(decoder, ref);
    if (is_scalar_kind(kind))
        return scalar_load(txn, ref, kind);
    if (decoder->detaching) {
        PyObject *known = recall(decoder, ref);
        if (known || PyErr_Occurred())
            return Py_XNewRef(known);
    }
    if (is_frozen_kind(kind))
        return build_frozen(decoder, ref, kind);
    return decoder->detaching ? make_blank(decoder, ref, kind)
                              : view_of(decoder->operation, ref, kind);
}

PyObject *decode(Operation *operation, eh_ref ref)
{
    eh_kind kind = eh_kind_of(operation->txn, ref);
    if (is_scalar_kind(kind))
        return scalar_load(operation->txn, ref, kind);
    if (!is_frozen_kind(kind))
        return view_of(operation, ref, kind);
    Decoder decoder = {.operation = operation};
    PyObject *result = build_frozen(&decoder, ref, kind);
    Py_XDECREF(decoder.memo);
    return result;
}

/* ---- Tuples, frozensets, and the values that tagged tuples stand for ------------------------- */

/* A tuple or frozenset under construction. */
typedef struct Level {
    eh_ref ref;
    eh_kind kind;
    Tag tag;
    uint64_t cursor;
    PyObject *items;
    Py_ssize_t filled;
} Level;

static int open_level(Decoder *decoder, Level *level, eh_ref ref, eh_kind kind)
{
    size_t length;
    if (check(eh_length(decoder->operation->txn, ref, &length)) < 0)
        return -1;
    *level = (Level){.ref = ref, .kind = kind, .tag = TAG_COUNT};
    level->items = PyTuple_New((Py_ssize_t)length);
    return level->items ? 0 : -1;
}

static int read_tag(eh_txn *txn, Level *level, eh_ref type)
{
    eh_type_info info;
    if (check(eh_type_describe(txn, type, &info)) < 0)
        return -1;
    level->tag = 0;
    while (level->tag < TAG_COUNT && strcmp(info.name, tag_names[level->tag]) != 0)
        level->tag++;
    return 0;
}

/* The tag and the payload of a tagged tuple. NULL without an exception for any other item. */
static PyObject *tagged_item(Decoder *decoder, Level *level, eh_ref item, eh_kind kind)
{
    Operation *operation = decoder->operation;
    if (level->filled == 0 && kind == EH_KIND_TYPE && level->kind == EH_KIND_TUPLE &&
        PyTuple_GET_SIZE(level->items) >= 3) {
        if (read_tag(operation->txn, level, item) < 0 || level->tag == TAG_COUNT)
            return NULL;
        return Py_NewRef(tags[level->tag]);
    }
    if (level->filled == 1 && level->tag == TAG_ALIAS)
        Py_RETURN_NONE;
    if (level->filled == 1 && level->tag == TAG_BUFFER)
        return pinned_new(operation->txn, item);
    if (level->filled == 1 && level->tag == TAG_CUSTOM)
        return detach(operation, item, NULL);
    return NULL;
}

static PyObject *close_level(Decoder *decoder, Level *level)
{
    if (level->kind == EH_KIND_FROZENSET) {
        /* Hashing a view reads the store. */
        if (operation_share(decoder->operation) < 0)
            return NULL;
        PyObject *frozenset = PyFrozenSet_New(level->items);
        if (frozenset && decoder->hashes_may_change &&
            PyList_Append(decoder->frozensets, frozenset) < 0)
            Py_CLEAR(frozenset);
        return frozenset;
    }
    if (level->tag == TAG_ALIAS)
        return Py_NewRef(PyTuple_GET_ITEM(level->items, 2));
    if (level->tag == TAG_COUNT)
        return Py_NewRef(level->items);
    return PyObject_CallFunctionObjArgs(package.revive, level->items,
                                        decoder->detaching ? Py_True : Py_False, NULL);
}

/* Fills a level as far as it can. Returns 1 with `*nested` set if an item needs a level of its
 * own, or 0 once it is full. */
static int advance(Decoder *decoder, Level *level, eh_ref *nested)
{
    eh_txn *txn = decoder->operation->txn;
    while (level->filled < PyTuple_GET_SIZE(level->items)) {
        eh_ref ref = 0;
        int status = stepped(eh_next(txn, level->ref, &level->cursor, NULL, &ref));
        if (status == 0)
            raise_corrupt(level->ref, "has fewer items than it says");
        if (status <= 0)
            return -1;
        eh_kind kind = eh_kind_of(txn, ref);
        PyObject *item = tagged_item(decoder, level, ref, kind);
        if (!item && !PyErr_Occurred())
            item = is_frozen_kind(kind) ? Py_XNewRef(recall(decoder, ref)) : convert(decoder, ref);
        if (!item) {
            *nested = ref;
            return PyErr_Occurred() ? -1 : 1;
        }
        PyTuple_SET_ITEM(level->items, level->filled++, item);
    }
    return 0;
}

/* The levels above the current one. */
typedef struct Stack {
    Level *levels;
    size_t depth;
    size_t capacity;
} Stack;

/* Takes over `level->items` if it succeeds. */
static int suspend(Stack *stack, const Level *level, eh_ref nested)
{
    if (stack->depth == stack->capacity) {
        Level *levels = grow_array(stack->levels, &stack->capacity, sizeof(Level));
        if (!levels)
            return -1;
        stack->levels = levels;
    }
    stack->levels[stack->depth] = *level;
    /* A descent that goes round in circles comes to equal its own midpoint. */
    if (stack->levels[stack->depth / 2].ref == nested) {
        raise_corrupt(nested, "is immutable but holds itself");
        return -1;
    }
    stack->depth++;
    return 0;
}

static PyObject *build_frozen(Decoder *decoder, eh_ref ref, eh_kind kind)
{
    Stack stack = {0};
    Level level = {0};
    PyObject *result = NULL;
    int status = open_level(decoder, &level, ref, kind);
    while (status == 0 && (status = advance(decoder, &level, &ref)) >= 0) {
        if (status > 0) {
            if (suspend(&stack, &level, ref) < 0)
                break;
            level.items = NULL;
            status = open_level(decoder, &level, ref, eh_kind_of(decoder->operation->txn, ref));
            continue;
        }
        result = close_level(decoder, &level);
        if (result && (stack.depth > 0 || decoder->detaching) &&
            remember(decoder, level.ref, result, false) < 0)
            Py_CLEAR(result);
        if (!result || stack.depth == 0)
            break;
        Py_DECREF(level.items);
        level = stack.levels[--stack.depth];
        PyTuple_SET_ITEM(level.items, level.filled++, result);
        result = NULL;
    }
    Py_XDECREF(level.items);
    while (stack.depth > 0)
        Py_DECREF(stack.levels[--stack.depth].items);
    PyMem_Free(stack.levels);
    return result;
}

/* ---- Detaching ------------------------------------------------------------------------------- */

enum { SIGNAL_CHECK_INTERVAL = 1 << 12, EARLY_DEPTH_MAX = 32 };

static int fill_instance(Decoder *decoder, eh_ref ref, PyObject *object, bool scalars_only)
{
    eh_txn *txn = decoder->operation->txn;
    eh_ref name_ref, value_ref;
    int status;
    for (uint64_t cursor = 0;
         (status = stepped(eh_next_attr(txn, ref, &cursor, &name_ref, &value_ref))) > 0;) {
        bool later = scalars_only && !is_scalar_kind(eh_kind_of(txn, value_ref));
        PyObject *name = convert(decoder, name_ref);
        PyObject *value = name ? convert(decoder, later ? EH_NONE : value_ref) : NULL;
        status = value ? instance_restore(object, name, value) : -1;
        Py_XDECREF(name);
        Py_XDECREF(value);
        if (status < 0)
            break;
    }
    return status;
}

static PyObject *blank_instance(Decoder *decoder, eh_ref ref, eh_ref *body)
{
    eh_txn *txn = decoder->operation->txn;
    eh_type_info info;
    if (check(eh_type_describe(txn, eh_type_of(txn, ref), &info)) < 0)
        return NULL;
    if (info.data_size || info.item_size || info.flags & EH_TYPE_REF_ITEMS)
        return PyErr_Format(PyExc_TypeError, "cannot detach a %s, which has data that only C reads",
                            info.name);
    View *view = (View *)view_of_instance(decoder->operation, ref);
    PyObject *object = view ? PyObject_CallOneArg(package.blank, (PyObject *)view) : NULL;
    if (object && view->wrapped && !(*body = view_resolve(view, decoder->operation)))
        Py_CLEAR(object);
    Py_XDECREF(view);
    return object;
}

/* It is dead, as the stored one would be, unless the copy holds its target in some other way. */
static PyObject *plain_weakref(Decoder *decoder, eh_ref ref)
{
    PyObject *target = convert(decoder, eh_weakref_get(decoder->operation->txn, ref));
    if (target == Py_None)
        Py_SETREF(target, PySet_New(NULL));
    PyObject *weakref = target ? PyWeakref_NewRef(target, NULL) : NULL;
    Py_XDECREF(target);
    return weakref;
}

/* The plain object for a mutable one. It is empty until its turn comes to be filled. */
static PyObject *make_blank(Decoder *decoder, eh_ref ref, eh_kind kind)
{
    eh_ref body = ref;
    PyObject *object;
    if (kind == EH_KIND_WEAKREF)
        return plain_weakref(decoder, ref);
    if (kind == EH_KIND_DICT)
        object = PyDict_New();
    else if (kind == EH_KIND_LIST)
        object = PyList_New(0);
    else if (kind == EH_KIND_SET)
        object = PySet_New(NULL);
    else if (kind == EH_KIND_INSTANCE)
        object = blank_instance(decoder, ref, &body);
    else
        return PyErr_Format(PyExc_TypeError, "cannot detach a type that was stored from C");
    if (!object)
        return NULL;
    int status = remember(decoder, body, object, true);
    if (status == 0 && body != ref)
        status = remember(decoder, ref, object, false);
    /* A frozenset may need its hash before its turn comes, so it is filled now too, as far as
     * cycles and a bounded recursion allow. */
    if (status == 0 && hashes_by_value(object)) {
        decoder->hashes_may_change = true;
        status = fill_instance(decoder, ref, object, true);
        if (decoder->early_depth++ < EARLY_DEPTH_MAX && status == 0)
            status = fill_instance(decoder, ref, object, false);
        decoder->early_depth--;
    }
    if (status < 0)
        Py_CLEAR(object);
    return object;
}

static int insert(PyObject *container, PyObject *key, PyObject *value)
{
    if (PySet_Check(container))
        return PySet_Add(container, key);
    Py_ssize_t length = PyDict_GET_SIZE(container);
    if (PyObject_SetItem(container, key, value) < 0)
        return -1;
    return PyDict_GET_SIZE(container) > length
               ? 0
               : PyErr_WarnFormat(PyExc_RuntimeWarning, 2,
                                  "a stored dict has several keys that now equal %R, and its copy "
                                  "keeps the last value; to migrate it, go through view.items()",
                                  key);
}

static int insert_late(Decoder *decoder, PyObject *container, PyObject *key, PyObject *value)
{
    PyObject *entry = PyTuple_Pack(3, container, key, value);
    int status = entry ? PyList_Append(decoder->late, entry) : -1;
    Py_XDECREF(entry);
    return status;
}

static int append(PyObject *sequence, PyObject *item)
{
    if (PyList_CheckExact(sequence))
        return PyList_Append(sequence, item);
    return status_of(PyObject_CallMethod(sequence, "append", "(O)", item));
}

static int fill_container(Decoder *decoder, eh_ref ref, eh_kind kind, PyObject *object)
{
    eh_txn *txn = decoder->operation->txn;
    eh_ref key_ref, value_ref;
    bool late = false;
    int status;
    for (uint64_t cursor = 0;
         (status = stepped(eh_next(txn, ref, &cursor, &key_ref, &value_ref))) > 0;) {
        PyObject *value = convert(decoder, value_ref), *key = NULL;
        if (value && kind != EH_KIND_LIST)
            key = kind == EH_KIND_SET ? Py_NewRef(value) : convert(decoder, key_ref);
        if (key) {
            /* Once one key must wait, those after it do too, to keep their order. */
            late |= decoder->hashes_may_change && !is_scalar_kind(eh_kind_of(txn, key_ref));
            status = late ? insert_late(decoder, object, key, value) : insert(object, key, value);
        } else {
            status = value && kind == EH_KIND_LIST ? append(object, value) : -1;
        }
        Py_XDECREF(key);
        Py_XDECREF(value);
        if (status < 0)
            break;
    }
    return status;
}

static int check_hashes(PyObject *frozenset)
{
    PyObject *members = PySequence_Tuple(frozenset);
    int status = members ? 1 : -1;
    for (Py_ssize_t i = 0; status > 0 && i < PyTuple_GET_SIZE(members); i++)
        status = PySet_Contains(frozenset, PyTuple_GET_ITEM(members, i));
    Py_XDECREF(members);
    if (status == 0)
        PyErr_SetString(
            PyExc_TypeError,
            "cannot detach a frozenset whose members' hashes depend on a cycle or a long chain");
    return status > 0 ? 0 : -1;
}

static int fill_all(Decoder *decoder)
{
    PyObject *unfilled = decoder->unfilled;
    for (Py_ssize_t i = 0; i < PyList_GET_SIZE(unfilled); i += 2) {
        eh_ref ref = PyLong_AsUnsignedLongLong(PyList_GET_ITEM(unfilled, i));
        PyObject *object = PyList_GET_ITEM(unfilled, i + 1);
        eh_kind kind = eh_kind_of(decoder->operation->txn, ref);
        if ((i % SIGNAL_CHECK_INTERVAL == 0 && PyErr_CheckSignals() < 0) ||
            (kind == EH_KIND_INSTANCE ? fill_instance(decoder, ref, object, false)
                                      : fill_container(decoder, ref, kind, object)) < 0)
            return -1;
    }
    for (Py_ssize_t i = 0; i < PyList_GET_SIZE(decoder->late); i++) {
        PyObject **entry = PySequence_Fast_ITEMS(PyList_GET_ITEM(decoder->late, i));
        if (insert(entry[0], entry[1], entry[2]) < 0)
            return -1;
    }
    for (Py_ssize_t i = 0; i < PyList_GET_SIZE(decoder->frozensets); i++)
        if (check_hashes(PyList_GET_ITEM(decoder->frozensets, i)) < 0)
            return -1;
    return 0;
}

/* `memo` is a dict, or NULL. */
static PyObject *detach(Operation *operation, eh_ref ref, PyObject *memo)
{
    if (operation_share(operation) < 0 ||
        Py_EnterRecursiveCall(" while reading a value that has decode="))
        return NULL;
    Decoder decoder = {
        .operation = operation,
        .memo = Py_XNewRef(memo),
        .detaching = true,
        .unfilled = PyList_New(0),
        .late = PyList_New(0),
        .frozensets = PyList_New(0),
        .strings = memo ? PyMem_Calloc(STRINGS_CACHED, sizeof(CachedString)) : NULL,
    };
    PyObject *result =
        decoder.unfilled && decoder.late && decoder.frozensets ? convert(&decoder, ref) : NULL;
    if (result && fill_all(&decoder) < 0)
        Py_CLEAR(result);
    for (size_t i = 0; decoder.strings && i < STRINGS_CACHED; i++)
        Py_XDECREF(decoder.strings[i].str);
    PyMem_Free(decoder.strings);
    Py_XDECREF(decoder.memo);
    Py_XDECREF(decoder.unfilled);
    Py_XDECREF(decoder.late);
    Py_XDECREF(decoder.frozensets);
    Py_LeaveRecursiveCall();
    return result;
}

/* Borrowed. */
static PyObject *memo_for(const Operation *operation, PyObject *memos)
{
    PyObject *key = Py_BuildValue("(NK)", PyLong_FromVoidPtr(operation->store),
                                  (unsigned long long)operation->snapshot);
    PyObject *empty = key ? PyDict_New() : NULL;
    PyObject *memo = empty ? PyDict_SetDefault(memos, key, empty) : NULL;
    Py_XDECREF(empty);
    Py_XDECREF(key);
    return memo;
}

PyObject *detach_view(View *view, PyObject *memos)
{
    Operation operation;
    if (ties_flush() < 0 || !view_read(view, &operation))
        return NULL;
    PyObject *memo = memo_for(&operation, memos);
    PyObject *result = memo ? detach(&operation, view->handle.ref, memo) : NULL;
    end_read(&operation);
    return result;
}

static PyObject *module_detach(PyObject *Py_UNUSED(module), PyObject *args)
{
    View *view;
    PyObject *memos;
    if (!PyArg_ParseTuple(args, "O!O!:detach", &ViewType, &view, &PyDict_Type, &memos))
        return NULL;
    return detach_view(view, memos);
}

/* The copies that detach(view, memos) would start from, by offset. */
static PyObject *detached_so_far(PyObject *Py_UNUSED(module), PyObject *args)
{
    View *view;
    PyObject *memos;
    Operation operation;
    if (!PyArg_ParseTuple(args, "O!O!:detached_so_far", &ViewType, &view, &PyDict_Type, &memos) ||
        !view_read(view, &operation))
        return NULL;
    PyObject *memo = Py_XNewRef(memo_for(&operation, memos));
    end_read(&operation);
    return memo;
}

PyMethodDef decode_functions[] = {
    {"detach", module_detach, METH_VARARGS, NULL},
    {"detached_so_far", detached_so_far, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};
