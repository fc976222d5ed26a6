/* Sets and frozensets. Unlike Python's, they keep their members in insertion order. */
#include "runtime/containers/dict.h"
#include "runtime/objects/api_call.h"
#include "runtime/objects/object.h"

static uint64_t compute_hash(struct txn *txn, eh_ref frozenset, bool *atomic)
{
    struct table table;
    table_open(txn, frozenset, EH_KIND_FROZENSET, &table);
    uint64_t cursor = 0, sum = 0;
    *atomic = true;
    for (struct entry entry; table_next(txn, &table, &cursor, &entry);) {
        sum += entry.hash;
        *atomic = *atomic && !may_be_in_cycle(txn, entry.key);
    }
    return frozenset_hash_of_sum(txn->secret, sum);
}

static eh_ref set_new(struct txn *txn, eh_kind kind, const eh_ref *items, size_t count)
{
    uint64_t *words;
    eh_ref set = object_make(txn, kind, kind_rows[kind]->basicsize, &words);
    if (!set)
        return 0;
    words[OB_SIZE / WORD] = words[OB_STORAGE / WORD] = 0;

    struct table table;
    struct probe probe;
    table_open(txn, set, kind, &table);
    if (count)
        table_reserve(txn, &table, count);
    for (size_t i = 0; i < count && probe_for(txn, items[i], &probe); i++)
        table_put(txn, &table, &probe, items[i]);

    bool atomic = false;
    if (kind == EH_KIND_FROZENSET)
        words[FROZENSET_HASH / WORD] = compute_hash(txn, set, &atomic);
    if (!atomic && txn->writable)
        object_track(txn, set, 0);
    return set;
}

static uint64_t frozenset_hash(struct txn *txn, eh_ref frozenset)
{
    return word_read(txn, frozenset + FROZENSET_HASH);
}

static const char *frozenset_verify(struct txn *txn, eh_ref frozenset)
{
    const char *problem = table_verify(txn, frozenset);
    if (problem)
        return problem;
    bool atomic;
    if (size_of(txn, frozenset) == 0)
        return "a frozenset duplicates the empty one";
    if (compute_hash(txn, frozenset, &atomic) != frozenset_hash(txn, frozenset))
        return "a frozenset does not match its hash";
    return atomic || is_tracked(txn, frozenset)
               ? NULL
               : "a frozenset that could be in a cycle is not tracked";
}

const struct kind_row set_row = {TABLE_ROW, .name = "set", .basicsize = OB_STORAGE + WORD,
                                 .family = EH_KIND_SET, .verify = table_verify};
const struct kind_row frozenset_row = {TABLE_ROW,
                                       .name = "frozenset",
                                       .basicsize = FROZENSET_HASH + WORD,
                                       .family = EH_KIND_SET,
                                       .hash = frozenset_hash,
                                       .verify = frozenset_verify};

static bool accept_members(struct txn *txn, const eh_ref *items, size_t count)
{
    return txn && accept_length(count) && accept_all(txn, items, count) &&
           accept_keys(txn, items, count, 1);
}

eh_ref eh_set(eh_txn *handle, const eh_ref *items, size_t count)
{
    struct txn *txn = enter_to_build(handle);
    if (!accept_members(txn, items, count))
        return 0;
    return leave_with(txn, set_new(txn, EH_KIND_SET, items, count));
}

eh_ref eh_frozenset(eh_txn *handle, const eh_ref *items, size_t count)
{
    struct txn *txn = enter(handle);
    if (!accept_members(txn, items, count))
        return 0;
    return count ? leave_with(txn, set_new(txn, EH_KIND_FROZENSET, items, count)) : EMPTY_FROZENSET;
}

eh_status eh_add(eh_txn *handle, eh_ref set, eh_ref member)
{
    struct txn *txn = enter_to_build(handle);
    struct probe probe;
    if (!txn || !expect_to_change(txn, set, KIND(SET), "a set") || !accept_object(txn, member) ||
        !probe_for(txn, member, &probe))
        return failed_change(handle);
    if (table_get(txn, set, EH_KIND_SET, &probe))
        return leave(txn, EH_OK);
    if (!accept_length(size_of(txn, set) + 1))
        return failed_change(handle);
    struct table table;
    table_open(txn, set, EH_KIND_SET, &table);
    table_put(txn, &table, &probe, member);
    return leave_changed(txn, EH_OK);
}
