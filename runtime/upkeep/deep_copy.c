/*
 * Copying a graph into a store that is in use. Hashes and stamps do not carry over, so each object
 * is made anew, by the public calls, in three passes:
 *
 *  1. All that is reached is met, depth first. What can change is made at once, with gaps for what
 *     has no copy yet. Weak references are put off, and tuples and frozensets that lack an item.
 *  2. Those are made, each after what it holds. By now it is known which instances are copied.
 *  3. The gaps are filled.
 *
 * Every cycle passes through an object that can change, and none of those is hashed by what it
 * holds. So the second pass ends, and a key has its final hash as soon as it exists.
 */
#include "runtime/classes/attributes.h"
#include "runtime/classes/instance.h"
#include "runtime/containers/table.h"
#include "runtime/objects/api_call.h"
#include "runtime/upkeep/counterparts.h"
#include "runtime/values/number.h"

#define ATOMS (KIND(INT) | KIND(FLOAT) | KIND(COMPLEX) | KIND(STR) | KIND(BYTES))

/* In place of a copy. Neither is a reference. */
enum { GAP = 0, AWAITING_ITEMS = 2 };

struct copier {
    struct txn *from, *to;
    eh_txn *source, *destination; /* the same, as the public calls take them */
    struct counterparts counterparts;
    struct wordmap copies; /* of all that has been met, types aside */
    word_array to_visit, put_off, to_fill;

    /* What the object in hand holds: names and values of attributes, then any __dict__, and then
     * items, or keys and values. They are first the source's, and then their copies. */
    word_array parts;
    size_t attributes_end, items_start;
};

static eh_status push(struct copier *copier, word_array *stack, eh_ref object)
{
    return array_push(stack, object) ? EH_OK : txn_out_of_memory(copier->to);
}

static eh_status remember(struct copier *copier, eh_ref object, eh_ref copy)
{
    struct word_entry *entry = wordmap_enter(&copier->copies, object);
    if (!entry)
        return txn_out_of_memory(copier->to);
    entry->value = copy;
    return EH_OK;
}

/* Takes the result of a constructor. */
static eh_status remember_made(struct copier *copier, eh_ref object, eh_ref copy)
{
    return copy ? remember(copier, object, copy) : failed();
}

/* ---- Reading an object ---- */

static eh_status gather_attributes(struct copier *copier, eh_ref object, uint64_t cursor_limit)
{
    uint64_t cursor = 0;
    eh_ref name, value;
    while (eh_next_attr(copier->source, object, &cursor, &name, &value) == EH_OK &&
           cursor <= cursor_limit) {
        TRY(push(copier, &copier->parts, name));
        TRY(push(copier, &copier->parts, value));
    }
    copier->attributes_end = copier->items_start = copier->parts.count;
    return leave(copier->from, EH_OK);
}

static eh_status gather_items(struct copier *copier, eh_ref object, eh_kind kind)
{
    uint64_t cursor = 0;
    eh_ref key, value;
    while (eh_next(copier->source, object, &cursor, &key, &value) == EH_OK) {
        if (kind == EH_KIND_DICT)
            TRY(push(copier, &copier->parts, key));
        TRY(push(copier, &copier->parts, value));
    }
    return leave(copier->from, EH_OK);
}

static eh_status gather(struct copier *copier, eh_ref object, eh_kind kind)
{
    copier->parts.count = copier->attributes_end = copier->items_start = 0;
    if (kind == EH_KIND_TYPE)
        return gather_attributes(copier, object, UINT64_MAX);
    if (kind != EH_KIND_INSTANCE)
        return gather_items(copier, object, kind);

    /* A __dict__ is copied as any dict is: others may refer to it, and its keys may be no strs. */
    struct instance instance = instance_of(copier->from, object);
    eh_ref dict = attributes_dict(copier->from, object);
    TRY(gather_attributes(copier, object, dict ? instance.slots.count : UINT64_MAX));
    if (dict)
        TRY(push(copier, &copier->parts, dict));
    copier->items_start = copier->parts.count;
    return instance.flags & EH_TYPE_REF_ITEMS ? gather_items(copier, object, kind) : EH_OK;
}

/* ---- Finding the copies of its parts ---- */

static eh_ref copy_atom(struct copier *copier, eh_ref object, eh_kind kind)
{
    if (is_own_counterpart(&copier->counterparts, object))
        return object;
    if (kind == EH_KIND_INT) {
        uint64_t word;
        struct magnitude magnitude = int_magnitude(copier->from, object, &word);
        return eh_bigint(copier->destination, magnitude.negative, magnitude.limbs,
                         magnitude.count * WORD);
    }
    if (kind == EH_KIND_STR || kind == EH_KIND_BYTES) {
        struct text text = text_of(copier->from, object);
        return kind == EH_KIND_STR ? eh_str_n(copier->destination, text.bytes, text.size)
                                   : eh_bytes(copier->destination, text.bytes, text.size);
    }
    double real, imaginary;
    if (kind == EH_KIND_FLOAT)
        return eh_as_float(copier->source, object, &real) ? 0 : eh_float(copier->destination, real);
    return eh_as_complex(copier->source, object, &real, &imaginary)
               ? 0
               : eh_complex(copier->destination, real, imaginary);
}

/* Replaces a reference with its copy, or with GAP if that is still to be made. */
static eh_status translate(struct copier *copier, eh_ref *ref)
{
    eh_ref object = *ref;
    const struct word_entry *met =
        is_counted(object) ? wordmap_find(&copier->copies, object) : NULL;
    if (met) {
        *ref = met->value;
        return EH_OK;
    }
    if (!accept_object(copier->from, object))
        return txn_damaged(copier->from, "a reference leads to no object", object);
    if (!is_counted(object))
        return EH_OK;

    eh_kind kind = expect(copier->from, object,
                          ATOMS | TABLES | KIND(TUPLE) | KIND(LIST) | KIND(WEAKREF) | KIND(TYPE) |
                              KIND(INSTANCE),
                          "a value");
    if (!kind)
        return failed();
    if (kind == EH_KIND_TYPE) {
        *ref = type_counterpart(&copier->counterparts, object);
        return *ref ? EH_OK : failed();
    }
    if (ATOMS >> kind & 1) {
        *ref = copy_atom(copier, object, kind);
        return remember_made(copier, object, *ref);
    }
    *ref = GAP;
    TRY(remember(copier, object, GAP));
    return push(copier, kind == EH_KIND_WEAKREF ? &copier->put_off : &copier->to_visit, object);
}

static eh_status translate_parts(struct copier *copier, eh_ref object, eh_kind kind)
{
    TRY(gather(copier, object, kind));
    for (size_t i = 0; i < copier->parts.count; i++)
        TRY(translate(copier, &copier->parts.items[i]));
    return EH_OK;
}

/* Among every `step`th part. */
static bool has_gap(const struct copier *copier, size_t step)
{
    for (size_t i = 0; i < copier->parts.count; i += step)
        if (copier->parts.items[i] == GAP)
            return true;
    return false;
}

/* ---- Making and filling its copy ---- */

static eh_ref make_instance(struct copier *copier, eh_ref object)
{
    struct instance instance = instance_of(copier->from, object);
    eh_ref type = type_counterpart(&copier->counterparts, instance.type);
    if (!type || leave(copier->from, EH_OK) != EH_OK)
        return 0;
    eh_ref copy = eh_new_var(copier->destination, type,
                             instance.items.size ? size_of(copier->from, object) : 0);
    uint8_t buffer[4096];
    for (size_t at = 0, end = instance_opaque_size(&instance); copy && at < end;
         at += sizeof buffer) {
        size_t size = smaller(sizeof buffer, end - at);
        if (eh_data_read(copier->source, object, at, buffer, size) != EH_OK ||
            eh_data_write(copier->destination, copy, at, buffer, size) != EH_OK)
            return 0;
    }
    bool finalized = copy && gc_has_flag(copier->from, object, GC_FINALIZED);
    return finalized && eh_cancel_finalizer(copier->destination, copy) != EH_OK ? 0 : copy;
}

/* A table that lacks a key stays empty for now, since its order is that of insertion. */
static eh_ref make_empty_table(struct copier *copier, eh_kind kind, size_t capacity)
{
    eh_ref copy = (kind == EH_KIND_DICT ? eh_dict : eh_set)(copier->destination, NULL, 0);
    if (!copy)
        return 0;
    struct table table;
    table_open(copier->to, copy, kind, &table);
    table_reserve(copier->to, &table, capacity);
    return leave_with(copier->to, copy);
}

static eh_ref make_container(struct copier *copier, eh_kind kind)
{
    eh_ref *parts = copier->parts.items;
    size_t count = copier->parts.count, step = kind == EH_KIND_DICT ? 2 : 1;
    if (TABLES >> kind & 1 && has_gap(copier, step))
        return make_empty_table(copier, kind, count / step);
    for (size_t i = 0; i < count; i++)
        if (parts[i] == GAP)
            parts[i] = EH_NONE;
    switch (kind) {
    case EH_KIND_TUPLE:
        return eh_tuple(copier->destination, parts, count);
    case EH_KIND_LIST:
        return eh_list(copier->destination, parts, count);
    case EH_KIND_DICT:
        return eh_dict(copier->destination, parts, count / 2);
    case EH_KIND_SET:
        return eh_set(copier->destination, parts, count);
    default:
        return eh_frozenset(copier->destination, parts, count);
    }
}

/* The parts have no gaps. */
static eh_status fill(struct copier *copier, eh_ref object, eh_kind kind)
{
    eh_txn *to = copier->destination;
    eh_ref copy = object;
    TRY(translate(copier, &copy));
    const eh_ref *parts = copier->parts.items;
    for (size_t i = 0; i < copier->attributes_end; i += 2) {
        size_t size;
        const char *name = eh_as_str(to, parts[i], &size);
        TRY(name ? eh_attr_put_n(to, copy, name, size, parts[i + 1]) : failed());
    }
    if (copier->attributes_end < copier->items_start)
        attributes_adopt_dict(copier->to, copy, parts[copier->attributes_end]);
    for (size_t i = copier->items_start; i < copier->parts.count; i += 1 + (kind == EH_KIND_DICT)) {
        if (kind == EH_KIND_DICT)
            TRY(eh_put(to, copy, parts[i], parts[i + 1]));
        else if (kind == EH_KIND_SET)
            TRY(eh_add(to, copy, parts[i]));
        else
            TRY(eh_put_at(to, copy, (int64_t)(i - copier->items_start), parts[i]));
    }
    return leave(copier->to, EH_OK);
}

/* ---- The passes ---- */

static void reverse_from(word_array *stack, size_t first)
{
    for (size_t low = first, high = stack->count; low + 1 < high; low++, high--) {
        eh_ref object = stack->items[low];
        stack->items[low] = stack->items[high - 1];
        stack->items[high - 1] = object;
    }
}

static eh_status visit(struct copier *copier, eh_ref object)
{
    eh_kind kind = kind_of(copier->from, object);
    size_t met_before = copier->to_visit.count;
    TRY(translate_parts(copier, object, kind));
    reverse_from(&copier->to_visit, met_before); /* so that items stand in the heap in order */
    bool whole = !has_gap(copier, 1);
    if (!whole && (kind == EH_KIND_TUPLE || kind == EH_KIND_FROZENSET))
        return push(copier, &copier->put_off, object);

    if (kind == EH_KIND_INSTANCE)
        TRY(remember_made(copier, object, make_instance(copier, object)));
    else if (kind != EH_KIND_TYPE)
        TRY(remember_made(copier, object, make_container(copier, kind)));
    if (!whole)
        return push(copier, &copier->to_fill, object);
    return kind == EH_KIND_INSTANCE || kind == EH_KIND_TYPE ? fill(copier, object, kind) : EH_OK;
}

static eh_ref make_weakref(struct copier *copier, eh_ref weakref)
{
    eh_ref target = word_read(copier->from, weakref + WEAKREF_REFERENT);
    eh_ref copy = target ? wordmap_get(&copier->copies, target) : GAP;
    if (copy != GAP)
        return eh_weakref(copier->destination, copy);
    if (is_own_counterpart(&copier->counterparts, weakref))
        return weakref;
    bool stays = target && is_own_counterpart(&copier->counterparts, target);
    return eh_weakref(copier->destination, stays ? target : EH_NONE);
}

/* Makes the last of those put off, or else adds the parts that it must wait for. */
static eh_status catch_up(struct copier *copier)
{
    eh_ref object = *array_last(&copier->put_off), copy = wordmap_get(&copier->copies, object);
    eh_kind kind = kind_of(copier->from, object);
    if (copy == GAP && kind != EH_KIND_WEAKREF) {
        TRY(remember(copier, object, AWAITING_ITEMS));
        TRY(gather(copier, object, kind));
        for (size_t i = 0; i < copier->parts.count; i++) {
            eh_ref part = copier->parts.items[i], state = part;
            TRY(translate(copier, &state));
            if (state == AWAITING_ITEMS)
                return txn_damaged(copier->from, "a value that cannot change holds itself", part);
            if (state == GAP)
                TRY(push(copier, &copier->put_off, part));
        }
        return EH_OK;
    }
    copier->put_off.count--;
    if (copy == GAP)
        return remember_made(copier, object, make_weakref(copier, object));
    if (copy != AWAITING_ITEMS)
        return EH_OK;
    TRY(translate_parts(copier, object, kind));
    return remember_made(copier, object, make_container(copier, kind));
}

static eh_status copy_graph(struct copier *copier, eh_ref *root)
{
    word_array *objects = &copier->to_visit, *types = &copier->counterparts.defined;
    TRY(translate(copier, &(eh_ref){*root}));
    while (objects->count || types->count) {
        word_array *next = types->count ? types : objects;
        TRY(visit(copier, next->items[--next->count]));
    }
    while (copier->put_off.count)
        TRY(catch_up(copier));
    for (size_t i = 0; i < copier->to_fill.count; i++) {
        eh_ref object = copier->to_fill.items[i];
        eh_kind kind = kind_of(copier->from, object);
        TRY(translate_parts(copier, object, kind));
        TRY(fill(copier, object, kind));
    }
    return translate(copier, root);
}

/* A rollback also mends a spoiled transaction, which is for the caller to do. */
static void undo(struct txn *to)
{
    struct error cause = *error_last(), first = to->first_error;
    eh_status failure = to->failure;
    eh_rollback(txn_handle(to));
    if (failure) {
        error_restore(&first);
        txn_spoil(to, failure);
    }
    error_restore(&cause);
}

static eh_status copy_or_undo(eh_txn *source, eh_ref *object, eh_txn *destination)
{
    struct txn *from = enter(source), *to = from ? enter_to_build(destination) : NULL;
    if (!to || !accept_object(from, *object))
        return failed();
    TRY(eh_savepoint(destination));
    struct copier copier = {from, to, source, destination,
                            .counterparts = {.from = from, .to = to}};
    eh_status status = copy_graph(&copier, object);
    counterparts_free(&copier.counterparts);
    wordmap_free(&copier.copies);
    array_free(&copier.to_visit);
    array_free(&copier.put_off);
    array_free(&copier.to_fill);
    array_free(&copier.parts);

    /* Damage in the source comes first, as the cause of whatever else went wrong. */
    if (from != to)
        status = leave(from, status);
    if (status == EH_OK)
        status = eh_merge(destination);
    if (status != EH_OK)
        undo(to);
    return status;
}

eh_ref eh_deep_copy(eh_txn *from, eh_ref object, eh_txn *to)
{
    if (copy_or_undo(from, &object, to) == EH_OK)
        return object;
    error_deliver(failed_change(to));
    return 0;
}
