#include "quick.h"

#include "store.h"
#include "table.h"
#include "values.h"

#define QUICK __attribute__((flatten))

enum { SHORT_TEXT = 128, SHORT_PROBE = 16 };

/* The object's words, of which the first four lie within the heap. Else NULL. */
INLINE const uint64_t *fixed_words(const struct txn *txn, eh_ref object)
{
    if (unlikely((object >> 4 | object << 60) >= txn->word_limit / 2 - 1))
        return NULL;
    return (const uint64_t *)(txn->heap + object);
}

INLINE const uint64_t *words_if(const struct txn *txn, eh_ref object, eh_kind kind)
{
    const uint64_t *words = fixed_words(txn, object);
    return likely(words && words[OB_TYPE / WORD] == BUILTIN_TYPE(kind)) ? words : NULL;
}

/* The object's type, or 0. */
INLINE eh_ref quick_enter(const struct txn *txn, eh_ref object)
{
    const uint64_t *words = likely(txn && !txn->failure) ? fixed_words(txn, object) : NULL;
    return likely(words) ? words[OB_TYPE / WORD] : 0;
}

/* All the words of a defined type. Else NULL. */
INLINE const uint64_t *defined_type(const struct txn *txn, eh_ref type)
{
    bool fits = type >= CHUNK && type <= txn->tally.heap_size - TYPE_END;
    return fits ? words_if(txn, type, EH_KIND_TYPE) : NULL;
}

/* A word that may change. Outside the heap it is 0, at which every caller gives up. */
INLINE uint64_t peek(const struct txn *txn, uint64_t at)
{
    if (unlikely(!word_in_heap(txn, at)))
        return 0;
    return unlikely(may_be_overlaid(txn, at)) ? word_through_overlay(txn, at)
                                              : word_load(txn->heap, at);
}

INLINE uint64_t unaligned(const char *bytes, size_t size)
{
    uint64_t word = 0;
    memcpy(&word, bytes, size);
    return word;
}

INLINE bool same_bytes(const char *left, const char *right, size_t size)
{
    if (size < 4)
        return size == 0 || (left[0] == right[0] && left[size / 2] == right[size / 2] &&
                             left[size - 1] == right[size - 1]);
    if (size < WORD)
        return unaligned(left, 4) == unaligned(right, 4) &&
               unaligned(left + size - 4, 4) == unaligned(right + size - 4, 4);
    for (size_t at = 0; at + WORD < size; at += WORD)
        if (unaligned(left + at, WORD) != unaligned(right + at, WORD))
            return false;
    return unaligned(left + size - WORD, WORD) == unaligned(right + size - WORD, WORD);
}

INLINE bool is_text(const struct txn *txn, eh_ref str, struct text text)
{
    const uint64_t *words = words_if(txn, str, EH_KIND_STR);
    return words && words[OB_SIZE / WORD] == text.size &&
           str + OB_CONTENTS + text.size <= txn->tally.heap_size &&
           same_bytes((const char *)words + OB_CONTENTS, text.bytes, text.size);
}

/* The place of `text` among the strs of a tuple or a keys object, or NOT_THERE. They are few, and
 * shared, so they are in the cache and there is no need to hash. */
INLINE uint64_t find_name(const struct txn *txn, eh_ref names, eh_kind kind, struct text text)
{
    const uint64_t *words = words_if(txn, names, kind);
    uint64_t step = kind == EH_KIND_KEYS ? KEYS_ENTRY / WORD : 1;
    uint64_t count = words ? words[OB_SIZE / WORD] : 0;
    if (count > KEYS_MAX || names + OB_CONTENTS + count * step * WORD > txn->tally.heap_size)
        return NOT_THERE - 1;
    for (uint64_t i = 0; i < count; i++)
        if (is_text(txn, words[OB_CONTENTS / WORD + i * step + step - 1], text))
            return i;
    return words ? NOT_THERE : NOT_THERE - 1;
}

INLINE eh_ref get_from_table(const struct txn *txn, uint64_t block, struct text text)
{
    uint64_t hash = str_hash(txn, text), capacity = low_half(peek(txn, block + TABLE_BOUNDS));
    struct table table = {.block = block, .capacity = capacity, .stride = DICT_ENTRY};
    table_measure(&table);
    for (uint64_t steps = 0; steps < SHORT_PROBE; steps++) {
        uint64_t place = (hash + steps) & table.mask;
        uint64_t slot = slot_in(peek(txn, slot_word(&table, place)), place);
        uint64_t index = (slot ^ slot_tag(&table, hash)) - 1;
        if (index < capacity)
            return is_text(txn, peek(txn, entry_at(&table, index) + ENTRY_KEY), text)
                       ? peek(txn, entry_at(&table, index) + ENTRY_VALUE)
                       : 0;
        if (!slot)
            break;
    }
    return 0;
}

INLINE eh_ref get_from_dict(const struct txn *txn, eh_ref dict, struct text text)
{
    uint64_t word = peek(txn, dict + OB_STORAGE), block = storage_in(word);
    if (!is_values(word))
        return block ? get_from_table(txn, block, text) : 0;
    uint64_t place = find_name(txn, peek(txn, block), EH_KIND_KEYS, text);
    return place < KEYS_MAX ? peek(txn, block + WORD + place * WORD) : 0;
}

/* Whoever asks for an object is about to read it. */
INLINE eh_ref about_to_be_read(const struct txn *txn, eh_ref object)
{
    if (!is_immediate(object))
        __builtin_prefetch(txn->heap + object % HEAP_MAX);
    return object;
}

QUICK eh_ref eh_get_str_n(eh_txn *handle, eh_ref container, const char *key, size_t size)
{
    const struct txn *txn = txn_of(handle);
    eh_ref value = 0;
    if (likely(quick_enter(txn, container) == BUILTIN_TYPE(EH_KIND_DICT) && key &&
               size <= SHORT_TEXT))
        value = get_from_dict(txn, container, (struct text){key, size});
    return likely(value) ? value : general_get_str_n(handle, container, key, size);
}

INLINE uint64_t data_at(const uint64_t *type, eh_ref object)
{
    return object + OB_BODY + (type[TYPE_ITEMSIZE / WORD] ? WORD : 0);
}

INLINE eh_ref get_attribute(const struct txn *txn, eh_ref object, eh_ref type, struct text name)
{
    const uint64_t *words = defined_type(txn, type);
    if (!words)
        return 0;
    eh_ref slots = words[TYPE_SLOTS / WORD];
    uint64_t place = slots == EMPTY_TUPLE ? NOT_THERE : find_name(txn, slots, EH_KIND_TUPLE, name);
    if (place < KEYS_MAX)
        return peek(txn, data_at(words, object) + round_up(words[TYPE_DATA_SIZE / WORD], WORD) +
                             place * WORD);

    uint64_t word = peek(txn, object + DICT_OR_VALUES);
    if (place != NOT_THERE || !is_values(word))
        return 0;
    uint64_t capacity = values_capacity_in(peek(txn, storage_in(word)));
    place = find_name(txn, peek(txn, type + TYPE_CACHED_KEYS), EH_KIND_KEYS, name);
    return place < capacity ? peek(txn, storage_in(word) + values_prefix(capacity) + place * WORD)
                            : 0;
}

QUICK eh_ref eh_attr_get_n(eh_txn *handle, eh_ref object, const char *name, size_t size)
{
    const struct txn *txn = txn_of(handle);
    eh_ref type = quick_enter(txn, object), value = 0;
    if (likely(type && name && size <= SHORT_TEXT))
        value = get_attribute(txn, object, type, (struct text){name, size});
    return likely(value) ? value : general_attr_get_n(handle, object, name, size);
}

/* The items of a sequence; `at` is 0 for anything else. */
INLINE struct span quick_items(const struct txn *txn, eh_ref object)
{
    eh_ref type = quick_enter(txn, object);
    uint64_t count = type ? peek(txn, object + OB_SIZE) : 0;
    if (unlikely(!type || count > txn->word_limit))
        return words_at(0, 0);
    if (type == BUILTIN_TYPE(EH_KIND_LIST)) {
        uint64_t block = peek(txn, object + OB_STORAGE), bounds = block ? peek(txn, block) : 0;
        bool fits = high_half(bounds) + count <= low_half(bounds);
        return words_at(fits ? block + WORD + high_half(bounds) * WORD : 0, count);
    }
    if (type == BUILTIN_TYPE(EH_KIND_TUPLE))
        return words_at(object + OB_CONTENTS, count);
    const uint64_t *words = defined_type(txn, type);
    bool has_items = words && words[TYPE_FLAGS / WORD] & EH_TYPE_REF_ITEMS;
    return words_at(has_items ? object + words[TYPE_BASICSIZE / WORD] : 0, count);
}

QUICK eh_ref eh_at(eh_txn *handle, eh_ref sequence, int64_t index)
{
    const struct txn *txn = txn_of(handle);
    struct span items = quick_items(txn, sequence);
    eh_ref item = items.at && (uint64_t)index < items.count
                      ? peek(txn, items.at + (uint64_t)index * WORD)
                      : 0;
    return likely(item) ? about_to_be_read(txn, item) : general_at(handle, sequence, index);
}

QUICK eh_status eh_items(eh_txn *handle, eh_ref sequence, size_t start, eh_ref *items,
                         size_t capacity, size_t *count)
{
    const struct txn *txn = txn_of(handle);
    struct span all = quick_items(txn, sequence);
    if (unlikely(!all.at || start > all.count || !items || !count))
        return general_items(handle, sequence, start, items, capacity, count);
    *count = smaller(all.count - start, capacity);
    for (size_t i = 0, end = *count; i < end; i++)
        if (unlikely(!(items[i] = about_to_be_read(txn, peek(txn, all.at + (start + i) * WORD)))))
            return general_items(handle, sequence, start, items, capacity, count);
    return EH_OK;
}

QUICK eh_status eh_length(eh_txn *handle, eh_ref object, size_t *length)
{
    struct span items = quick_items(txn_of(handle), object);
    if (unlikely(!items.at || !length))
        return general_length(handle, object, length);
    *length = items.count;
    return EH_OK;
}

/* For a field of up to a word, at its natural alignment. */
QUICK eh_status eh_data_read(eh_txn *handle, eh_ref object, size_t offset, void *buffer,
                             size_t size)
{
    const struct txn *txn = txn_of(handle);
    eh_ref type = quick_enter(txn, object);
    const uint64_t *words = type ? defined_type(txn, type) : NULL;
    if (unlikely(!words || !buffer || (size != 4 && size != WORD) || offset % size ||
                 !range_fits(offset, size, words[TYPE_DATA_SIZE / WORD]) ||
                 !word_in_heap(txn, data_at(words, object) + round_down(offset, WORD))))
        return general_data_read(handle, object, offset, buffer, size);
    uint64_t word =
        peek(txn, data_at(words, object) + round_down(offset, WORD)) >> offset % WORD * 8;
    if (size == WORD)
        memcpy(buffer, &word, WORD);
    else
        memcpy(buffer, &word, 4);
    return EH_OK;
}

QUICK eh_status eh_as_int(eh_txn *handle, eh_ref object, int64_t *value)
{
    const struct txn *txn = txn_of(handle);
    uint64_t place = object - SMALL_INT(SMALL_INT_MIN);
    bool small =
        place <= SMALL_INT(SMALL_INT_MAX) - SMALL_INT(SMALL_INT_MIN) && place % SMALL_INT_SIZE == 0;
    if (unlikely(!txn || txn->failure || !value || (!small && !is_immediate(object))))
        return general_as_int(handle, object, value);
    *value = small ? (int64_t)(place / SMALL_INT_SIZE) + SMALL_INT_MIN : immediate_value(object);
    return EH_OK;
}

QUICK const char *eh_as_str(eh_txn *handle, eh_ref object, size_t *size)
{
    const struct txn *txn = txn_of(handle);
    if (unlikely(quick_enter(txn, object) != BUILTIN_TYPE(EH_KIND_STR)))
        return general_as_str(handle, object, size);
    uint64_t length = word_load(txn->heap, object + OB_SIZE);
    const char *bytes = (const char *)txn->heap + object + OB_CONTENTS;
    if (unlikely(length >= txn->tally.heap_size - object - OB_CONTENTS || bytes[length] != '\0'))
        return general_as_str(handle, object, size);
    if (size)
        *size = length;
    return bytes;
}
