#include "runtime/containers/dict.h"

#include "runtime/objects/api_call.h"
#include "runtime/objects/object.h"
#include "runtime/values/intern.h"

static void fill_record(struct txn *txn, uint64_t *words, eh_ref keys, const eh_ref *pairs,
                        size_t count)
{
    uint64_t size = record_bytes(count), block = block_allocate(txn, size, NO_ANCHOR);
    uint64_t *values = block ? block_bytes(txn, block, size) : NULL;
    if (!values)
        return;
    values[size / WORD - 1] = 0;
    values[0] = keys;
    incref(txn, keys);
    for (size_t i = 0; i < count; i++) {
        values[1 + i] = pairs[2 * i + 1];
        incref(txn, pairs[2 * i + 1]);
    }
    words[OB_SIZE / WORD] = count;
    words[OB_STORAGE / WORD] = values_word(block);
}

eh_ref dict_new(struct txn *txn, const eh_ref *pairs, size_t count)
{
    uint64_t *words;
    eh_ref keys = keys_share(txn, pairs, count, 2);
    eh_ref dict = object_make(txn, EH_KIND_DICT, kind_rows[EH_KIND_DICT]->basicsize, &words);
    if (!dict)
        return 0;
    object_track(txn, dict, 0);
    if (keys) {
        fill_record(txn, words, keys, pairs, count);
    } else if (count) {
        struct table table;
        struct probe probe;
        table_open(txn, dict, EH_KIND_DICT, &table);
        table_reserve(txn, &table, count);
        for (size_t i = 0; i < count && probe_for(txn, pairs[2 * i], &probe); i++) {
            if (i + OBJECTS_AHEAD < count) {
                prefetch_object(txn, pairs[2 * (i + OBJECTS_AHEAD)]);
                prefetch_object(txn, pairs[2 * (i + OBJECTS_AHEAD) + 1]);
            }
            table_put(txn, &table, &probe, pairs[2 * i + 1]);
        }
    }
    return dict;
}

void dict_put(struct txn *txn, eh_ref dict, const struct probe *probe, eh_ref value)
{
    struct table table;
    if (txn->failure)
        return;
    table_open(txn, dict, EH_KIND_DICT, &table);
    table_put(txn, &table, probe, value);
}

bool dict_remove(struct txn *txn, eh_ref dict, const struct probe *probe)
{
    struct table table;
    table_open(txn, dict, EH_KIND_DICT, &table);
    return table_remove(txn, &table, probe);
}

eh_ref dict_in(struct txn *txn, uint64_t at)
{
    if (!word_read(txn, at))
        assign(txn, at, dict_new(txn, NULL, 0));
    return word_read(txn, at);
}

const struct kind_row dict_row = {TABLE_ROW, .name = "dict", .basicsize = OB_STORAGE + WORD,
                                  .family = EH_KIND_DICT, .verify = table_verify};

bool accept_keys(struct txn *txn, const eh_ref *keys, size_t count, size_t step)
{
    for (size_t i = 0; i < count; i++) {
        if (!object_hash(txn, keys[i * step])) {
            refuse_unhashable(txn, keys[i * step]);
            return false;
        }
    }
    return true;
}

eh_ref eh_dict(eh_txn *handle, const eh_ref *pairs, size_t count)
{
    struct txn *txn = enter_to_build(handle);
    if (!txn || !accept_length(count) || !accept_all(txn, pairs, 2 * count) ||
        !accept_keys(txn, pairs, count, 2))
        return 0;
    return leave_with(txn, dict_new(txn, pairs, count));
}

static bool accept_put(struct txn *txn, eh_ref dict, eh_ref value)
{
    return txn && expect_to_change(txn, dict, KIND(DICT), "a dict") && accept_object(txn, value);
}

static eh_status put(struct txn *txn, eh_ref dict, const struct probe *probe, eh_ref value)
{
    if (unlikely(size_of(txn, dict) >= EH_LENGTH_MAX) &&
        !table_get(txn, dict, EH_KIND_DICT, probe) && !accept_length(EH_LENGTH_MAX + 1))
        return leave_changed(txn, failed());
    dict_put(txn, dict, probe, value);
    return leave_changed(txn, EH_OK);
}

eh_status eh_put(eh_txn *handle, eh_ref dict, eh_ref key, eh_ref value)
{
    struct txn *txn = enter_to_build(handle);
    struct probe probe;
    if (!accept_put(txn, dict, value) || !accept_object(txn, key) || !probe_for(txn, key, &probe))
        return failed_change(handle);
    return put(txn, dict, &probe, value);
}

eh_status eh_put_str_n(eh_txn *handle, eh_ref dict, const char *key, size_t size, eh_ref value)
{
    struct txn *txn = enter_to_build(handle);
    if (!accept_put(txn, dict, value) || !accept_bytes(key, size) ||
        !accept_utf8(text_from(key, size)))
        return failed_change(handle);
    struct probe probe = probe_for_text(txn, text_from(key, size));
    intern_prefetch(txn, probe.hash);
    return put(txn, dict, &probe, value);
}
