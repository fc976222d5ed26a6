#include "runtime/classes/instance.h"

#include "runtime/classes/attribute_array.h"
#include "runtime/classes/type.h"
#include "runtime/classes/weakref.h"
#include "runtime/containers/keys.h"
#include "runtime/objects/api_call.h"
#include "runtime/objects/object.h"
#include "runtime/objects/quick.h"

#include <inttypes.h>

struct instance instance_of(struct txn *txn, eh_ref object)
{
    eh_ref type = type_of(txn, object);
    uint64_t basicsize = word_read(txn, type + TYPE_BASICSIZE);
    uint64_t itemsize = word_read(txn, type + TYPE_ITEMSIZE);
    uint64_t data_size = word_read(txn, type + TYPE_DATA_SIZE);
    uint64_t data = OB_BODY + (itemsize ? WORD : 0), slots = data + round_up(data_size, WORD);
    uint64_t items =
        itemsize ? plausible_count(txn, object, size_of(txn, object), itemsize) * itemsize : 0;
    if (unlikely(basicsize > HEAP_MAX || data_size > basicsize || slots > basicsize ||
                 !range_fits(object, basicsize + items, txn->tally.heap_size))) {
        txn_damaged(txn, "an instance's size is absurd", object);
        return (struct instance){.type = type};
    }
    return (struct instance){type,
                             type_flags(txn, type),
                             {object + data, data_size},
                             {object + basicsize, items},
                             words_at(object + slots, (basicsize - slots) / WORD)};
}

static uint64_t reference_items(const struct instance *instance)
{
    return instance->flags & EH_TYPE_REF_ITEMS ? instance->items.size / WORD : 0;
}

static bool instance_items(struct txn *txn, eh_ref object, struct span *items)
{
    struct instance instance = instance_of(txn, object);
    *items = words_at(instance.items.offset, reference_items(&instance));
    if (!(instance.flags & EH_TYPE_REF_ITEMS))
        refuse_kind(txn, object, "a container");
    return instance.flags & EH_TYPE_REF_ITEMS;
}

static void instance_shape(struct txn *txn, eh_ref object, struct shape *shape)
{
    struct instance instance = instance_of(txn, object);
    shape->size = instance.items.offset + instance.items.size - object;
    shape->spans[0] = words_at(object + OB_TYPE, 1);
    shape->spans[1] =
        words_at(instance.slots.at, instance.slots.count + reference_items(&instance));
    shape->spans[BODY_SPANS] = words_at(object + DICT_OR_VALUES, 1);

    uint64_t word = word_read(txn, object + DICT_OR_VALUES);
    if (is_values(word)) {
        struct attribute_array values = attribute_array_of(txn, word);
        shape->storage = values.block;
        shape->storage_size = values.size;
        shape->storage_word = object + DICT_OR_VALUES;
        shape->spans[BODY_SPANS] = words_at(values.first, values.capacity);
    }
}

static const char *instance_verify(struct txn *txn, eh_ref object)
{
    struct instance instance = instance_of(txn, object);
    for (uint64_t i = 0; i < reference_items(&instance); i++)
        if (!word_read(txn, instance.items.offset + i * WORD))
            return "an instance lacks an item";
    const char *problem = weak_list_verify(txn, object);
    if (problem)
        return problem;

    uint64_t word = word_read(txn, object + DICT_OR_VALUES);
    if (!word != !!(instance.flags & EH_TYPE_NO_DICT) ||
        (word && !is_values(word) && kind_of(txn, word) != EH_KIND_DICT))
        return "an instance's dict_or_values does not suit its type";
    if (!is_values(word))
        return NULL;
    struct attribute_array values = attribute_array_of(txn, word);
    return attribute_array_verify(
        txn, &values, keys_count(txn, word_read(txn, instance.type + TYPE_CACHED_KEYS)));
}

static void explain_values(struct txn *txn, eh_ref object, eh_word *word)
{
    struct attribute_array values =
        attribute_array_of(txn, word_read(txn, object + DICT_OR_VALUES));
    uint64_t place = (word->offset - values.first) / WORD;
    if (word->offset < values.first)
        word_name(word, "order", (int64_t)((word->offset - values.block) / WORD));
    else if (place < values.capacity)
        word_name_reference(word, "value", (int64_t)place);
    if (word->offset == values.block)
        word_mean(word, "capacity %" PRIu64 ", %" PRIu64 " set", values.capacity, values.count);
}

static void instance_explain(struct txn *txn, eh_ref object, eh_word *word)
{
    struct instance instance = instance_of(txn, object);
    uint64_t at = word->offset;
    if (word->in_storage)
        explain_values(txn, object, word);
    else if (at < instance.data.offset)
        word_name(word, "ob_size", -1);
    else if (at < instance.slots.at)
        word_name(word, "data", (int64_t)((at - instance.data.offset) / WORD));
    else if (at < instance.items.offset)
        word_name_reference(word, "slot", (int64_t)((at - instance.slots.at) / WORD));
    else if (at - instance.items.offset < reference_items(&instance) * WORD)
        word_name_reference(word, "item", (int64_t)((at - instance.items.offset) / WORD));
    else if (at - instance.items.offset < instance.items.size)
        word_name(word, "item_data", (int64_t)((at - instance.items.offset) / WORD));
}

const struct kind_row instance_row = {.name = "instance",
                                      .gc = true,
                                      .family = EH_KIND_INSTANCE,
                                      .shape = instance_shape,
                                      .items = instance_items,
                                      .hash = hash_identity,
                                      .forget = weak_list_clear,
                                      .verify = instance_verify,
                                      .explain = instance_explain};

static eh_status accept_type(struct txn *txn, eh_ref type, size_t count)
{
    if (!expect_to_change(txn, type, KIND(TYPE), "a type"))
        return failed();
    if (!is_counted(type))
        return fail(EH_TYPE, "a built-in type has a constructor of its own");
    uint64_t itemsize = word_read(txn, type + TYPE_ITEMSIZE);
    if (count && !itemsize)
        return fail(EH_TYPE, "the type is not variable-sized");
    if (type_flags(txn, type) & EH_TYPE_REF_ITEMS && !accept_length(count))
        return failed();
    if (itemsize && count > HEAP_MAX / itemsize)
        return fail(EH_RANGE, "%zu items of %" PRIu64 " bytes are more than a heap can hold", count,
                    itemsize);
    return EH_OK;
}

eh_ref eh_new_var(eh_txn *handle, eh_ref type, size_t count)
{
    struct txn *txn = enter_to_build(handle);
    if (!txn || accept_type(txn, type, count) != EH_OK)
        return 0;
    eh_ref object = object_new(txn, type, count);
    if (!object)
        return leave_with(txn, 0);

    struct instance instance = instance_of(txn, object);
    for (uint64_t i = 0; i < reference_items(&instance); i++)
        word_write(txn, instance.items.offset + i * WORD, EH_NONE);
    if (!(instance.flags & EH_TYPE_NO_DICT)) {
        struct attribute_array values =
            attribute_array_new(txn, keys_count(txn, word_read(txn, type + TYPE_CACHED_KEYS)));
        word_write(txn, object + DICT_OR_VALUES, values_word(values.block));
    }
    if (instance.flags & EH_TYPE_FINALIZER)
        note_change(txn);
    return leave_with(txn, object);
}

eh_ref eh_new(eh_txn *txn, eh_ref type)
{
    return eh_new_var(txn, type, 0);
}

/* Copies between `bytes` and the heap, a word at a time, in the direction that `writing` says. */
static void transfer(struct txn *txn, uint64_t at, uint8_t *bytes, uint64_t size, bool writing)
{
    for (uint64_t end = at + size; at < end;) {
        uint64_t skip = at % WORD, length = smaller(WORD - skip, end - at);
        uint64_t word = word_read(txn, at - skip);
        if (writing) {
            memcpy((uint8_t *)&word + skip, bytes, length);
            word_write(txn, at - skip, word);
        } else {
            memcpy(bytes, (uint8_t *)&word + skip, length);
        }
        bytes += length;
        at += length;
    }
}

static eh_status transfer_opaque(struct txn *txn, eh_ref object, uint64_t offset, uint8_t *bytes,
                                 uint64_t size, bool writing)
{
    struct instance instance = instance_of(txn, object);
    struct extent data = instance.data;
    uint64_t total = instance_opaque_size(&instance);
    if (!range_fits(offset, size, total))
        return fail(EH_RANGE,
                    "%" PRIu64 " bytes at %" PRIu64 " are not within the %" PRIu64
                    " opaque bytes of the instance",
                    size, offset, total);
    if (size == 0)
        return EH_OK;
    uint64_t in_data = offset < data.size ? smaller(size, data.size - offset) : 0;
    transfer(txn, data.offset + offset, bytes, in_data, writing);
    transfer(txn, instance.items.offset + offset + in_data - data.size, bytes + in_data,
             size - in_data, writing);
    return EH_OK;
}

GENERAL eh_status general_data_read(eh_txn *handle, eh_ref object, size_t offset, void *buffer,
                                    size_t size)
{
    struct txn *txn = enter(handle);
    if (!txn || !expect(txn, object, KIND(INSTANCE), "an instance") || !accept_bytes(buffer, size))
        return failed();
    return leave(txn, transfer_opaque(txn, object, offset, buffer, size, false));
}

/* For a field of half a word or a word, at its natural alignment. */
INLINE eh_status read_field(struct quick quick, eh_txn *handle, eh_ref object, size_t offset,
                            void *buffer, size_t size)
{
    eh_ref type = defined_type_of(quick, object);
    if (unlikely(!type || !buffer || (size != WORD / 2 && size != WORD) || offset & (size - 1) ||
                 offset >= HEAP_MAX || offset + size > fixed(quick, type + TYPE_DATA_SIZE) ||
                 !fits(quick, object, OB_CONTENTS + offset)))
        return general_data_read(handle, object, offset, buffer, size);
    uint64_t word = peek(quick, object + data_place(quick, type) + round_down(offset, WORD)) >>
                    offset % WORD * 8;
    if (size == WORD)
        memcpy(buffer, &word, WORD);
    else
        memcpy(buffer, &word, WORD / 2);
    return EH_OK;
}

BOTH_WAYS(eh_status, eh_data_read, read_field, general_data_read,
          (eh_txn * handle, eh_ref object, size_t offset, void *buffer, size_t size), handle,
          object, offset, buffer, size)

eh_status eh_data_write(eh_txn *handle, eh_ref object, size_t offset, const void *data, size_t size)
{
    struct txn *txn = enter_to_build(handle);
    if (!txn || !expect_to_change(txn, object, KIND(INSTANCE), "an instance") ||
        !accept_bytes(data, size))
        return failed_change(handle);
    return leave_changed(txn, transfer_opaque(txn, object, offset, (uint8_t *)data, size, true));
}
