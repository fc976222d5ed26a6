/*
 * Attributes. An instance's are in its slots, and then in its values array until it needs a dict:
 * because one is asked for, or because its type's shared keys are full. A type's are in a dict.
 */
#include "runtime/classes/attributes.h"

#include "runtime/classes/attribute_array.h"
#include "runtime/classes/instance.h"
#include "runtime/classes/type.h"
#include "runtime/containers/dict.h"
#include "runtime/objects/api_call.h"
#include "runtime/objects/object.h"
#include "runtime/objects/quick.h"

#define HOLDERS (KIND(INSTANCE) | KIND(TYPE))

static const char holder[] = "an instance or a type";

static struct span slot_names(struct txn *txn, eh_ref object)
{
    return tuple_items(txn, word_read(txn, type_of(txn, object) + TYPE_SLOTS));
}

/* The word of slot `index`. */
static uint64_t slot_at(struct txn *txn, eh_ref object, uint64_t index)
{
    struct span slots = instance_of(txn, object).slots;
    if (likely(index < slots.count))
        return slots.at + index * WORD;
    txn_damaged(txn, "a type has more slots than its instances", object);
    return 0;
}

/* The word of the slot with this name, or 0. A type's own type has no slots. */
static uint64_t find_slot(struct txn *txn, eh_ref object, struct text name)
{
    struct span names = slot_names(txn, object);
    for (uint64_t i = 0; i < names.count; i++)
        if (text_equal(text_of(txn, word_read(txn, names.at + i * WORD)), name))
            return slot_at(txn, object, i);
    return 0;
}

/* The word that holds its dict, its values array, or 0. */
static uint64_t others_at(eh_ref object, eh_kind kind)
{
    return object + (kind == EH_KIND_TYPE ? TYPE_DICT : DICT_OR_VALUES);
}

static eh_ref cached_keys(struct txn *txn, eh_ref object)
{
    return word_read(txn, type_of(txn, object) + TYPE_CACHED_KEYS);
}

static eh_ref get_other(struct txn *txn, eh_ref object, eh_kind kind, const struct probe *name)
{
    uint64_t word = word_read(txn, others_at(object, kind));
    if (!is_values(word))
        return word ? table_get(txn, word, EH_KIND_DICT, name) : 0;
    struct attribute_array values = attribute_array_of(txn, word);
    return attribute_array_get(txn, &values,
                               keys_find(txn, cached_keys(txn, object), name->text, name->hash));
}

static eh_status refuse_missing(struct txn *txn, struct text name)
{
    return leave(txn, fail_quoting(EH_NOT_FOUND, "no attribute ", name.bytes, name.size));
}

GENERAL eh_ref general_attr_get_n(eh_txn *handle, eh_ref object, const char *name, size_t size)
{
    struct txn *txn = enter(handle);
    eh_kind kind = txn ? expect(txn, object, HOLDERS, holder) : EH_KIND_ERROR;
    if (!kind || !accept_bytes(name, size))
        return 0;
    struct text text = text_from(name, size);
    uint64_t slot = find_slot(txn, object, text);
    eh_ref value = slot ? word_read(txn, slot) : 0;
    if (!slot) {
        struct probe probe = probe_for_text(txn, text);
        eh_ref type = kind == EH_KIND_TYPE ? object : type_of(txn, object), each;
        value = kind == EH_KIND_TYPE ? 0 : get_other(txn, object, kind, &probe);
        for (uint64_t i = 0; !value && (each = type_lineage(txn, type, i)); i++)
            value = get_other(txn, each, EH_KIND_TYPE, &probe);
    }
    if (!value)
        refuse_missing(txn, text);
    return leave_with(txn, value);
}

INLINE eh_ref get_own(struct quick quick, eh_ref object, eh_ref type, struct text name)
{
    eh_ref slots = fixed(quick, type + TYPE_SLOTS);
    uint64_t place =
        slots == EMPTY_TUPLE ? NOT_THERE : find_name(quick, slots, EH_KIND_TUPLE, name);
    if (place < KEYS_MAX) {
        uint64_t data_size = fixed(quick, type + TYPE_DATA_SIZE);
        uint64_t at = data_place(quick, type) + round_up(data_size, WORD) + place * WORD;
        return data_size < HEAP_MAX && fits(quick, object, at + WORD) ? peek(quick, object + at)
                                                                      : 0;
    }

    uint64_t word = peek(quick, object + DICT_OR_VALUES), block = storage_in(word);
    if (place != NOT_THERE || !is_values(word) || !fits(quick, block, WORD))
        return 0;
    uint64_t capacity = attribute_array_capacity_in(peek(quick, block));
    place = find_name(quick, peek(quick, type + TYPE_CACHED_KEYS), EH_KIND_KEYS, name);
    uint64_t at = attribute_array_prefix(capacity) + place * WORD;
    return place < capacity && fits(quick, block, at + WORD) ? peek(quick, block + at) : 0;
}

INLINE eh_ref get_attribute(struct quick quick, eh_txn *handle, eh_ref object, const char *name,
                            size_t size)
{
    eh_ref type = defined_type_of(quick, object), value = 0;
    if (likely(type && name && size <= SHORT_TEXT))
        value = get_own(quick, object, type, (struct text){name, size});
    return likely(value) ? value : general_attr_get_n(handle, object, name, size);
}

BOTH_WAYS(eh_ref, eh_attr_get_n, get_attribute, general_attr_get_n,
          (eh_txn * handle, eh_ref object, const char *name, size_t size), handle, object, name,
          size)

static struct entry value_entry(struct txn *txn, eh_ref object,
                                const struct attribute_array *values, uint64_t index)
{
    eh_ref keys = cached_keys(txn, object);
    uint64_t place = attribute_array_place(txn, values, index);
    struct entry entry = {.value = attribute_array_get(txn, values, place)};
    if (entry.value && place < keys_count(txn, keys))
        entry.key = keys_key(txn, keys, place);
    else
        txn_damaged(txn, "a values array disagrees with its order or its keys", object);
    return entry;
}

eh_ref attributes_dict(struct txn *txn, eh_ref instance)
{
    uint64_t word = word_read(txn, instance + DICT_OR_VALUES);
    if (!word || is_values(word))
        return 0;
    if (kind_of(txn, word) != EH_KIND_DICT ||
        type_flags(txn, type_of(txn, instance)) & EH_TYPE_NO_DICT)
        txn_damaged(txn, "an instance's dict_or_values does not suit its type", instance);
    return word;
}

void attributes_adopt_dict(struct txn *txn, eh_ref instance, eh_ref dict)
{
    struct attribute_array values =
        attribute_array_of(txn, word_read(txn, instance + DICT_OR_VALUES));
    block_free(txn, values.block, values.size, false);
    incref(txn, dict);
    word_write(txn, instance + DICT_OR_VALUES, dict);
}

static eh_ref materialize(struct txn *txn, eh_ref object)
{
    struct attribute_array values =
        attribute_array_of(txn, word_read(txn, object + DICT_OR_VALUES));
    eh_ref pairs[2 * KEYS_MAX];
    for (uint64_t i = 0; i < values.count; i++) {
        struct entry entry = value_entry(txn, object, &values, i);
        pairs[2 * i] = entry.key;
        pairs[2 * i + 1] = entry.value;
    }
    eh_ref dict = txn->failure ? 0 : dict_new(txn, pairs, values.count);
    if (!dict)
        return 0;
    for (uint64_t i = 0; i < values.count; i++)
        decref(txn, pairs[2 * i + 1]);
    attributes_adopt_dict(txn, object, dict);
    return dict;
}

/* The name's place in the shared keys, which gain it if they can. */
static uint64_t share_name(struct txn *txn, eh_ref object, const struct probe *name)
{
    eh_ref keys = cached_keys(txn, object);
    uint64_t place = keys_find(txn, keys, name->text, name->hash), count = keys_count(txn, keys);
    if (place != NOT_THERE || count == KEYS_MAX)
        return place;
    keys = keys_extend(txn, keys, str_new(txn, name->text, name->hash));
    if (!keys)
        return NOT_THERE;
    assign(txn, type_of(txn, object) + TYPE_CACHED_KEYS, keys);
    return count;
}

static eh_status put_other(struct txn *txn, eh_ref object, eh_kind kind, struct text text,
                           eh_ref value)
{
    struct probe name = probe_for_text(txn, text);
    uint64_t word = word_read(txn, others_at(object, kind));
    if (kind == EH_KIND_TYPE ? !is_counted(object) : !word)
        return fail_quoting(EH_TYPE, "the object's type has no room for the attribute ", text.bytes,
                            text.size);
    if (!is_values(word)) {
        dict_put(txn, dict_in(txn, others_at(object, kind)), &name, value);
        return EH_OK;
    }
    uint64_t place = share_name(txn, object, &name);
    if (place != NOT_THERE)
        attribute_array_put(txn, object, place, value);
    else
        dict_put(txn, materialize(txn, object), &name, value);
    return EH_OK;
}

eh_status eh_attr_put_n(eh_txn *handle, eh_ref object, const char *name, size_t size, eh_ref value)
{
    struct txn *txn = enter_to_build(handle);
    eh_kind kind = txn ? expect_to_change(txn, object, HOLDERS, holder) : EH_KIND_ERROR;
    struct text text = text_from(name, size);
    if (!kind || !accept_object(txn, value) || !accept_bytes(name, size) || !accept_utf8(text))
        return failed_change(handle);
    uint64_t slot = find_slot(txn, object, text);
    if (!slot)
        return leave_changed(txn, put_other(txn, object, kind, text, value));
    assign(txn, slot, value);
    return leave_changed(txn, EH_OK);
}

eh_status eh_attr_remove_n(eh_txn *handle, eh_ref object, const char *name, size_t size)
{
    struct txn *txn = enter_to_build(handle);
    eh_kind kind = txn ? expect_to_change(txn, object, HOLDERS, holder) : EH_KIND_ERROR;
    if (!kind || !accept_bytes(name, size))
        return failed_change(handle);
    struct probe probe = probe_for_text(txn, text_from(name, size));
    uint64_t slot = find_slot(txn, object, probe.text),
             word = word_read(txn, others_at(object, kind));
    if (slot ? !word_read(txn, slot) : !get_other(txn, object, kind, &probe))
        return leave_changed(txn, refuse_missing(txn, probe.text));

    if (slot)
        assign(txn, slot, 0);
    else if (is_values(word))
        attribute_array_put(txn, object,
                            keys_find(txn, cached_keys(txn, object), probe.text, probe.hash), 0);
    else
        dict_remove(txn, word, &probe);
    return leave_changed(txn, EH_OK);
}

static bool next_other(struct txn *txn, eh_ref object, eh_kind kind, uint64_t *index,
                       struct entry *entry)
{
    uint64_t word = word_read(txn, others_at(object, kind));
    if (is_values(word)) {
        struct attribute_array values = attribute_array_of(txn, word);
        if (*index >= values.count)
            return false;
        *entry = value_entry(txn, object, &values, (*index)++);
        return true;
    }
    if (!word)
        return false;
    struct table table;
    table_open(txn, word, EH_KIND_DICT, &table);
    return table_next(txn, &table, index, entry);
}

static bool next_attribute(struct txn *txn, eh_ref object, eh_kind kind, uint64_t *cursor,
                           struct entry *entry)
{
    struct span names = slot_names(txn, object);
    while (*cursor < names.count && !txn->failure) {
        entry->key = word_read(txn, names.at + *cursor * WORD);
        entry->value = word_read(txn, slot_at(txn, object, (*cursor)++));
        if (entry->value)
            return true;
    }
    uint64_t index = *cursor - names.count;
    bool found = next_other(txn, object, kind, &index, entry);
    *cursor = names.count + index;
    return found;
}

eh_status eh_next_attr(eh_txn *handle, eh_ref object, uint64_t *cursor, eh_ref *name, eh_ref *value)
{
    struct txn *txn = enter(handle);
    eh_kind kind = txn ? expect(txn, object, HOLDERS, holder) : EH_KIND_ERROR;
    if (!kind)
        return failed();
    if (!cursor)
        return refuse_null("the cursor");
    struct entry entry;
    if (!next_attribute(txn, object, kind, cursor, &entry))
        return leave(txn, EH_END);
    if (name)
        *name = entry.key;
    if (value)
        *value = entry.value;
    return leave(txn, EH_OK);
}

eh_ref eh_attr_dict(eh_txn *handle, eh_ref object)
{
    struct txn *txn = enter(handle);
    if (!txn || !expect(txn, object, KIND(INSTANCE), "an instance"))
        return 0;
    uint64_t word = word_read(txn, object + DICT_OR_VALUES);
    if (!word)
        error_format(EH_TYPE, "the instance has no __dict__: its type has only slots");
    if (!is_values(word))
        return leave_with(txn, word);
    if (!enter_to_build(handle) || !accept_object(txn, object))
        return 0;
    note_change(txn);
    return leave_with(txn, materialize(txn, object));
}
