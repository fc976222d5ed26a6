#include "runtime/objects/quick.h"

#include "runtime/classes/attribute_array.h"
#include "runtime/containers/table.h"
#include "store/open/registry.h"

#define QUICK __attribute__((flatten))
#define APART static __attribute__((noinline, flatten))

enum { SHORT_TEXT = 128, SHORT_PROBE = 16, CACHE_LINE = 64 };

/* `overlaid` is always a constant, so each path is compiled twice. The form for an empty overlay
 * has no test of the filter and no call, and so needs few registers. */
struct view {
    const struct txn *txn;
    bool overlaid;
};

/* Defines the public function `name` from `body`, which takes a view and then the same arguments.
 */
#define BOTH_WAYS(type, name, body, general, parameters, ...)                                      \
    APART type body##_overlaid parameters                                                          \
    {                                                                                              \
        return body((struct view){opaque_address((uintptr_t)handle), true}, __VA_ARGS__);          \
    }                                                                                              \
    QUICK type name parameters                                                                     \
    {                                                                                              \
        const struct txn *txn = txn_of(handle);                                                    \
        if (unlikely(!txn || txn->failure))                                                        \
            return general(__VA_ARGS__);                                                           \
        return txn->filter_mask ? body##_overlaid(__VA_ARGS__)                                     \
                                : body((struct view){txn, false}, __VA_ARGS__);                    \
    }

/* Whether `at` is aligned as a block is, and `size` bytes from there lie within the heap. `size` is
 * far below 2^63, so the sum cannot wrap. */
INLINE bool fits(struct view view, uint64_t at, uint64_t size)
{
    return likely(!(at & ~(HEAP_MAX - GRANULE)) && at + size <= view.txn->tally.heap_size);
}

/* A word that never changes, and one that may. Both lie within the heap. */
INLINE uint64_t fixed(struct view view, uint64_t at)
{
    return *(const uint64_t *)(view.txn->heap + at);
}

INLINE uint64_t peek(struct view view, uint64_t at)
{
    return view.overlaid && unlikely(may_be_overlaid(view.txn, at))
               ? word_through_overlay(view.txn, at)
               : word_load(view.txn->heap, at);
}

/* Whether the object is of that kind, and its first four words lie within the heap. */
INLINE bool is_kind(struct view view, eh_ref object, eh_kind kind)
{
    return fits(view, object, OB_CONTENTS) &&
           likely(fixed(view, object + OB_TYPE) == BUILTIN_TYPE(kind));
}

/* The type of an instance, all of whose words lie within the heap. Else 0. */
INLINE eh_ref defined_type_of(struct view view, eh_ref object)
{
    eh_ref type =
        object >= CHUNK && fits(view, object, OB_CONTENTS) ? fixed(view, object + OB_TYPE) : 0;
    return type >= CHUNK && fits(view, type, TYPE_END) &&
                   fixed(view, type + OB_TYPE) == BUILTIN_TYPE(EH_KIND_TYPE)
               ? type
               : 0;
}

INLINE uint64_t difference(const char *left, const char *right, size_t at, size_t size)
{
    uint64_t a = 0, b = 0;
    memcpy(&a, left + at, size);
    memcpy(&b, right + at, size);
    return a ^ b;
}

INLINE bool same_bytes(const char *left, const char *right, size_t size)
{
    if (size < 4)
        return size == 0 || !(difference(left, right, 0, 1) | difference(left, right, size / 2, 1) |
                              difference(left, right, size - 1, 1));
    if (size < WORD)
        return !(difference(left, right, 0, 4) | difference(left, right, size - 4, 4));
    uint64_t all = difference(left, right, size - WORD, WORD);
    for (size_t at = 0; at + WORD < size; at += WORD)
        all |= difference(left, right, at, WORD);
    return !all;
}

INLINE bool is_text(struct view view, eh_ref str, struct text text)
{
    return fits(view, str, OB_CONTENTS + text.size) && fixed(view, str + OB_SIZE) == text.size &&
           fixed(view, str + OB_TYPE) == BUILTIN_TYPE(EH_KIND_STR) &&
           same_bytes((const char *)view.txn->heap + str + OB_CONTENTS, text.bytes, text.size);
}

#define UNSURE (NOT_THERE - 1)

/* The place of `text` among the strs of a tuple or a keys object, NOT_THERE, or UNSURE. They are
 * few, and shared, so they are in the cache and there is no need to hash. */
INLINE uint64_t find_name(struct view view, eh_ref names, eh_kind kind, struct text text)
{
    uint64_t step = kind == EH_KIND_KEYS ? KEYS_ENTRY : WORD;
    uint64_t count = is_kind(view, names, kind) ? fixed(view, names + OB_SIZE) : UNSURE;
    if (count > KEYS_MAX || !fits(view, names, OB_CONTENTS + count * step))
        return UNSURE;
    for (uint64_t i = 0; i < count; i++)
        if (is_text(view, fixed(view, names + OB_CONTENTS + (i + 1) * step - WORD), text))
            return i;
    return NOT_THERE;
}

/* Whoever asks for an object is about to read it. */
INLINE eh_ref about_to_be_read(struct view view, eh_ref object)
{
    if (!is_immediate(object))
        __builtin_prefetch(view.txn->heap + object % HEAP_MAX);
    return object;
}

INLINE eh_ref get_from_table(struct view view, uint64_t block, struct text text)
{
    if (!block || !fits(view, block, TABLE_INDEX))
        return 0;
    uint64_t hash = str_hash(view.txn, text);
    struct table table = {.block = block,
                          .capacity = low_half(peek(view, block + TABLE_BOUNDS)),
                          .stride = DICT_ENTRY};
    table_measure(&table);
    if (!fits(view, block, table.size))
        return 0;
    uint64_t tag = slot_tag(&table, hash);
    for (uint64_t steps = 0; steps < SHORT_PROBE; steps++) {
        uint64_t place = (hash + steps) & table.mask;
        uint64_t slot = slot_in(peek(view, slot_word(&table, place)), place);
        uint64_t index = (slot ^ tag) - 1;
        if (likely(index < table.capacity)) {
            eh_ref key = peek(view, entry_at(&table, index) + ENTRY_KEY);
            eh_ref value = peek(view, entry_at(&table, index) + ENTRY_VALUE);
            /* A key often ends in the line after the one that its header is in. */
            __builtin_prefetch(view.txn->heap + key % HEAP_MAX + OB_CONTENTS + text.size);
            about_to_be_read(view, value);
            return is_text(view, key, text) ? value : 0;
        }
        if (!slot)
            break;
    }
    return 0;
}

INLINE eh_ref get_from_record(struct view view, uint64_t block, struct text text)
{
    uint64_t place =
        fits(view, block, WORD) ? find_name(view, peek(view, block), EH_KIND_KEYS, text) : UNSURE;
    return place < KEYS_MAX && fits(view, block, (place + 2) * WORD)
               ? peek(view, block + WORD + place * WORD)
               : 0;
}

INLINE eh_ref get_str(struct view view, eh_txn *handle, eh_ref dict, const char *key, size_t size)
{
    eh_ref value = 0;
    if (likely(is_kind(view, dict, EH_KIND_DICT) && key && size <= SHORT_TEXT)) {
        uint64_t word = peek(view, dict + OB_STORAGE);
        value = is_values(word) ? get_from_record(view, storage_in(word), (struct text){key, size})
                                : get_from_table(view, word, (struct text){key, size});
    }
    return likely(value) ? value : general_get_str_n(handle, dict, key, size);
}

BOTH_WAYS(eh_ref, eh_get_str_n, get_str, general_get_str_n,
          (eh_txn * handle, eh_ref container, const char *key, size_t size), handle, container, key,
          size)

/* From the object to its opaque data. */
INLINE uint64_t data_place(struct view view, eh_ref type)
{
    return OB_BODY + (fixed(view, type + TYPE_ITEMSIZE) ? WORD : 0);
}

INLINE eh_ref get_own(struct view view, eh_ref object, eh_ref type, struct text name)
{
    eh_ref slots = fixed(view, type + TYPE_SLOTS);
    uint64_t place = slots == EMPTY_TUPLE ? NOT_THERE : find_name(view, slots, EH_KIND_TUPLE, name);
    if (place < KEYS_MAX) {
        uint64_t data_size = fixed(view, type + TYPE_DATA_SIZE);
        uint64_t at = data_place(view, type) + round_up(data_size, WORD) + place * WORD;
        return data_size < HEAP_MAX && fits(view, object, at + WORD) ? peek(view, object + at) : 0;
    }

    uint64_t word = peek(view, object + DICT_OR_VALUES), block = storage_in(word);
    if (place != NOT_THERE || !is_values(word) || !fits(view, block, WORD))
        return 0;
    uint64_t capacity = values_capacity_in(peek(view, block));
    place = find_name(view, peek(view, type + TYPE_CACHED_KEYS), EH_KIND_KEYS, name);
    uint64_t at = values_prefix(capacity) + place * WORD;
    return place < capacity && fits(view, block, at + WORD) ? peek(view, block + at) : 0;
}

INLINE eh_ref get_attribute(struct view view, eh_txn *handle, eh_ref object, const char *name,
                            size_t size)
{
    eh_ref type = defined_type_of(view, object), value = 0;
    if (likely(type && name && size <= SHORT_TEXT))
        value = get_own(view, object, type, (struct text){name, size});
    return likely(value) ? value : general_attr_get_n(handle, object, name, size);
}

BOTH_WAYS(eh_ref, eh_attr_get_n, get_attribute, general_attr_get_n,
          (eh_txn * handle, eh_ref object, const char *name, size_t size), handle, object, name,
          size)

/* The items of a sequence, which lie within the heap. For anything else `at` is 0. */
INLINE struct span items_of(struct view view, eh_ref object)
{
    if (!fits(view, object, OB_CONTENTS))
        return words_at(0, 0);
    eh_ref type = fixed(view, object + OB_TYPE);
    uint64_t count = peek(view, object + OB_SIZE), block = object, place = OB_CONTENTS;
    if (type == BUILTIN_TYPE(EH_KIND_LIST)) {
        block = peek(view, object + OB_STORAGE);
        uint64_t bounds = block && fits(view, block, WORD) ? peek(view, block) : 0;
        if (high_half(bounds) + count > low_half(bounds))
            return words_at(0, 0);
        place = WORD + high_half(bounds) * WORD;
    } else if (type != BUILTIN_TYPE(EH_KIND_TUPLE)) {
        if (!defined_type_of(view, object) || !(fixed(view, type + TYPE_FLAGS) & EH_TYPE_REF_ITEMS))
            return words_at(0, 0);
        place = fixed(view, type + TYPE_BASICSIZE);
    }
    bool sound =
        (count | place) < HEAP_MAX && place % WORD == 0 && fits(view, block, place + count * WORD);
    return words_at(sound ? block + place : 0, count);
}

INLINE eh_ref item_at(struct view view, eh_txn *handle, eh_ref sequence, int64_t index)
{
    struct span items = items_of(view, sequence);
    eh_ref item = items.at && (uint64_t)index < items.count
                      ? peek(view, items.at + (uint64_t)index * WORD)
                      : 0;
    return likely(item) ? about_to_be_read(view, item) : general_at(handle, sequence, index);
}

BOTH_WAYS(eh_ref, eh_at, item_at, general_at, (eh_txn * handle, eh_ref sequence, int64_t index),
          handle, sequence, index)

INLINE eh_status copy_items(struct view view, eh_txn *handle, eh_ref sequence, size_t start,
                            eh_ref *items, size_t capacity, size_t *count)
{
    struct span all = items_of(view, sequence);
    if (unlikely(!all.at || start > all.count || !items || !count))
        return general_items(handle, sequence, start, items, capacity, count);
    const uint8_t *heap = view.txn->heap;
    size_t end = smaller(all.count - start, capacity);
    for (size_t i = 0; i < end; i++) {
        eh_ref item = items[i] = peek(view, all.at + (start + i) * WORD);
        if (unlikely(!item))
            return general_items(handle, sequence, start, items, capacity, count);
        /* The item, and what was allocated with it. An int fetches something harmless. */
        __builtin_prefetch(heap + item % HEAP_MAX);
        __builtin_prefetch(heap + item % HEAP_MAX + CACHE_LINE);
    }
    *count = end;
    return EH_OK;
}

BOTH_WAYS(eh_status, eh_items, copy_items, general_items,
          (eh_txn * handle, eh_ref sequence, size_t start, eh_ref *items, size_t capacity,
           size_t *count),
          handle, sequence, start, items, capacity, count)

INLINE eh_status count_items(struct view view, eh_txn *handle, eh_ref object, size_t *length)
{
    struct span items = items_of(view, object);
    if (unlikely(!items.at || !length))
        return general_length(handle, object, length);
    *length = items.count;
    return EH_OK;
}

BOTH_WAYS(eh_status, eh_length, count_items, general_length,
          (eh_txn * handle, eh_ref object, size_t *length), handle, object, length)

/* For a field of half a word or a word, at its natural alignment. */
INLINE eh_status read_field(struct view view, eh_txn *handle, eh_ref object, size_t offset,
                            void *buffer, size_t size)
{
    eh_ref type = defined_type_of(view, object);
    if (unlikely(!type || !buffer || (size != WORD / 2 && size != WORD) || offset & (size - 1) ||
                 offset >= HEAP_MAX || offset + size > fixed(view, type + TYPE_DATA_SIZE) ||
                 !fits(view, object, OB_CONTENTS + offset)))
        return general_data_read(handle, object, offset, buffer, size);
    uint64_t word =
        peek(view, object + data_place(view, type) + round_down(offset, WORD)) >> offset % WORD * 8;
    if (size == WORD)
        memcpy(buffer, &word, WORD);
    else
        memcpy(buffer, &word, WORD / 2);
    return EH_OK;
}

BOTH_WAYS(eh_status, eh_data_read, read_field, general_data_read,
          (eh_txn * handle, eh_ref object, size_t offset, void *buffer, size_t size), handle,
          object, offset, buffer, size)

QUICK eh_status eh_as_int(eh_txn *handle, eh_ref object, int64_t *value)
{
    const struct txn *txn = txn_of(handle);
    uint64_t place = object - SMALL_INT(SMALL_INT_MIN);
    if (unlikely(!txn || txn->failure || !value))
        return general_as_int(handle, object, value);
    if (is_immediate(object))
        *value = immediate_value(object);
    else if (place <= SMALL_INT(SMALL_INT_MAX) - SMALL_INT(SMALL_INT_MIN) &&
             place % SMALL_INT_SIZE == 0)
        *value = (int64_t)(place / SMALL_INT_SIZE) + SMALL_INT_MIN;
    else
        return general_as_int(handle, object, value);
    return EH_OK;
}

QUICK const char *eh_as_str(eh_txn *handle, eh_ref object, size_t *size)
{
    struct view view = {txn_of(handle), false};
    if (unlikely(!view.txn || view.txn->failure || !is_kind(view, object, EH_KIND_STR)))
        return general_as_str(handle, object, size);
    uint64_t length = fixed(view, object + OB_SIZE);
    const char *bytes = (const char *)view.txn->mirror + object + OB_CONTENTS;
    if (unlikely(length >= HEAP_MAX || !fits(view, object, OB_CONTENTS + length + 1) ||
                 bytes[length] != '\0'))
        return general_as_str(handle, object, size);
    if (size)
        *size = length;
    return bytes;
}
