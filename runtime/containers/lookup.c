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

INLINE eh_ref get_from_table(struct quick quick, uint64_t block, struct text text)
{
    if (!block || !fits(quick, block, TABLE_INDEX))
        return 0;
    uint64_t hash = str_hash(quick.txn, text);
    struct table table = {.block = block,
                          .capacity = low_half(peek(quick, block + TABLE_BOUNDS)),
                          .stride = DICT_ENTRY};
    table_measure(&table);
    if (!fits(quick, block, table.size))
        return 0;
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
                                : get_from_table(quick, word, (struct text){key, size});
    }
    return likely(value) ? value : general_get_str_n(handle, dict, key, size);
}

BOTH_WAYS(eh_ref, eh_get_str_n, get_str, general_get_str_n,
          (eh_txn * handle, eh_ref container, const char *key, size_t size), handle, container, key,
          size)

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
