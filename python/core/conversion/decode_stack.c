#include "python/core/conversion/decode_stack.h"

#include "python/core/conversion/late_tables.h"
#include "python/core/conversion/scalar.h"
#include "python/core/views/pinned_bytes.h"

PyObject *decoder_recall(Decoder *decoder, eh_ref ref)
{
    return decoder->memo ? get_by_ref(decoder->memo, ref) : NULL;
}

int decoder_remember(Decoder *decoder, eh_ref ref, PyObject *object)
{
    if (!decoder->memo && !(decoder->memo = PyDict_New()))
        return -1;
    return set_by_ref(decoder->memo, ref, object);
}

PyObject *raise_corrupt(eh_ref ref, const char *problem)
{
    return PyErr_Format(package.corrupt_error, "the object at offset %llu %s",
                        (unsigned long long)ref, problem);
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
    bool compound; /* some item is not a scalar */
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

int tag_of_type(eh_txn *txn, eh_ref type, Tag *tag)
{
    eh_type_info info;
    if (check(eh_type_describe(txn, type, &info)) < 0)
        return -1;
    *tag = 0;
    while (*tag < TAG_COUNT && strcmp(info.name, tag_names[*tag]) != 0)
        ++*tag;
    return 0;
}

/* The tag and the payload of a tagged tuple. NULL without an exception for any other item. */
static PyObject *tagged_item(Decoder *decoder, Level *level, eh_ref item, eh_kind kind)
{
    Operation *operation = decoder->operation;
    if (level->filled == 0 && kind == EH_KIND_TYPE && level->kind == EH_KIND_TUPLE &&
        PyTuple_GET_SIZE(level->items) >= 3) {
        if (tag_of_type(operation->txn, item, &level->tag) < 0 || level->tag == TAG_COUNT)
            return NULL;
        return Py_NewRef(tags[level->tag]);
    }
    if (level->filled == 1 && level->tag == TAG_ALIAS)
        Py_RETURN_NONE;
    if (level->filled == 1 && level->tag == TAG_BUFFER)
        return pinned_new(operation->txn, item);
    if (level->filled == 1 && level->tag == TAG_CUSTOM)
        return decoder->copy(operation, item);
    return NULL;
}

static PyObject *close_frozenset(Decoder *decoder, Level *level)
{
    /* Hashing a view reads the store. */
    if (!decoder->late_tables || !level->compound)
        return operation_share(decoder->operation) < 0 ? NULL : PyFrozenSet_New(level->items);
    PyObject *members = PySequence_List(level->items);
    PyObject *frozenset = members ? PyFrozenSet_New(NULL) : NULL;
    if (frozenset && late_tables_add(decoder->late_tables, frozenset, members, NULL) < 0)
        Py_CLEAR(frozenset);
    Py_XDECREF(members);
    return frozenset;
}

static PyObject *close_level(Decoder *decoder, Level *level)
{
    if (level->kind == EH_KIND_FROZENSET)
        return close_frozenset(decoder, level);
    if (level->tag == TAG_ALIAS)
        return Py_NewRef(PyTuple_GET_ITEM(level->items, 2));
    if (level->tag == TAG_COUNT)
        return Py_NewRef(level->items);
    return PyObject_CallFunction(package.revive, "Oi", level->items, decoder->use);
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
        level->compound |= !is_scalar_kind(kind);
        PyObject *item = tagged_item(decoder, level, ref, kind);
        if (!item && !PyErr_Occurred())
            item = is_frozen_kind(kind) ? Py_XNewRef(decoder_recall(decoder, ref))
                                        : decoder_convert(decoder, ref);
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

PyObject *decoder_build_frozen(Decoder *decoder, eh_ref ref, eh_kind kind)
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
        if (result && level.compound && late_tables_add_tuple(decoder->late_tables, result) < 0)
            Py_CLEAR(result);
        if (result && (stack.depth > 0 || decoder->use != USE_READ) &&
            decoder_remember(decoder, level.ref, result) < 0)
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

/* ---- Any object ------------------------------------------------------------------------------ */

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

PyObject *decoder_convert(Decoder *decoder, eh_ref ref)
{
    eh_txn *txn = decoder->operation->txn;
    eh_kind kind = eh_kind_of(txn, ref);
    if (kind == EH_KIND_STR && decoder->strings)
        return cached_string(decoder, ref);
    if (is_scalar_kind(kind))
        return scalar_load(txn, ref, kind);
    if (decoder->use != USE_READ) {
        PyObject *known = decoder_recall(decoder, ref);
        if (known || PyErr_Occurred())
            return Py_XNewRef(known);
    }
    return is_frozen_kind(kind) ? decoder_build_frozen(decoder, ref, kind)
                                : decoder->make_mutable(decoder, ref, kind);
}
