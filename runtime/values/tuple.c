#include "runtime/values/tuple.h"

#include "runtime/objects/api_call.h"
#include "runtime/objects/object.h"
#include "runtime/values/compare.h"

static uint64_t compute_hash(struct txn *txn, eh_ref tuple)
{
    struct span items = tuple_items(txn, tuple);
    if (is_alias(txn, tuple))
        return object_hash(txn, word_read(txn, items.at + WORD));
    uint64_t pair[2] = {tuple_hash_start(txn->secret, items.count)};
    for (uint64_t i = 0; i < items.count; i++) {
        pair[1] = object_hash(txn, word_read(txn, items.at + i * WORD));
        if (!pair[1])
            return 0;
        pair[0] = hash_bytes(txn->secret, EH_KIND_TUPLE, pair, sizeof pair);
    }
    return pair[0];
}

eh_ref tuple_new(struct txn *txn, const eh_ref *items, size_t count)
{
    if (count == 0)
        return EMPTY_TUPLE;
    uint64_t *words;
    eh_ref tuple = object_make(txn, EH_KIND_TUPLE, OB_CONTENTS + count * WORD, &words);
    if (!tuple)
        return 0;
    words[OB_SIZE / WORD] = count;
    memcpy(words + OB_CONTENTS / WORD, items, count * WORD);
    words[OB_HASH / WORD] = compute_hash(txn, tuple);

    bool atomic = true;
    for (size_t i = 0; i < count; i++) {
        incref(txn, items[i]);
        atomic = atomic && !may_be_in_cycle(txn, items[i]);
    }
    if (!atomic && txn->writable)
        object_track(txn, tuple, 0);
    return tuple;
}

static void tuple_shape(struct txn *txn, eh_ref tuple, struct shape *shape)
{
    shape->spans[0] = tuple_items(txn, tuple);
    shape->size += shape->spans[0].count * WORD;
}

static bool tuples_alike(struct txn *txn, eh_ref left, eh_ref right)
{
    uint64_t left_hash = hash_stored(txn, left), right_hash = hash_stored(txn, right);
    /* A set has no hash, yet equals a frozenset. */
    return size_of(txn, left) == size_of(txn, right) &&
           (left_hash == right_hash || !left_hash || !right_hash);
}

static bool tuple_next_pair(struct comparison *comparison, struct pairing *pairing)
{
    return next_item_pair(comparison, pairing, tuple_items(comparison->txn, pairing->left),
                          tuple_items(comparison->txn, pairing->right));
}

static const char *tuple_verify(struct txn *txn, eh_ref tuple)
{
    struct span items = tuple_items(txn, tuple);
    if (items.count == 0)
        return "a tuple duplicates the empty one";
    for (uint64_t i = 0; i < items.count; i++) {
        eh_ref item = word_read(txn, items.at + i * WORD);
        if (!item)
            return "a tuple lacks an item";
        if (may_be_in_cycle(txn, item) && !is_tracked(txn, tuple))
            return "a tuple that could be in a cycle is not tracked";
    }
    return hash_stored(txn, tuple) == compute_hash(txn, tuple) ? NULL
                                                               : "a tuple does not match its hash";
}

static void tuple_explain(struct txn *txn, eh_ref tuple, eh_word *word)
{
    uint64_t place = word->offset - tuple;
    if (place < OB_CONTENTS)
        word_name(word, place == OB_SIZE ? "ob_size" : "hash", -1);
    else if ((place - OB_CONTENTS) / WORD < size_of(txn, tuple))
        word_name_reference(word, "item", (int64_t)((place - OB_CONTENTS) / WORD));
}

const struct kind_row tuple_row = {.name = "tuple",
                                   .basicsize = OB_CONTENTS,
                                   .itemsize = WORD,
                                   .gc = true,
                                   .family = EH_KIND_TUPLE,
                                   .shape = tuple_shape,
                                   .hash = hash_stored,
                                   .alike = tuples_alike,
                                   .next_pair = tuple_next_pair,
                                   .verify = tuple_verify,
                                   .explain = tuple_explain};

eh_ref eh_tuple(eh_txn *handle, const eh_ref *items, size_t count)
{
    struct txn *txn = enter(handle);
    if (!txn || !accept_length(count) || !accept_all(txn, items, count))
        return 0;
    return leave_with(txn, tuple_new(txn, items, count));
}
