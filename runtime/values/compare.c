#include "runtime/values/compare.h"

#include "runtime/objects/api_call.h"

/* Small values are compared without remembering anything. */
enum { DESCENTS_UNRECORDED = 32, ASIDE_DEPTH_MAX = 32 };

uint64_t hash_identity(struct txn *txn, eh_ref object)
{
    bool stamped = is_counted(object) && object < SCRATCH_AT;
    return hash_word(txn->secret, EH_KIND_INSTANCE,
                     stamped ? refcnt_word(stamp_of(txn, object), 0) : object);
}

uint64_t hash_stored(struct txn *txn, eh_ref object)
{
    return word_read(txn, object + OB_HASH);
}

bool is_alias(struct txn *txn, eh_ref tuple)
{
    if (size_of(txn, tuple) < 2)
        return false;
    eh_ref first = word_read(txn, tuple + OB_CONTENTS);
    return is_counted(first) && kind_of(txn, first) == EH_KIND_TYPE &&
           word_read(txn, first + TYPE_FLAGS) & EH_TYPE_ALIAS;
}

eh_ref alias_resolve(struct txn *txn, eh_ref object)
{
    for (uint64_t steps = 0; kind_of(txn, object) == EH_KIND_TUPLE && is_alias(txn, object);
         steps++) {
        if (steps > txn->word_limit) {
            txn_damaged(txn, "an alias stands for itself", object);
            return EH_NONE;
        }
        object = word_read(txn, object + OB_CONTENTS + WORD);
    }
    return object;
}

static eh_ref first_unhashable_item(struct txn *txn, eh_ref tuple)
{
    struct span items = tuple_items(txn, tuple);
    for (uint64_t i = 0; i < items.count; i++)
        if (!object_hash(txn, word_read(txn, items.at + i * WORD)))
            return word_read(txn, items.at + i * WORD);
    return tuple;
}

eh_status refuse_unhashable(struct txn *txn, eh_ref object)
{
    for (int depth = 0; depth < 100 && kind_of(txn, object) == EH_KIND_TUPLE; depth++)
        object = first_unhashable_item(txn, object);
    return leave(txn, fail(EH_TYPE, "unhashable type: %s", kind_rows[kind_of(txn, object)]->name));
}

static eh_ref representative(struct wordmap *forest, eh_ref object)
{
    for (struct word_entry *link; (link = wordmap_find(forest, object)); object = link->value) {
        eh_ref above = wordmap_get(forest, link->value);
        if (above)
            link->value = above;
    }
    return object;
}

/* A pair is assumed equal while its contents are compared, and equality is transitive. So each
 * object is descended into about once, whatever cycles and sharing there are. */
static bool already_assumed(struct comparison *comparison, eh_ref left, eh_ref right)
{
    if (++comparison->descents <= DESCENTS_UNRECORDED)
        return false;
    left = representative(&comparison->assumed, left);
    right = representative(&comparison->assumed, right);
    if (left == right)
        return true;
    struct word_entry *link = wordmap_enter(&comparison->assumed, left);
    if (link)
        link->value = right;
    else
        txn_out_of_memory(comparison->txn);
    return false;
}

void comparison_add(struct comparison *comparison, eh_ref left, eh_ref right)
{
    struct txn *txn = comparison->txn;
    if (left != right) {
        left = alias_resolve(txn, left);
        right = alias_resolve(txn, right);
    }
    if (left == right)
        return;
    const struct kind_row *row = kind_rows[kind_of(txn, left)];
    if (row->family != kind_rows[kind_of(txn, right)]->family || !row->alike ||
        !row->alike(txn, left, right))
        comparison->different = true;
    else if (row->next_pair && !already_assumed(comparison, left, right) &&
             !array_push(&comparison->pending, (struct pairing){left, right, 0}))
        txn_out_of_memory(txn);
}

bool next_item_pair(struct comparison *comparison, struct pairing *pairing, struct span left,
                    struct span right)
{
    if (pairing->cursor >= smaller(left.count, right.count))
        return false;
    uint64_t place = pairing->cursor++ * WORD;
    comparison_add(comparison, word_read(comparison->txn, left.at + place),
                   word_read(comparison->txn, right.at + place));
    return true;
}

static bool compare(struct txn *txn, eh_ref left, eh_ref right, unsigned depth)
{
    struct comparison comparison = {.txn = txn, .depth = depth};
    comparison_add(&comparison, left, right);
    while (comparison.pending.count && !comparison.different && !txn->failure) {
        size_t top = comparison.pending.count - 1;
        struct pairing pairing = comparison.pending.items[top];
        if (kind_rows[kind_of(txn, pairing.left)]->next_pair(&comparison, &pairing))
            comparison.pending.items[top] = pairing;
        else
            comparison.pending.count--;
    }
    array_free(&comparison.pending);
    wordmap_free(&comparison.assumed);
    return !comparison.different && !txn->failure;
}

bool comparison_aside(struct comparison *comparison, eh_ref left, eh_ref right)
{
    if (comparison->depth < ASIDE_DEPTH_MAX)
        return compare(comparison->txn, left, right, comparison->depth + 1);
    txn_damaged(comparison->txn, "keys collide at every level of a deep value", left);
    return false;
}

bool objects_equal(struct txn *txn, eh_ref left, eh_ref right)
{
    return left == right || compare(txn, left, right, 0);
}

eh_status eh_equal(eh_txn *handle, eh_ref left, eh_ref right, bool *equal)
{
    struct txn *txn = enter(handle);
    if (!txn || !expect(txn, left, ANY_KIND, "an object") ||
        !expect(txn, right, ANY_KIND, "an object") || !accept_place(equal))
        return failed();
    *equal = objects_equal(txn, left, right);
    return leave(txn, EH_OK);
}

eh_status eh_hash(eh_txn *handle, eh_ref object, uint64_t *hash)
{
    struct txn *txn = enter(handle);
    if (!txn || !expect(txn, object, ANY_KIND, "an object") || !accept_place(hash))
        return failed();
    *hash = object_hash(txn, object);
    return *hash ? leave(txn, EH_OK) : refuse_unhashable(txn, object);
}
