/* The public functions that find or remove a key, in a dict or a set. */
#include "runtime/containers/table.h"
#include "runtime/objects/api_call.h"
#include "runtime/objects/quick.h"

static eh_status refuse_missing(struct txn *txn, const struct probe *probe)
{
    if (probe->text.bytes)
        return leave(txn,
                     fail_quoting(EH_NOT_FOUND, "no key ", probe->text.bytes, probe->text.size));
    const char *kind = kind_rows[kind_of(txn, probe->key)]->name;
    return leave(txn, fail_quoting(EH_NOT_FOUND, "no such key, of type ", kind, strlen(kind)));
}

static inline eh_ref get(struct txn *txn, eh_ref container, eh_kind kind, const struct probe *probe)
{
    eh_ref value = table_get(txn, container, kind, probe);
    if (unlikely(!value))
        refuse_missing(txn, probe);
    return leave_with(txn, value);
}

eh_ref eh_get(eh_txn *handle, eh_ref container, eh_ref key)
{
    struct txn *txn = enter(handle);
    eh_kind kind = txn ? expect(txn, container, TABLES, "a dict or a set") : EH_KIND_ERROR;
    struct probe probe;
    if (!kind || !expect(txn, key, ANY_KIND, "a key") || !probe_for(txn, key, &probe))
        return 0;
    return get(txn, container, kind, &probe);
}

GENERAL eh_ref general_get_str_n(eh_txn *handle, eh_ref container, const char *key, size_t size)
{
    struct txn *txn = enter(handle);
    eh_kind kind = txn ? expect(txn, container, TABLES, "a dict or a set") : EH_KIND_ERROR;
    if (!kind || !accept_bytes(key, size))
        return 0;
    struct probe probe = probe_for_text(txn, text_from(key, size));
    return get(txn, container, kind, &probe);
}

/* What a read transaction notes of the last large dict that it looked in. */
enum { NOTED_DICT, NOTED_INDEX, NOTED_MASK, NOTED_ENTRIES, NOTED_CAPACITY };
enum { WORTH_NOTING = 4096, TINY_TEXT = 32 };

INLINE void note_table(struct quick quick, const struct table *table)
{
    uint64_t *notes = txn_notes(quick.txn);
    notes[NOTED_DICT] = table->owner;
    notes[NOTED_INDEX] = table->block + TABLE_INDEX;
    notes[NOTED_MASK] = table->mask;
    notes[NOTED_ENTRIES] = table->entries;
    notes[NOTED_CAPACITY] = table->capacity;
}

/* Of a table's bounds, the capacity never changes. */
INLINE eh_ref get_from_table(struct quick quick, eh_ref dict, uint64_t block, struct text text)
{
    if (!block || !fits(quick, block, TABLE_INDEX))
        return 0;
    uint64_t hash = str_hash(quick.txn, text);
    struct table table = {.owner = dict,
                          .block = block,
                          .capacity = low_half(word_load(quick.txn->heap, block + TABLE_BOUNDS)),
                          .stride = DICT_ENTRY};
    table_measure(&table);
    if (!fits(quick, block, table.size))
        return 0;
    if (table.capacity >= WORTH_NOTING && !quick.txn->writable)
        note_table(quick, &table);
    uint64_t tag = slot_tag(&table, hash);
    for (uint64_t steps = 0; steps < SHORT_PROBE; steps++) {
        uint64_t place = (hash + steps) & table.mask;
        uint64_t slot = slot_in(peek(quick, slot_word(&table, place)), place);
        uint64_t index = (slot ^ tag) - 1;
        if (likely(index < table.capacity)) {
            eh_ref key = peek(quick, entry_at(&table, index) + ENTRY_KEY);
            eh_ref value = peek(quick, entry_at(&table, index) + ENTRY_VALUE);
            /* A key often ends in the line after the one that its header is in. */
            __builtin_prefetch(quick.txn->heap + key % HEAP_MAX + OB_CONTENTS + text.size);
            about_to_be_read(quick, value);
            return is_text(quick, key, text) ? value : 0;
        }
        if (!slot)
            break;
    }
    return 0;
}

INLINE eh_ref get_from_record(struct quick quick, uint64_t block, struct text text)
{
    uint64_t place = fits(quick, block, WORD)
                         ? find_name(quick, peek(quick, block), EH_KIND_KEYS, text)
                         : UNSURE;
    return place < KEYS_MAX && fits(quick, block, (place + 2) * WORD)
               ? peek(quick, block + WORD + place * WORD)
               : 0;
}

INLINE eh_ref get_str(struct quick quick, eh_txn *handle, eh_ref dict, const char *key, size_t size)
{
    eh_ref value = 0;
    if (likely(is_kind(quick, dict, EH_KIND_DICT) && key && size <= SHORT_TEXT)) {
        uint64_t word = peek(quick, dict + OB_STORAGE);
        value = is_values(word) ? get_from_record(quick, storage_in(word), (struct text){key, size})
                                : get_from_table(quick, dict, word, (struct text){key, size});
    }
    return likely(value) ? value : general_get_str_n(handle, dict, key, size);
}

GENERAL eh_ref get_str_anew(eh_txn *handle, eh_ref container, const char *key, size_t size);
BOTH_WAYS(eh_ref, get_str_anew, get_str, general_get_str_n,
          (eh_txn * handle, eh_ref container, const char *key, size_t size), handle, container, key,
          size)

GENERAL eh_ref get_from_noted_anew(const struct txn *txn, size_t size, const char *key)
{
    return get_str_anew(txn_handle(txn), txn_notes(txn)[NOTED_DICT], key, size);
}

APART eh_ref get_from_changed_entry(const struct txn *txn, size_t size, const char *key,
                                    uint64_t at)
{
    struct quick quick = {txn, true};
    about_to_be_read(quick, word_load(txn->heap, at + ENTRY_KEY) + OB_CONTENTS);
    eh_ref value = peek(quick, at + ENTRY_VALUE);
    bool found = is_text(quick, peek(quick, at + ENTRY_KEY), (struct text){key, size});
    return found && value ? value : get_from_noted_anew(txn, size, key);
}

/* A large table misses the cache, so there the path must be shorter still, and have no call even
 * while a writer is busy. It takes the slots from the file without asking the overlay: they only
 * lead to an entry, whose key then tells whether it is the right one. */
INLINE eh_ref get_from_noted(const struct txn *txn, size_t size, const char *key)
{
    const uint64_t *notes = txn_notes(txn);
    struct quick quick = {txn, false};
    /* As str_hash, but for the one value that that replaces, which then finds nothing here. */
    uint64_t hash = checksum(key, size, txn->secret + EH_KIND_STR), index;
    const _Atomic uint32_t *slots = (const void *)(txn->heap + notes[NOTED_INDEX]);
    for (uint64_t place = hash;; place++) {
        uint64_t slot =
            atomic_load_explicit(&slots[place & notes[NOTED_MASK]], memory_order_relaxed);
        index = (slot ^ slot_tag(&(struct table){.mask = notes[NOTED_MASK]}, hash)) - 1;
        if (likely(index < notes[NOTED_CAPACITY]))
            break;
        if (!slot || place - hash >= SHORT_PROBE)
            return get_from_noted_anew(txn, size, key);
    }
    uint64_t at = notes[NOTED_ENTRIES] + index * DICT_ENTRY;
    eh_ref str = peek(quick, at + ENTRY_KEY), value = peek(quick, at + ENTRY_VALUE);
    if (unlikely(may_be_overlaid(txn, at + ENTRY_KEY) || may_be_overlaid(txn, at + ENTRY_VALUE)))
        return get_from_changed_entry(txn, size, key, at);
    __builtin_prefetch(txn->heap + str % HEAP_MAX + OB_CONTENTS + size);
    about_to_be_read(quick, value);
    return likely(value && is_text(quick, str, (struct text){key, size}))
               ? value
               : get_from_noted_anew(txn, size, key);
}

/* The hash has a form for each of these sizes. Apart, they need fewer registers. */
APART eh_ref get_longer_from_noted(const struct txn *txn, size_t size, const char *key)
{
    if (size <= TINY_TEXT / 2 || size > TINY_TEXT)
        __builtin_unreachable();
    return get_from_noted(txn, size, key);
}

APART eh_ref get_shorter_from_noted(const struct txn *txn, size_t size, const char *key)
{
    if (size > TINY_TEXT / 2)
        __builtin_unreachable();
    return get_from_noted(txn, size, key);
}

eh_ref eh_get_str_n(eh_txn *handle, eh_ref container, const char *key, size_t size)
{
    const struct txn *txn = txn_of(handle);
    if (!txn || container != txn_notes(txn)[NOTED_DICT] ||
        unlikely(txn->failure || size > TINY_TEXT || !key))
        return get_str_anew(handle, container, key, size);
    return size > TINY_TEXT / 2 ? get_longer_from_noted(txn, size, key)
                                : get_shorter_from_noted(txn, size, key);
}

eh_status eh_remove(eh_txn *handle, eh_ref container, eh_ref key)
{
    struct txn *txn = enter_to_build(handle);
    eh_kind kind = txn ? expect_to_change(txn, container, KIND(DICT) | KIND(SET), "a dict or a set")
                       : EH_KIND_ERROR;
    struct probe probe;
    if (!kind || !expect(txn, key, ANY_KIND, "a key") || !probe_for(txn, key, &probe))
        return failed_change(handle);
    struct table table;
    table_open(txn, container, kind, &table);
    bool found = table_remove(txn, &table, &probe);
    return leave_changed(txn, found ? EH_OK : refuse_missing(txn, &probe));
}
