#include "runtime/classes/type.h"

#include "runtime/containers/dict.h"
#include "runtime/objects/api_call.h"
#include "runtime/objects/object.h"
#include "runtime/values/tuple.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

enum { SLOTS_MAX = 4096 };

/* A definition with all that it inherits worked out. */
struct definition {
    struct text name;
    uint64_t flags, data_size, item_size;
    eh_ref bases, ancestors, slots; /* tuples */
};

static eh_ref tuple_item(struct txn *txn, eh_ref tuple, uint64_t index)
{
    struct span items = tuple_items(txn, tuple);
    return index < items.count ? word_read(txn, items.at + index * WORD) : 0;
}

eh_ref type_lineage(struct txn *txn, eh_ref type, uint64_t index)
{
    return index ? tuple_item(txn, word_read(txn, type + TYPE_ANCESTORS), index - 1) : type;
}

eh_ref type_base(struct txn *txn, eh_ref type, uint64_t index)
{
    return tuple_item(txn, word_read(txn, type + TYPE_BASES), index);
}

static bool derives_from(struct txn *txn, eh_ref type, eh_ref ancestor)
{
    eh_ref each;
    for (uint64_t i = 0; (each = type_lineage(txn, type, i)) && each != ancestor;)
        i++;
    return each != 0;
}

static uint64_t basicsize_of(struct txn *txn, const struct definition *definition)
{
    return OB_BODY + (definition->item_size ? WORD : 0) + round_up(definition->data_size, WORD) +
           size_of(txn, definition->slots) * WORD;
}

static struct definition definition_of(struct txn *txn, eh_ref type)
{
    return (struct definition){type_name(txn, type),
                               type_flags(txn, type) & TYPE_PUBLIC_FLAGS,
                               word_read(txn, type + TYPE_DATA_SIZE),
                               word_read(txn, type + TYPE_ITEMSIZE),
                               word_read(txn, type + TYPE_BASES),
                               word_read(txn, type + TYPE_ANCESTORS),
                               word_read(txn, type + TYPE_SLOTS)};
}

/* The ancestor that gave a type's opaque data its present size. */
static eh_ref data_origin(struct txn *txn, eh_ref type)
{
    eh_ref origin = type, each;
    for (uint64_t i = 1; (each = type_lineage(txn, type, i)); i++)
        if (word_read(txn, each + TYPE_DATA_SIZE) == word_read(txn, type + TYPE_DATA_SIZE))
            origin = each;
    return origin;
}

static eh_status refuse_conflict(const struct definition *definition, const char *why)
{
    return fail(EH_TYPE, "cannot define the type \"%s\": %s", definition->name.bytes, why);
}

static eh_status inherit_data(struct txn *txn, const eh_type_spec *spec,
                              struct definition *definition)
{
    eh_ref widest = 0;
    uint64_t size = 0;
    for (size_t i = 0; i < spec->base_count; i++) {
        if (word_read(txn, spec->bases[i] + TYPE_DATA_SIZE) > size) {
            widest = spec->bases[i];
            size = word_read(txn, widest + TYPE_DATA_SIZE);
        }
    }
    for (size_t i = 0; i < spec->base_count; i++)
        if (word_read(txn, spec->bases[i] + TYPE_DATA_SIZE) &&
            !derives_from(txn, widest, data_origin(txn, spec->bases[i])))
            return refuse_conflict(definition, "two bases have unrelated opaque data");
    if (spec->data_size && spec->data_size < size)
        return refuse_conflict(definition, "its opaque data is smaller than a base's");
    definition->data_size = larger(spec->data_size, size);
    return EH_OK;
}

static eh_status inherit_flags_and_items(struct txn *txn, const eh_type_spec *spec,
                                         struct definition *definition)
{
    definition->flags = spec->flags;
    definition->item_size = spec->flags & EH_TYPE_REF_ITEMS ? WORD : spec->item_size;
    for (size_t i = 0; i < spec->base_count; i++) {
        struct definition base = definition_of(txn, spec->bases[i]);
        if (base.item_size && definition->item_size &&
            (base.item_size != definition->item_size ||
             (base.flags ^ definition->flags) & EH_TYPE_REF_ITEMS))
            return refuse_conflict(definition, "it and its bases disagree about their items");
        definition->item_size = larger(definition->item_size, base.item_size);
        definition->flags |= base.flags & ~(uint64_t)EH_TYPE_NO_DICT;
        definition->flags &= base.flags | ~(uint64_t)EH_TYPE_NO_DICT;
    }
    return EH_OK;
}

static size_t position_in(struct txn *txn, const word_array *list, eh_ref wanted)
{
    size_t at = 0;
    while (at < list->count && !objects_equal(txn, list->items[at], wanted))
        at++;
    return at;
}

static eh_status gather_ancestors(struct txn *txn, const eh_type_spec *spec, word_array *list)
{
    for (size_t i = 0; i < spec->base_count; i++) {
        eh_ref each;
        for (uint64_t j = 0; (each = type_lineage(txn, spec->bases[i], j)); j++) {
            size_t at = position_in(txn, list, each);
            if (at < list->count)
                memmove(&list->items[at], &list->items[at + 1], (--list->count - at) * sizeof each);
            if (list->count == ANCESTORS_MAX)
                return fail(EH_RANGE, "a type has at most %d ancestors", ANCESTORS_MAX);
            if (!array_push(list, each))
                return fail_memory();
        }
    }
    return EH_OK;
}

static eh_status add_name(struct txn *txn, word_array *list, eh_ref name)
{
    if (txn->failure || position_in(txn, list, name) < list->count)
        return txn->failure;
    if (list->count == SLOTS_MAX)
        return fail(EH_RANGE, "a type has at most %d slots, and as many keys", SLOTS_MAX);
    return array_push(list, name) ? EH_OK : fail_memory();
}

static eh_status add_names(struct txn *txn, word_array *list, const char *const *names)
{
    for (; names && *names; names++) {
        struct text text = {*names, strlen(*names)};
        if (!accept_utf8(text))
            return failed();
        TRY(add_name(txn, list, str_new(txn, text, str_hash(txn, text))));
    }
    return EH_OK;
}

static eh_status gather_slots(struct txn *txn, const eh_type_spec *spec, word_array *list)
{
    for (size_t i = 0; i < spec->base_count; i++) {
        eh_ref slots = word_read(txn, spec->bases[i] + TYPE_SLOTS), each;
        for (uint64_t j = 0; (each = tuple_item(txn, slots, j)); j++)
            TRY(add_name(txn, list, each));
    }
    return add_names(txn, list, spec->slots);
}

static eh_status gather_keys(struct txn *txn, const eh_type_spec *spec, word_array *list)
{
    for (size_t i = 0; i < spec->base_count; i++) {
        eh_ref keys = word_read(txn, spec->bases[i] + TYPE_CACHED_KEYS);
        for (uint64_t j = 0; j < keys_count(txn, keys); j++)
            TRY(add_name(txn, list, keys_key(txn, keys, j)));
    }
    return add_names(txn, list, spec->keys);
}

static eh_status work_out(struct txn *txn, const eh_type_spec *spec, struct definition *definition,
                          word_array *list)
{
    TRY(inherit_flags_and_items(txn, spec, definition));
    TRY(inherit_data(txn, spec, definition));
    definition->bases = tuple_new(txn, spec->bases, spec->base_count);
    TRY(gather_ancestors(txn, spec, list));
    definition->ancestors = tuple_new(txn, list->items, list->count);
    list->count = 0;
    TRY(gather_slots(txn, spec, list));
    definition->slots = tuple_new(txn, list->items, list->count);
    list->count = 0;
    return gather_keys(txn, spec, list);
}

struct difference {
    char text[MESSAGE_SIZE / 4 * 3];
    size_t size;
};

__attribute__((format(printf, 2, 3))) static void say(struct difference *difference,
                                                      const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(difference->text + difference->size, sizeof difference->text - difference->size,
              format, arguments);
    va_end(arguments);
    difference->size = strlen(difference->text);
}

static void say_names(struct txn *txn, struct difference *difference, eh_ref tuple)
{
    eh_ref each;
    say(difference, "(");
    for (uint64_t i = 0; (each = tuple_item(txn, tuple, i)); i++) {
        struct text name =
            kind_of(txn, each) == EH_KIND_TYPE ? type_name(txn, each) : text_of(txn, each);
        say(difference, "%s%.*s", i ? ", " : "", (int)smaller(name.size, 100), name.bytes);
    }
    say(difference, ")");
}

static void compare_names(struct txn *txn, struct difference *difference, const char *what,
                          eh_ref stored, eh_ref given)
{
    if (objects_equal(txn, stored, given))
        return;
    say(difference, "; its %s are ", what);
    say_names(txn, difference, stored);
    say(difference, ", not ");
    say_names(txn, difference, given);
}

static void compare_sizes(struct difference *difference, const char *what, uint64_t stored,
                          uint64_t given)
{
    if (stored != given)
        say(difference, "; its %s is %" PRIu64 ", not %" PRIu64, what, stored, given);
}

static eh_status require_same(struct txn *txn, eh_ref type, const struct definition *given)
{
    static const char *const flag_names[] = {"NO_DICT", "REF_ITEMS", "FINALIZER", "ALIAS"};
    struct definition stored = definition_of(txn, type);
    struct difference difference = {.size = 0};
    compare_names(txn, &difference, "bases", stored.bases, given->bases);
    compare_names(txn, &difference, "slots", stored.slots, given->slots);
    compare_sizes(&difference, "data_size", stored.data_size, given->data_size);
    compare_sizes(&difference, "item_size", stored.item_size, given->item_size);
    for (unsigned bit = 0; bit < sizeof flag_names / sizeof *flag_names; bit++)
        if ((stored.flags ^ given->flags) >> bit & 1)
            say(&difference, "; it %s EH_TYPE_%s", stored.flags >> bit & 1 ? "has" : "lacks",
                flag_names[bit]);
    if (difference.size == 0)
        return EH_OK;
    return fail(EH_TYPE, "the type \"%.100s\" is already defined with another layout:%s",
                given->name.bytes, difference.text + 1);
}

static eh_ref find(struct txn *txn, const struct probe *name)
{
    eh_ref types = word_read(txn, ROOT(EH_ROOT_TYPES));
    return types ? table_get(txn, types, EH_KIND_DICT, name) : 0;
}

eh_ref type_named(struct txn *txn, struct text name)
{
    struct probe probe = probe_for_text(txn, name);
    return find(txn, &probe);
}

static eh_ref create(struct txn *txn, const struct definition *definition, const struct probe *name,
                     const word_array *keys)
{
    eh_ref type = object_new(txn, BUILTIN_TYPE(EH_KIND_TYPE), 0);
    if (!type)
        return 0;
    word_write(txn, type + TYPE_FLAGS, definition->flags | TYPE_HAS_GC | TYPE_HAS_PREFIX);
    word_write(txn, type + TYPE_BASICSIZE, basicsize_of(txn, definition));
    word_write(txn, type + TYPE_ITEMSIZE, definition->item_size);
    word_write(txn, type + TYPE_DATA_SIZE, definition->data_size);
    assign(txn, type + TYPE_NAME, str_new(txn, name->text, name->hash));
    assign(txn, type + TYPE_BASES, definition->bases);
    assign(txn, type + TYPE_ANCESTORS, definition->ancestors);
    assign(txn, type + TYPE_SLOTS, definition->slots);
    if (!(definition->flags & EH_TYPE_NO_DICT))
        assign(txn, type + TYPE_CACHED_KEYS,
               keys_share(txn, keys->items, smaller(keys->count, KEYS_MAX), 1));
    note_change(txn);
    return type;
}

static eh_status accept_name(const char *name)
{
    if (!name)
        return refuse_null("the type's name");
    if (!*name || strlen(name) > EH_NAME_MAX)
        return fail(EH_RANGE, "a type's name has 1 to %d bytes", EH_NAME_MAX);
    return accept_utf8((struct text){name, strlen(name)}) ? EH_OK : failed();
}

static eh_status accept_spec(struct txn *txn, const eh_type_spec *spec)
{
    if (!spec)
        return refuse_null("the type's specification");
    TRY(accept_name(spec->name));
    if (spec->flags & ~TYPE_PUBLIC_FLAGS || spec->reserved[0] || spec->reserved[1] ||
        spec->reserved[2] || spec->reserved[3])
        return fail(EH_INVALID,
                    "a type has flags or reserved fields that this version does not know");
    if (spec->data_size > DATA_MAX || spec->item_size > DATA_MAX ||
        spec->base_count > ANCESTORS_MAX)
        return fail(EH_RANGE, "a type has at most 1 MiB of data, 1 MiB in an item, and %d bases",
                    ANCESTORS_MAX);
    if (spec->item_size && spec->flags & EH_TYPE_REF_ITEMS)
        return fail(EH_INVALID, "items are either opaque or references: leave item_size 0");
    if (!accept_all(txn, spec->bases, spec->base_count))
        return failed();
    for (size_t i = 0; i < spec->base_count; i++) {
        if (!expect(txn, spec->bases[i], KIND(TYPE), "a type as a base"))
            return failed();
        if (!is_counted(spec->bases[i]))
            return fail(EH_TYPE, "a built-in type cannot be a base");
    }
    return EH_OK;
}

static eh_ref find_or_create(eh_txn *handle, const eh_type_spec *spec, bool named)
{
    struct txn *txn = enter(handle);
    if (!txn || accept_spec(txn, spec) != EH_OK)
        return 0;
    struct definition definition = {.name = {spec->name, strlen(spec->name)}};
    struct probe name = probe_for_text(txn, definition.name);
    word_array keys = {0};
    eh_ref type = 0;
    if (leave(txn, work_out(txn, spec, &definition, &keys)) == EH_OK) {
        type = named ? find(txn, &name) : 0;
        if (type && require_same(txn, type, &definition) != EH_OK) {
            type = 0;
        } else if (!type && enter_to_build(handle)) {
            type = create(txn, &definition, &name, &keys);
            if (type && named)
                dict_put(txn, dict_in(txn, ROOT(EH_ROOT_TYPES)), &name, type);
        }
    }
    array_free(&keys);
    return leave_with(txn, type);
}

eh_ref type_new_forgotten(eh_txn *handle, const eh_type_spec *spec)
{
    return find_or_create(handle, spec, false);
}

eh_ref eh_type_define(eh_txn *handle, const eh_type_spec *spec)
{
    eh_ref type = find_or_create(handle, spec, true);
    if (!type)
        spoil_if_strict(handle);
    return type;
}

eh_ref eh_type_find(eh_txn *handle, const char *name)
{
    struct txn *txn = enter(handle);
    if (!txn || accept_name(name) != EH_OK)
        return 0;
    eh_ref type = type_named(txn, (struct text){name, strlen(name)});
    if (!type)
        error_quote(EH_NOT_FOUND, "no type ", name, strlen(name));
    return leave_with(txn, type);
}

eh_status eh_type_forget(eh_txn *handle, const char *name)
{
    struct txn *txn = enter_to_build(handle);
    if (!txn || !eh_type_find(handle, name))
        return failed_change(handle);
    eh_ref types = word_read(txn, ROOT(EH_ROOT_TYPES));
    struct probe probe = probe_for_text(txn, (struct text){name, strlen(name)});
    dict_remove(txn, types, &probe);
    if (size_of(txn, types) == 0)
        assign(txn, ROOT(EH_ROOT_TYPES), 0);
    return leave_changed(txn, EH_OK);
}

eh_kind eh_kind_of(eh_txn *handle, eh_ref object)
{
    struct txn *txn = enter(handle);
    return txn ? expect(txn, object, ANY_KIND, "an object") : EH_KIND_ERROR;
}

eh_ref eh_type_of(eh_txn *handle, eh_ref object)
{
    return eh_kind_of(handle, object) ? type_of(txn_of(handle), object) : 0;
}

eh_status eh_is_instance(eh_txn *handle, eh_ref object, eh_ref type, bool *result)
{
    struct txn *txn = enter(handle);
    if (!txn || !expect(txn, object, ANY_KIND, "an object") ||
        !expect(txn, type, KIND(TYPE), "a type") || !accept_place(result))
        return failed();
    eh_ref own = type_of(txn, object);
    *result = derives_from(txn, own, type) ||
              (own == BUILTIN_TYPE(EH_KIND_BOOL) && type == BUILTIN_TYPE(EH_KIND_INT));
    return leave(txn, EH_OK);
}

eh_status eh_type_describe(eh_txn *handle, eh_ref type, eh_type_info *info)
{
    struct txn *txn = enter(handle);
    if (!txn || !expect(txn, type, KIND(TYPE), "a type") || !accept_place(info))
        return failed();
    struct definition definition = definition_of(txn, type);
    if (definition.name.bytes[definition.name.size] || definition.data_size > DATA_MAX ||
        definition.item_size > DATA_MAX || !definition.bases || !definition.slots)
        txn_damaged(txn, "a type is malformed", type);
    bool opaque = is_counted(type) && !(definition.flags & EH_TYPE_REF_ITEMS);
    *info = (eh_type_info){.name = block_to_show(txn, definition.name.bytes),
                           .bases = definition.bases,
                           .slots = definition.slots,
                           .data_size = definition.data_size,
                           .item_size = opaque ? definition.item_size : 0,
                           .flags = (unsigned)definition.flags};
    return leave(txn, EH_OK);
}

static void type_shape(struct txn *txn, eh_ref type, struct shape *shape)
{
    (void)txn;
    shape->spans[0] = words_at(type + TYPE_NAME, (TYPE_END - TYPE_NAME) / WORD);
}

static bool holds(struct txn *txn, uint64_t at, eh_kind kind, bool optional)
{
    eh_ref object = word_read(txn, at);
    return object ? kind_of(txn, object) == kind : optional;
}

static bool holds_tuple_of(struct txn *txn, uint64_t at, eh_kind kind)
{
    if (!holds(txn, at, EH_KIND_TUPLE, false))
        return false;
    struct span items = tuple_items(txn, word_read(txn, at));
    for (uint64_t i = 0; i < items.count; i++)
        if (!holds(txn, items.at + i * WORD, kind, false))
            return false;
    return true;
}

static const char *type_verify(struct txn *txn, eh_ref type)
{
    if (!holds(txn, type + TYPE_NAME, EH_KIND_STR, false) ||
        !holds_tuple_of(txn, type + TYPE_BASES, EH_KIND_TYPE) ||
        !holds_tuple_of(txn, type + TYPE_ANCESTORS, EH_KIND_TYPE) ||
        !holds_tuple_of(txn, type + TYPE_SLOTS, EH_KIND_STR) ||
        !holds(txn, type + TYPE_CACHED_KEYS, EH_KIND_KEYS, true) ||
        !holds(txn, type + TYPE_DICT, EH_KIND_DICT, true))
        return "a type has a field of the wrong kind";
    struct definition definition = definition_of(txn, type);
    if (type_flags(txn, type) != (definition.flags | TYPE_HAS_GC | TYPE_HAS_PREFIX) ||
        definition.data_size > DATA_MAX || definition.item_size > DATA_MAX ||
        (definition.flags & EH_TYPE_REF_ITEMS && definition.item_size != WORD) ||
        word_read(txn, type + TYPE_BASICSIZE) != basicsize_of(txn, &definition))
        return "a type's flags and sizes disagree";
    return NULL;
}

static void type_explain(struct txn *txn, eh_ref type, eh_word *word)
{
    static const char *const names[] = {"flags", "basicsize", "itemsize", "data_size",   "name",
                                        "bases", "ancestors", "slots",    "cached_keys", "dict"};
    uint64_t place = word->offset - type;
    if (place >= TYPE_NAME)
        word_name_reference(word, names[(place - TYPE_FLAGS) / WORD], -1);
    else
        word_name(word, names[(place - TYPE_FLAGS) / WORD], -1);
    if (place != TYPE_FLAGS)
        return;
    uint64_t flags = type_flags(txn, type);
    word_mean(
        word, "pre-header of %" PRIu64 " bytes%s%s%s%s", preheader_for(flags),
        flags & EH_TYPE_NO_DICT ? ", NO_DICT" : "", flags & EH_TYPE_REF_ITEMS ? ", REF_ITEMS" : "",
        flags & EH_TYPE_FINALIZER ? ", FINALIZER" : "", flags & EH_TYPE_ALIAS ? ", ALIAS" : "");
}

const struct kind_row type_row = {.name = "type",
                                  .basicsize = TYPE_END,
                                  .gc = true,
                                  .family = EH_KIND_TYPE,
                                  .shape = type_shape,
                                  .hash = hash_identity,
                                  .verify = type_verify,
                                  .explain = type_explain};
