/* Two passes. The first makes every object: one that cannot change is made after what it holds,
 * and one that can is made at once, with gaps. The second fills the gaps. Every cycle passes
 * through an object that can change, so this always works. Going from the last id to the first
 * leaves few gaps, since most references point forwards. */
#include "tools/cli/export/builder.h"

#include <inttypes.h>

#include "tools/cli/basics/message.h"
#include "tools/cli/basics/progress.h"
#include "tools/cli/export/parser.h"

struct frame {
    uint64_t id;
    size_t cursor;
};

struct builder {
    struct parsed_export *parsed;
    eh_txn *txn;
    struct array stack;
    struct array refs;
    const char *problem; /* when it is not the library's */
};

static struct parsed_object *object_at(const struct parsed_export *parsed, uint64_t id)
{
    return &ARRAY_AT(&parsed->objects, struct parsed_object, id - 1);
}

static const struct parsed_type *type_at(const struct parsed_export *parsed,
                                         const struct parsed_object *type)
{
    return &ARRAY_AT(&parsed->types, struct parsed_type, type->other);
}

/* 0 if the object is not made yet. */
static eh_ref resolve(const struct parsed_export *parsed, const struct cell *cell)
{
    return cell->id ? object_at(parsed, cell->id)->object : cell->atom;
}

static eh_ref value_at(const struct parsed_export *parsed, struct span span, size_t index)
{
    return resolve(parsed, parsed_cell(parsed, span, index));
}

static bool refuse(struct builder *builder, const char *problem)
{
    builder->problem = problem;
    return false;
}

static bool fail_at(const struct builder *builder, uint64_t id)
{
    return fail("%s: object %" PRIu64 ": %s", builder->parsed->label, id,
                builder->problem ? builder->problem : eh_last_message());
}

/* ---- Types ----------------------------------------------------------------------------------- */

static eh_ref find_builtin(struct builder *builder, const char *name)
{
    eh_txn *txn = builder->txn;
    const eh_ref samples[] = {EH_NONE,
                              EH_NOT_IMPLEMENTED,
                              EH_ELLIPSIS,
                              EH_TRUE,
                              eh_int(txn, 0),
                              eh_float(txn, 0),
                              eh_complex(txn, 0, 0),
                              eh_str(txn, ""),
                              eh_bytes(txn, "", 0),
                              eh_tuple(txn, NULL, 0),
                              eh_list(txn, NULL, 0),
                              eh_dict(txn, NULL, 0),
                              eh_set(txn, NULL, 0),
                              eh_frozenset(txn, NULL, 0),
                              eh_weakref(txn, EH_NONE),
                              eh_type_of(txn, EH_NONE)};
    for (size_t i = 0; i < sizeof samples / sizeof *samples; i++) {
        eh_ref type = eh_type_of(txn, samples[i]);
        eh_type_info info;
        if (eh_type_describe(txn, type, &info) != EH_OK)
            return 0;
        if (strcmp(info.name, name) == 0)
            return type;
    }
    return refuse(builder, "there is no built-in type of this name");
}

static eh_ref make_type(struct builder *builder, const struct parsed_object *object)
{
    const struct parsed_export *parsed = builder->parsed;
    const struct parsed_type *type = type_at(parsed, object);
    const char *name = parsed_bytes(parsed, type->name);
    if (type->builtin)
        return find_builtin(builder, name);
    if (eh_type_find(builder->txn, name))
        return refuse(builder, "another type has the same name");
    struct array slots = {0};
    bool named = true;
    for (size_t i = 0; i < type->slots.count; i++) {
        const char *slot = eh_as_str(builder->txn, value_at(parsed, type->slots, i), NULL);
        ARRAY_PUSH(&slots, const char *) = slot;
        named = named && slot;
    }
    ARRAY_PUSH(&slots, const char *) = NULL;
    const eh_type_spec spec = {.name = name,
                               .bases = builder->refs.data,
                               .base_count = object->items.count,
                               .slots = slots.data,
                               .data_size = type->data_size,
                               .item_size = type->item_size,
                               .flags = type->flags};
    eh_ref made = named ? eh_type_define(builder->txn, &spec)
                        : refuse(builder, "a slot's name must be a str");
    array_free(&slots);
    return made && type->forgotten && eh_type_forget(builder->txn, name) != EH_OK ? 0 : made;
}

/* ---- Making ---------------------------------------------------------------------------------- */

static eh_ref make_instance(struct builder *builder, const struct parsed_object *object,
                            eh_ref type)
{
    eh_txn *txn = builder->txn;
    eh_type_info info;
    if (eh_type_describe(txn, type, &info) != EH_OK)
        return 0;
    size_t size = object->data.count, beyond = size - info.data_size;
    if (size < info.data_size || (info.item_size ? beyond % info.item_size : beyond))
        return refuse(builder, "its opaque data does not fit its type");
    eh_ref instance = info.item_size ? eh_new_var(txn, type, beyond / info.item_size)
                      : info.flags & EH_TYPE_REF_ITEMS ? eh_new_var(txn, type, object->items.count)
                                                       : eh_new(txn, type);
    if ((size &&
         eh_data_write(txn, instance, 0, parsed_bytes(builder->parsed, object->data), size)) ||
        (object->finalized && eh_cancel_finalizer(txn, instance) != EH_OK))
        return 0;
    return instance;
}

/* Returns the object, and sets its stage. */
static eh_ref make(struct builder *builder, struct parsed_object *object)
{
    eh_txn *txn = builder->txn;
    size_t count = object->items.count;
    bool has_gaps = false, lacks_keys = false;
    builder->refs.size = 0;
    eh_ref *items = array_extend(&builder->refs, count * sizeof *items);
    for (size_t i = 0; i < count; i++) {
        if (!(items[i] = value_at(builder->parsed, object->items, i))) {
            items[i] = EH_NONE;
            has_gaps = true;
            lacks_keys |= i % 2 == 0;
        }
    }
    eh_ref needed = object->needs ? object_at(builder->parsed, object->needs)->object : 0;
    object->stage = has_gaps || needed || object->attributes.count ? STAGE_MADE : STAGE_COMPLETE;
    switch (object->kind) {
    case EH_KIND_TUPLE:
        return eh_tuple(txn, items, count);
    case EH_KIND_FROZENSET:
        return eh_frozenset(txn, items, count);
    case EH_KIND_LIST:
        return eh_list(txn, items, count);
    case EH_KIND_SET:
        return eh_set(txn, items, has_gaps ? 0 : count);
    case EH_KIND_DICT:
        return needed ? eh_attr_dict(txn, needed) : eh_dict(txn, items, lacks_keys ? 0 : count / 2);
    case EH_KIND_WEAKREF:
        return eh_weakref(txn, needed ? needed : EH_NONE);
    case EH_KIND_TYPE:
        return make_type(builder, object);
    default:
        return make_instance(builder, object, needed);
    }
}

/* The id of the next object that must exist before this one can be made, or 0. */
static uint64_t next_need(const struct parsed_export *parsed, struct frame *frame)
{
    const struct parsed_object *object = object_at(parsed, frame->id);
    bool is_type = object->kind == EH_KIND_TYPE;
    if (!is_type && object->kind != EH_KIND_TUPLE && object->kind != EH_KIND_FROZENSET)
        return frame->cursor++ ? 0 : object->needs;
    while (frame->cursor < object->items.count) {
        uint64_t id = parsed_cell(parsed, object->items, frame->cursor++)->id;
        if (id)
            return id;
    }
    /* A type holds its name for good, so those that had the name before it must come first. */
    while (is_type && !type_at(parsed, object)->forgotten &&
           frame->cursor - object->items.count < ARRAY_COUNT(&parsed->forgotten, uint64_t)) {
        uint64_t id = ARRAY_AT(&parsed->forgotten, uint64_t, frame->cursor++ - object->items.count);
        if (strcmp(parsed_bytes(parsed, type_at(parsed, object_at(parsed, id))->name),
                   parsed_bytes(parsed, type_at(parsed, object)->name)) == 0)
            return id;
    }
    return 0;
}

static bool await(struct builder *builder, uint64_t id)
{
    struct parsed_object *object = object_at(builder->parsed, id);
    if (object->stage == STAGE_WAITING)
        return refuse(builder, "it would have to exist before it can be made");
    if (object->stage == STAGE_PARSED) {
        object->stage = STAGE_WAITING;
        ARRAY_PUSH(&builder->stack, struct frame) = (struct frame){id, 0};
    }
    return true;
}

static bool make_with_needs(struct builder *builder, uint64_t id)
{
    await(builder, id);
    while (builder->stack.size) {
        struct frame *frame = &ARRAY_TOP(&builder->stack, struct frame);
        uint64_t needed = next_need(builder->parsed, frame);
        if (needed) {
            if (!await(builder, needed))
                return fail_at(builder, needed);
            continue;
        }
        struct parsed_object *object = object_at(builder->parsed, frame->id);
        if (!(object->object = make(builder, object)))
            return fail_at(builder, frame->id);
        ARRAY_DROP(&builder->stack, struct frame);
    }
    return true;
}

/* A __dict__ is not made on its own, but asked of its instance. */
static bool tie_dict(struct builder *builder, uint64_t id)
{
    const struct parsed_object *object = object_at(builder->parsed, id);
    if (object->kind != EH_KIND_INSTANCE || !object->other)
        return true;
    struct parsed_object *dict = object_at(builder->parsed, object->other);
    if (dict->kind != EH_KIND_DICT || dict->needs)
        return refuse(builder, "its __dict__ must be a dict of its own");
    dict->needs = id;
    return true;
}

/* ---- Filling --------------------------------------------------------------------------------- */

static bool fill(const struct parsed_export *parsed, const struct parsed_object *object)
{
    eh_txn *txn = parsed->txn;
    eh_status status = EH_OK;
    for (size_t i = 0; i < object->attributes.count && status == EH_OK; i += 2) {
        size_t size;
        const char *name = eh_as_str(txn, value_at(parsed, object->attributes, i), &size);
        if (!name)
            return false;
        status = eh_attr_put_n(txn, object->object, name, size,
                               value_at(parsed, object->attributes, i + 1));
    }
    for (size_t i = 0; i < object->items.count && status == EH_OK; i++) {
        eh_ref item = value_at(parsed, object->items, i);
        if (object->kind == EH_KIND_DICT)
            status = eh_put(txn, object->object, item, value_at(parsed, object->items, ++i));
        else if (object->kind == EH_KIND_SET)
            status = eh_add(txn, object->object, item);
        else if (object->kind != EH_KIND_TYPE)
            status = eh_put_at(txn, object->object, (int64_t)i, item);
    }
    return status == EH_OK;
}

static bool put_names(const struct parsed_export *parsed)
{
    for (size_t i = 0; i < ARRAY_COUNT(&parsed->names, struct parsed_name); i++) {
        const struct parsed_name *name = &ARRAY_AT(&parsed->names, struct parsed_name, i);
        const char *text = parsed_bytes(parsed, name->name);
        if (eh_name_get_n(parsed->txn, text, name->name.count))
            return fail("%s: the name \"%s\" comes twice", parsed->label, text);
        if (eh_name_put_n(parsed->txn, text, name->name.count, resolve(parsed, &name->value)) !=
            EH_OK)
            return fail("%s: %s", parsed->label, eh_last_message());
    }
    return true;
}

static bool build(struct builder *builder)
{
    const struct parsed_export *parsed = builder->parsed;
    uint64_t count = ARRAY_COUNT(&parsed->objects, struct parsed_object);
    for (uint64_t id = 1; id <= count; id++)
        if (!tie_dict(builder, id))
            return fail_at(builder, id);
    for (uint64_t id = count; id > 0; id--) {
        if (!make_with_needs(builder, id))
            return false;
        if (!progress_step("making objects", count - id, count))
            return fail("interrupted");
    }
    for (uint64_t id = 1; id <= count; id++) {
        if (object_at(parsed, id)->stage == STAGE_MADE && !fill(parsed, object_at(parsed, id)))
            return fail_at(builder, id);
        if (!progress_step("linking objects", id, count))
            return fail("interrupted");
    }
    return put_names(parsed);
}

bool export_restore(eh_txn *txn, struct input *input)
{
    struct parsed_export parsed = {.txn = txn, .label = input->label};
    struct builder builder = {.parsed = &parsed, .txn = txn};
    bool done = export_parse(&parsed, input) && build(&builder);
    array_free(&builder.stack);
    array_free(&builder.refs);
    array_free(&parsed.objects);
    array_free(&parsed.types);
    array_free(&parsed.forgotten);
    array_free(&parsed.names);
    array_free(&parsed.cells);
    array_free(&parsed.bytes);
    return done;
}
