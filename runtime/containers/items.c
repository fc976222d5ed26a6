/* The public functions that go by position, or through all of a container of any kind. */
#include "runtime/containers/list.h"
#include "runtime/containers/table.h"
#include "runtime/objects/api_call.h"
#include "runtime/objects/object.h"
#include "runtime/objects/quick.h"
#include "runtime/values/number.h"

#include <inttypes.h>

#define SEQUENCES (KIND(LIST) | KIND(TUPLE) | KIND(INSTANCE))

/* False, with the error recorded, for an instance whose items are not references. */
static bool items_of(struct txn *txn, eh_ref sequence, eh_kind kind, struct span *items)
{
    if (kind != EH_KIND_LIST && kind != EH_KIND_TUPLE)
        return kind_rows[kind]->items(txn, sequence, items);
    *items = kind == EH_KIND_LIST ? list_items(txn, sequence) : tuple_items(txn, sequence);
    return true;
}

/* The word that holds the item, or 0 with the error recorded. */
static uint64_t locate(struct txn *txn, eh_ref sequence, eh_kind kind, int64_t index)
{
    struct span items;
    if (!kind || !items_of(txn, sequence, kind, &items))
        return 0;
    uint64_t place = index < 0 ? items.count + (uint64_t)index : (uint64_t)index;
    if (likely(place < items.count))
        return items.at + place * WORD;
    leave(txn, fail(EH_RANGE, "index %" PRId64 " is out of range for %" PRIu64 " items", index,
                    items.count));
    return 0;
}

static eh_ref read_item(struct txn *txn, uint64_t at)
{
    eh_ref item = word_read(txn, at);
    if (unlikely(!item))
        txn_damaged(txn, "an item is missing", at);
    return item;
}

GENERAL eh_ref general_at(eh_txn *handle, eh_ref sequence, int64_t index)
{
    struct txn *txn = enter(handle);
    uint64_t at =
        txn ? locate(txn, sequence, expect(txn, sequence, SEQUENCES, "a sequence"), index) : 0;
    return at ? leave_with(txn, read_item(txn, at)) : 0;
}

/* The items of a sequence, which lie within the heap. For anything else `at` is 0. */
INLINE struct span quick_items(struct quick quick, eh_ref object)
{
    if (!fits(quick, object, OB_CONTENTS))
        return words_at(0, 0);
    eh_ref type = fixed(quick, object + OB_TYPE);
    uint64_t count = peek(quick, object + OB_SIZE), block = object, place = OB_CONTENTS;
    if (type == BUILTIN_TYPE(EH_KIND_LIST)) {
        block = peek(quick, object + OB_STORAGE);
        uint64_t bounds = block && fits(quick, block, WORD) ? peek(quick, block) : 0;
        if (high_half(bounds) + count > low_half(bounds))
            return words_at(0, 0);
        place = WORD + high_half(bounds) * WORD;
    } else if (type != BUILTIN_TYPE(EH_KIND_TUPLE)) {
        if (!defined_type_of(quick, object) ||
            !(fixed(quick, type + TYPE_FLAGS) & EH_TYPE_REF_ITEMS))
            return words_at(0, 0);
        place = fixed(quick, type + TYPE_BASICSIZE);
    }
    bool sound =
        (count | place) < HEAP_MAX && place % WORD == 0 && fits(quick, block, place + count * WORD);
    return words_at(sound ? block + place : 0, count);
}

INLINE eh_ref item_at(struct quick quick, eh_txn *handle, eh_ref sequence, int64_t index)
{
    struct span items = quick_items(quick, sequence);
    eh_ref item = items.at && (uint64_t)index < items.count
                      ? peek(quick, items.at + (uint64_t)index * WORD)
                      : 0;
    return likely(item) ? about_to_be_read(quick, item) : general_at(handle, sequence, index);
}

BOTH_WAYS(eh_ref, eh_at, item_at, general_at, (eh_txn * handle, eh_ref sequence, int64_t index),
          handle, sequence, index)

GENERAL eh_status general_items(eh_txn *handle, eh_ref sequence, size_t start, eh_ref *items,
                                size_t capacity, size_t *count)
{
    struct txn *txn = enter(handle);
    eh_kind kind = txn ? expect(txn, sequence, SEQUENCES, "a sequence") : EH_KIND_ERROR;
    struct span all;
    if (!kind || !items_of(txn, sequence, kind, &all))
        return failed();
    if (!count || (capacity && !items))
        return refuse_null("the place for the result");
    *count = smaller(all.count - smaller(start, all.count), capacity);
    for (size_t i = 0; i < *count; i++)
        items[i] = read_item(txn, all.at + (start + i) * WORD);
    return leave(txn, EH_OK);
}

INLINE eh_status copy_items(struct quick quick, eh_txn *handle, eh_ref sequence, size_t start,
                            eh_ref *items, size_t capacity, size_t *count)
{
    struct span all = quick_items(quick, sequence);
    if (unlikely(!all.at || start > all.count || !items || !count))
        return general_items(handle, sequence, start, items, capacity, count);
    const uint8_t *heap = quick.txn->heap;
    size_t end = smaller(all.count - start, capacity);
    for (size_t i = 0; i < end; i++) {
        eh_ref item = items[i] = peek(quick, all.at + (start + i) * WORD);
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

eh_status eh_put_at(eh_txn *handle, eh_ref sequence, int64_t index, eh_ref value)
{
    struct txn *txn = enter_to_build(handle);
    if (!txn || !accept_object(txn, value))
        return failed_change(handle);
    eh_kind kind = expect_to_change(txn, sequence, KIND(LIST) | KIND(INSTANCE), "a list");
    uint64_t at = locate(txn, sequence, kind, index);
    if (!at)
        return failed_change(handle);
    assign(txn, at, value);
    return leave_changed(txn, EH_OK);
}

eh_status eh_clear(eh_txn *handle, eh_ref container)
{
    struct txn *txn = enter_to_build(handle);
    eh_kind kind = txn ? expect_to_change(txn, container, KIND(LIST) | KIND(DICT) | KIND(SET),
                                          "a list, a dict or a set")
                       : EH_KIND_ERROR;
    if (!kind)
        return failed_change(handle);
    if (kind == EH_KIND_LIST) {
        list_splice(txn, container, 0, list_items(txn, container).count, NULL, 0);
    } else {
        struct table table;
        table_open(txn, container, kind, &table);
        table_clear(txn, &table);
    }
    return leave_changed(txn, EH_OK);
}

GENERAL eh_status general_length(eh_txn *handle, eh_ref object, size_t *length)
{
    struct txn *txn = enter(handle);
    const char *wanted = "an object with a length";
    eh_kind kind = txn ? expect(txn, object, SEQUENCES | TABLES | KIND(STR) | KIND(BYTES), wanted)
                       : EH_KIND_ERROR;
    if (!kind || !accept_place(length))
        return failed();
    if (kind == EH_KIND_INSTANCE && !word_read(txn, type_of(txn, object) + TYPE_ITEMSIZE)) {
        refuse_kind(txn, object, wanted);
        return failed();
    }
    /* Callers allocate by this, so it must not be more than the heap could hold. */
    *length = size_of(txn, object);
    if (*length > txn->tally.heap_size && object < SCRATCH_AT)
        txn_damaged(txn, "an object's size is absurd", object);
    if (kind == EH_KIND_STR)
        *length = count_code_points(text_of(txn, object));
    return leave(txn, EH_OK);
}

INLINE eh_status count_items(struct quick quick, eh_txn *handle, eh_ref object, size_t *length)
{
    struct span items = quick_items(quick, object);
    if (unlikely(!items.at || !length))
        return general_length(handle, object, length);
    *length = items.count;
    return EH_OK;
}

BOTH_WAYS(eh_status, eh_length, count_items, general_length,
          (eh_txn * handle, eh_ref object, size_t *length), handle, object, length)

/* Backwards, a cursor other than 0 is one more than the index last given. */
static uint64_t end_for(uint64_t cursor, uint64_t end)
{
    return cursor ? smaller(cursor - 1, end) : end;
}

static bool step_table(struct txn *txn, eh_ref container, eh_kind kind, uint64_t *cursor,
                       bool forward, struct entry *entry)
{
    struct table table;
    table_open(txn, container, kind, &table);
    if (forward)
        return table_next(txn, &table, cursor, entry);
    for (uint64_t end = end_for(*cursor, table_end(txn, &table)); end > table.first; end--) {
        if (table_entry(txn, &table, end - 1, entry)) {
            *cursor = end;
            return true;
        }
    }
    return false;
}

static bool step_sequence(struct txn *txn, struct span items, uint64_t *cursor, bool forward,
                          struct entry *entry)
{
    uint64_t index = forward ? *cursor : end_for(*cursor, items.count) - 1;
    if (index >= items.count)
        return false;
    *cursor = index + 1;
    entry->key = int_new(txn, (int64_t)index);
    entry->value = read_item(txn, items.at + index * WORD);
    return true;
}

static inline eh_status step(eh_txn *handle, eh_ref container, uint64_t *cursor, bool forward,
                             eh_ref *key, eh_ref *value)
{
    struct txn *txn = enter(handle);
    eh_kind kind = txn ? expect(txn, container, SEQUENCES | TABLES, "a container") : EH_KIND_ERROR;
    struct span items;
    if (!kind || (SEQUENCES >> kind & 1 && !items_of(txn, container, kind, &items)))
        return failed();
    if (!cursor)
        return refuse_null("the cursor");

    struct entry entry;
    if (SEQUENCES >> kind & 1 ? !step_sequence(txn, items, cursor, forward, &entry)
                              : !step_table(txn, container, kind, cursor, forward, &entry))
        return leave(txn, EH_END);
    if (key)
        *key = entry.key;
    if (value)
        *value = entry.value;
    return leave(txn, EH_OK);
}

eh_status eh_next(eh_txn *txn, eh_ref container, uint64_t *cursor, eh_ref *key, eh_ref *value)
{
    return step(txn, container, cursor, true, key, value);
}

eh_status eh_previous(eh_txn *txn, eh_ref container, uint64_t *cursor, eh_ref *key, eh_ref *value)
{
    return step(txn, container, cursor, false, key, value);
}
