#include "runtime/classes/attribute_array.h"

#include "runtime/containers/keys.h"
#include "runtime/objects/object.h"

static uint64_t byte_read(struct txn *txn, uint64_t at)
{
    return word_read(txn, round_down(at, WORD)) >> at % WORD * 8 & 0xff;
}

static void byte_write(struct txn *txn, uint64_t at, uint64_t value)
{
    uint64_t word = round_down(at, WORD), shift = at % WORD * 8;
    word_write(txn, word, (word_read(txn, word) & ~(UINT64_C(0xff) << shift)) | value << shift);
}

struct attribute_array attribute_array_of(struct txn *txn, uint64_t word)
{
    uint64_t block = storage_in(word),
             capacity = attribute_array_capacity_in(word_read(txn, block));
    struct attribute_array values = {block, attribute_array_bytes(capacity), capacity,
                                     byte_read(txn, block + COUNT_BYTE),
                                     block + attribute_array_prefix(capacity)};
    if (likely(capacity <= KEYS_MAX && values.count <= capacity))
        return values;
    txn_damaged(txn, "a values array is malformed", block);
    return (struct attribute_array){0};
}

struct attribute_array attribute_array_new(struct txn *txn, uint64_t wanted)
{
    uint64_t capacity = wanted, size = attribute_array_bytes(wanted);
    while (capacity < KEYS_MAX && attribute_array_bytes(capacity + 1) == size)
        capacity++;
    uint64_t block = block_allocate(txn, size, NO_ANCHOR);
    uint8_t *bytes = block ? block_bytes(txn, block, size) : NULL;
    if (!bytes)
        return (struct attribute_array){0};
    memset(bytes, 0, size);
    bytes[CAPACITY_BYTE] = (uint8_t)capacity;
    return (struct attribute_array){block, size, capacity, 0,
                                    block + attribute_array_prefix(capacity)};
}

uint64_t attribute_array_place(struct txn *txn, const struct attribute_array *values,
                               uint64_t index)
{
    return byte_read(txn, values->block + ORDER_BYTES + index);
}

static struct attribute_array enlarge(struct txn *txn, eh_ref instance,
                                      const struct attribute_array *old)
{
    eh_ref keys = word_read(txn, type_of(txn, instance) + TYPE_CACHED_KEYS);
    struct attribute_array values =
        attribute_array_new(txn, larger(keys_count(txn, keys), old->capacity));
    if (txn->failure)
        return values;
    values.count = old->count;
    for (uint64_t at = COUNT_BYTE; at < ORDER_BYTES + old->count; at++)
        byte_write(txn, values.block + at, byte_read(txn, old->block + at));
    words_copy_out(txn, block_bytes(txn, values.first, old->capacity * WORD), old->first,
                   old->capacity);
    block_free(txn, old->block, old->size, false);
    word_write(txn, instance + DICT_OR_VALUES, values_word(values.block));
    return values;
}

static void remove_from_order(struct txn *txn, const struct attribute_array *values, uint64_t place)
{
    uint64_t kept = 0;
    for (uint64_t index = 0; index < values->count; index++) {
        uint64_t each = attribute_array_place(txn, values, index);
        if (each != place)
            byte_write(txn, values->block + ORDER_BYTES + kept++, each);
    }
    byte_write(txn, values->block + COUNT_BYTE, kept);
}

void attribute_array_put(struct txn *txn, eh_ref instance, uint64_t place, eh_ref value)
{
    struct attribute_array values =
        attribute_array_of(txn, word_read(txn, instance + DICT_OR_VALUES));
    if (place >= values.capacity && !txn->failure)
        values = enlarge(txn, instance, &values);
    if (txn->failure)
        return;
    if (!value) {
        remove_from_order(txn, &values, place);
    } else if (!attribute_array_get(txn, &values, place)) {
        byte_write(txn, values.block + ORDER_BYTES + values.count, place);
        byte_write(txn, values.block + COUNT_BYTE, values.count + 1);
    }
    assign(txn, values.first + place * WORD, value);
}

const char *attribute_array_verify(struct txn *txn, const struct attribute_array *values,
                                   uint64_t key_count)
{
    uint64_t ordered = 0, set = 0;
    for (uint64_t index = 0; index < values->count; index++)
        ordered |= UINT64_C(1) << smaller(attribute_array_place(txn, values, index), 63);
    for (uint64_t place = 0; place < values->capacity; place++)
        set |= (uint64_t)(attribute_array_get(txn, values, place) != 0) << place;
    if (ordered != set || count_bits(set) != values->count || set >> key_count)
        return "a values array disagrees with its order or its keys";
    return NULL;
}
