/* `store` and `txn` are the source until cross() makes them the destination. */
#include "children.h"
#include "fixture.h"

#include <math.h>

static eh_store *source;
static eh_txn *from;

static int tear_down(void **state)
{
    eh_close(source);
    source = NULL;
    return fixture_tear_down(state);
}

#undef CASE
#define CASE(name) cmocka_unit_test_setup_teardown(name, fixture_set_up, tear_down)

static void cross_to(const char *path, unsigned flags)
{
    begin_read();
    source = store;
    from = txn;
    OK(eh_open(path, EH_CREATE | EH_NO_SYNC | EH_NO_AUTO_COLLECT | flags, &store));
    OK(eh_write(store, &txn));
}

/* Commits `root`, goes on reading it in `from`, and begins to write another store. */
static eh_ref cross(eh_ref root)
{
    OK(eh_name_put(txn, "root", root));
    cross_to("other.heap", 0);
    return root;
}

/* Copies, commits and checks. */
static eh_ref copied(eh_ref root)
{
    begin_write();
    eh_ref copy = MADE(eh_deep_copy(from, root, txn));
    OK(eh_name_put(txn, "copy", copy));
    check_store();
    return copy;
}

static eh_ref at(eh_ref sequence, int64_t index)
{
    return MADE(eh_at(txn, sequence, index));
}

#define DEFINE(...) MADE(eh_type_define(txn, &(eh_type_spec){__VA_ARGS__}))
#define NAMES(...) ((const char *const[]){__VA_ARGS__, NULL})

/* ---- Holding a copy to its original, one object for one ---- */

enum { PAIRS_MAX = 4096 };

static struct {
    eh_ref original, copy;
} pairs[PAIRS_MAX];
static size_t pair_count;

static eh_ref partner(eh_ref original)
{
    for (size_t i = 0; i < pair_count; i++)
        if (pairs[i].original == original)
            return pairs[i].copy;
    return 0;
}

static void pair(eh_ref original, eh_ref copy)
{
    eh_kind kind = eh_kind_of(from, original);
    REQUIRE(kind && kind == eh_kind_of(txn, copy));
    if (kind < EH_KIND_TUPLE) {
        char lines[2][200] = {"", ""};
        for (int side = 0; side < 2; side++) {
            FILE *out = fmemopen(lines[side], sizeof lines[side], "w");
            OK(eh_print(side ? txn : from, side ? copy : original, out));
            fclose(out);
        }
        assert_string_equal(lines[0], lines[1]);
    } else if (partner(original)) {
        assert_int_equal(partner(original), copy);
    } else {
        for (size_t i = 0; i < pair_count; i++)
            assert_int_not_equal(pairs[i].copy, copy);
        REQUIRE(pair_count < PAIRS_MAX);
        pairs[pair_count].original = original;
        pairs[pair_count++].copy = copy;
    }
}

static void pair_entries(eh_ref original, eh_ref copy, __typeof__(eh_next) *next, bool hashed)
{
    uint64_t cursors[2] = {0, 0};
    eh_ref keys[2], values[2];
    while (next(from, original, &cursors[0], &keys[0], &values[0]) == EH_OK) {
        OK(next(txn, copy, &cursors[1], &keys[1], &values[1]));
        pair(keys[0], keys[1]);
        pair(values[0], values[1]);
        if (hashed)
            assert_int_equal(eh_get(txn, copy, keys[1]), values[1]);
    }
    FAILS(next(txn, copy, &cursors[1], NULL, NULL), EH_END, NULL);
}

static void pair_types(eh_ref original, eh_ref copy)
{
    eh_type_info old, new;
    OK(eh_type_describe(from, original, &old));
    OK(eh_type_describe(txn, copy, &new));
    assert_string_equal(old.name, new.name);
    REQUIRE(old.flags == new.flags &&old.data_size == new.data_size &&old.item_size ==
            new.item_size);
    pair_entries(old.bases, new.bases, eh_next, false);
    pair_entries(old.slots, new.slots, eh_next, false);
    pair_entries(original, copy, eh_next_attr, false);
}

static void pair_instances(eh_ref original, eh_ref copy)
{
    pair(eh_type_of(from, original), eh_type_of(txn, copy));
    pair_entries(original, copy, eh_next_attr, false);
    if (eh_at(from, original, 0))
        pair_entries(original, copy, eh_next, false);
    eh_ref dict = eh_attr_dict(from, original); /* a reader makes none */
    if (dict)
        pair(dict, eh_attr_dict(txn, copy));
    size_t size = 0;
    for (char old, new; eh_data_read(from, original, size, &old, 1) == EH_OK; size++)
        REQUIRE(eh_data_read(txn, copy, size, &new, 1) == EH_OK && old == new);
    FAILS(eh_data_read(txn, copy, size, &(char){0}, 1), EH_RANGE, NULL);
}

static void require_alike(eh_ref original, eh_ref copy, bool same_store)
{
    pair_count = 0;
    pair(original, copy);
    for (size_t i = 0; i < pair_count; i++) {
        eh_ref old = pairs[i].original, new = pairs[i].copy;
        eh_kind kind = eh_kind_of(from, old);
        if (same_store && kind != EH_KIND_WEAKREF && !describe(new).immortal)
            REQUIRE((old == new) == (kind == EH_KIND_TYPE));
        if (kind == EH_KIND_TYPE && !same_store)
            pair_types(old, new);
        else if (kind == EH_KIND_INSTANCE)
            pair_instances(old, new);
        else if (kind <= EH_KIND_FROZENSET)
            pair_entries(old, new, eh_next, kind >= EH_KIND_DICT);
    }
    for (size_t i = 0; i < pair_count; i++) {
        if (eh_kind_of(from, pairs[i].original) != EH_KIND_WEAKREF)
            continue;
        eh_ref target = eh_weakref_get(from, pairs[i].original);
        eh_ref otherwise = same_store ? target : EH_NONE;
        assert_int_equal(eh_weakref_get(txn, pairs[i].copy),
                         partner(target) ? partner(target) : otherwise);
    }
}

/* ---- Random graphs ---- */

enum { NODES = 80, TYPES = 6 };

static uint64_t seed;
static eh_ref nodes[NODES], types[TYPES];
static size_t node_count;

static size_t below(size_t limit)
{
    return random_below(&seed, limit);
}

static eh_ref any_node(void)
{
    return node_count ? nodes[below(node_count)] : EH_NONE;
}

static eh_ref any_key(void)
{
    eh_ref key = any_node();
    return eh_hash(txn, key, &(uint64_t){0}) == EH_OK ? key : num((int64_t)below(1000));
}

static eh_ref random_node(void)
{
    uint64_t bits[2] = {random_next(&seed), random_next(&seed)};
    char text[24];
    snprintf(text, sizeof text, "é%zu", below(20));
    eh_ref node = any_node();
    switch (below(16)) {
    case 0:
        return eh_bigint(txn, below(2), bits, below(17));
    case 1:
        return below(2) ? eh_float(txn, (double)bits[0] / 7) : eh_complex(txn, 1, (double)bits[0]);
    case 2:
        return below(2) ? str(text) : eh_bytes(txn, bits, below(17));
    case 3:
        return eh_tuple(txn, EH_REFS(node, any_node(), any_node()), below(4));
    case 4:
        return eh_frozenset(txn, EH_REFS(any_key(), any_key(), any_key()), below(4));
    case 5:
        return EH_TUPLE(txn, types[0], any_key(), node);
    case 6:
        return eh_list(txn, NULL, 0);
    case 7:
        return eh_set(txn, NULL, 0);
    case 8:
        return eh_dict(txn, EH_REFS(str("left"), node, str(text), any_node()), below(3));
    case 9:
        return eh_weakref(txn, eh_kind_of(txn, node) == EH_KIND_INSTANCE ? node : EH_NONE);
    case 10:
        return eh_attr_dict(txn, node) ? eh_attr_dict(txn, node) : eh_type_of(txn, node);
    case 11:
        return eh_new_var(txn, types[4 + below(2)], below(4));
    default:
        return eh_new(txn, types[1 + below(3)]);
    }
}

/* Each call is tried on every kind, and refused by most. */
static void random_change(eh_ref node)
{
    static const char *const names[] = {"left", "right", "up", "down", "x"};
    uint64_t bits = random_next(&seed);
    eh_append(txn, node, any_node());
    eh_put_at(txn, node, (int64_t)below(3), any_node());
    eh_put(txn, node, any_key(), any_node());
    eh_add(txn, node, any_key());
    eh_remove(txn, node, any_key());
    eh_attr_put(txn, node, names[below(5)], any_node());
    eh_attr_remove(txn, node, names[below(5)]);
    eh_data_write(txn, node, below(8), &bits, 3);
}

static eh_ref random_graph(void)
{
    types[0] = DEFINE(.name = "Alias", .flags = EH_TYPE_ALIAS);
    types[1] = DEFINE(.name = "Plain");
    types[2] = DEFINE(.name = "Slots", .slots = NAMES("left", "up"), .flags = EH_TYPE_NO_DICT);
    types[3] = DEFINE(.name = "Both", .bases = types + 1, .base_count = 2, .data_size = 11);
    types[4] = DEFINE(.name = "Row", .bases = types + 3, .base_count = 1, .item_size = 3);
    types[5] = DEFINE(.name = "Refs", .slots = NAMES("x"), .flags = EH_TYPE_REF_ITEMS);
    for (node_count = 0; node_count < NODES; node_count++)
        nodes[node_count] = MADE(random_node());
    for (size_t changes = below(4 * (size_t)NODES); changes; changes--)
        random_change(any_node());
    OK(eh_name_put(txn, "all", eh_list(txn, nodes, NODES)));
    return MADE(EH_TUPLE(txn, any_node(), any_node(), any_node(), any_node(), any_node()));
}

TEST(random_graphs_are_copied_object_for_object)
{
    for (long round = 0; round < setting("EVERHEAP_GRAPHS", 100); round++) {
        seed = (uint64_t)round + 1;
        start();
        eh_ref root = random_graph();
        OK(eh_name_put(txn, "twin", eh_deep_copy(txn, root, txn)));
        OK(eh_name_put(txn, "root", root));
        check_store();
        from = txn;
        require_alike(root, named("twin"), true);

        cross_to("other.heap", 0);
        require_alike(root, copied(root), false);
        begin_write();
        OK(eh_name_remove(txn, "copy"));
        collect(EH_GENERATION_ALL, 0);
        close_store();
        OK(eh_close(source));
        remove_tree(STORE);
        remove_tree("other.heap");
    }
}

/* ---- Particular shapes ---- */

TEST(values_are_copied_and_the_last_error_is_kept)
{
    start();
    eh_ref blob =
        MADE(eh_new_var(txn, DEFINE(.name = "Blob", .data_size = 5, .item_size = 3), 5000));
    for (size_t i = 0; i < 15005; i += 7)
        OK(eh_data_write(txn, blob, i, &i, 1));
    OK(eh_attr_put_n(txn, blob, "a\0b", 3, EH_TRUE));
    eh_ref root = cross(EH_LIST(txn, blob, num(INT64_MIN), eh_float(txn, -0.0),
                                EH_SET(txn, eh_float(txn, NAN), eh_float(txn, NAN)),
                                eh_str_n(txn, "\0\xed\xa0\x80", 4), eh_type_of(txn, EH_NONE)));
    GIVES_NONE(eh_name_get(txn, "absent"), EH_NOT_FOUND, "absent");
    eh_ref copy = copied(root);
    FAILS(eh_last_status(), EH_NOT_FOUND, "absent");
    require_alike(root, copy, false);
    assert_int_equal(copied(EH_NONE), EH_NONE);
    assert_int_equal(copied(num(1000)), num(1000));
    eh_ref scratch = EH_TUPLE(from, eh_str(from, "made in a reader"), root);
    require_alike(scratch, copied(scratch), false);
}

TEST(cycles_may_pass_through_keys)
{
    start();
    eh_ref thing = eh_new(txn, plain_type("Thing")), dict = eh_dict(txn, NULL, 0);
    eh_ref alias = EH_TUPLE(txn, DEFINE(.name = "Alias", .flags = EH_TYPE_ALIAS), num(7), dict);
    eh_ref key = eh_frozenset(txn, EH_REFS(EH_TUPLE(txn, thing, eh_weakref(txn, thing)), alias), 2);
    OK(eh_put(txn, dict, key, key));
    OK(eh_put(txn, dict, alias, thing));
    OK(eh_attr_put(txn, thing, "key", key));
    eh_ref copy = copied(cross(key));
    require_alike(key, copy, false);
    assert_int_equal(eh_get(txn, partner(dict), eh_float(txn, 7)), partner(thing));
}

TEST(a_dict_stays_its_instances_whichever_is_met_first)
{
    start();
    eh_ref thing = eh_new(txn, DEFINE(.name = "Thing", .slots = NAMES("slot")));
    eh_ref dict = eh_attr_dict(txn, thing);
    OK(eh_attr_put(txn, thing, "slot", num(1)));
    OK(eh_put_str(txn, dict, "slot", num(2)));
    OK(eh_put(txn, dict, num(3), num(4)));
    eh_ref root = cross(EH_TUPLE(txn, EH_LIST(txn, dict, thing), EH_LIST(txn, thing, dict)));
    for (int first = 0; first < 2; first++) {
        eh_ref both = eh_at(from, root, first), copy = copied(both);
        require_alike(both, copy, false);
        assert_int_equal(eh_attr_dict(txn, at(copy, !first)), at(copy, first));
    }
}

TEST(records_share_their_keys)
{
    start();
    eh_ref list = eh_list(txn, NULL, 0), type = plain_type("Thing");
    for (int i = 0; i < 100; i++) {
        eh_ref thing = eh_new(txn, type);
        OK(eh_attr_put(txn, thing, "first", list));
        OK(eh_attr_put(txn, thing, "second", eh_list(txn, NULL, 0)));
        OK(eh_append(txn, list, EH_DICT(txn, str("thing"), thing, str("number"), num(i))));
    }
    copied(cross(list));
    eh_stats original;
    OK(eh_stat(from, &original));
    assert_int_equal(stats().objects, original.objects);
    assert_true(stats().live_bytes <= original.live_bytes);
}

static void long_chains(void)
{
    enum { LINKS = 300000 };
    start();
    eh_ref end = eh_list(txn, NULL, 0), chain = end, doubled = end;
    for (int i = 0; i < LINKS; i++)
        chain = i < LINKS / 3 ? EH_LIST(txn, chain) : EH_TUPLE(txn, chain);
    for (int i = 0; i < 100; i++)
        doubled = EH_TUPLE(txn, doubled, doubled);
    OK(eh_append(txn, end, chain));
    eh_ref copy = copied(cross(EH_TUPLE(txn, chain, doubled)));
    int links = 0;
    for (eh_ref link = at(at(copy, 0), 0); link != at(copy, 0); link = at(link, 0))
        links++;
    REQUIRE(links == LINKS && stats().objects == LINKS + 102);
    close_store();
    OK(eh_close(source));
}

TEST(depth_needs_no_stack_and_sharing_no_time)
{
    on_small_stack(long_chains);
}

/* ---- Types ---- */

TEST(a_type_that_is_there_keeps_its_attributes)
{
    start();
    eh_ref base = plain_type("Base"), type = DEFINE(.name = "New", .bases = &base, .base_count = 1);
    OK(eh_attr_put(txn, base, "origin", eh_new(txn, plain_type("Unreached"))));
    OK(eh_attr_put(txn, type, "sample", eh_new(txn, type)));
    eh_ref thing = cross(eh_new(txn, type)), theirs = plain_type("Base");
    OK(eh_attr_put(txn, theirs, "origin", num(2)));
    eh_ref copy = copied(thing);
    assert_int_equal(eh_type_of(txn, copy), eh_type_find(txn, "New"));
    assert_int_equal(eh_type_of(txn, eh_attr_get(txn, copy, "sample")), eh_type_of(txn, copy));
    assert_int_equal(eh_attr_get(txn, copy, "origin"), num(2));
    GIVES_NONE(eh_type_find(txn, "Unreached"), EH_NOT_FOUND, "Unreached");
}

TEST(a_forgotten_type_stays_apart_and_takes_no_name)
{
    start();
    eh_ref old = DEFINE(.name = "Thing", .data_size = 4), lone = plain_type("Lone");
    eh_ref heir = DEFINE(.name = "Heir", .bases = &old, .base_count = 1);
    OK(eh_type_forget(txn, "Thing"));
    OK(eh_type_forget(txn, "Lone"));
    eh_ref root = EH_LIST(txn, eh_new(txn, plain_type("Thing")), eh_new(txn, old),
                          eh_new(txn, heir), eh_new(txn, lone));
    assert_int_equal(eh_type_of(txn, at(eh_deep_copy(txn, root, txn), 1)), old);
    require_alike(root, copied(cross(root)), false);
    eh_ref again = copied(root);
    assert_int_equal(eh_type_of(txn, at(again, 0)), eh_type_find(txn, "Thing"));
    assert_int_equal(eh_type_of(txn, at(again, 2)), eh_type_find(txn, "Heir"));
    assert_int_equal(stats().types, 2);
}

static void count_call(void *context, eh_txn *within, eh_ref instance)
{
    (void)within, (void)instance;
    ++*(int *)context;
}

static void archive(void *context, eh_txn *within, eh_ref instance)
{
    ++*(int *)context;
    OK(eh_name_put(within, "archived", eh_deep_copy(within, instance, within)));
}

TEST(a_copy_is_finalized_unless_its_original_was)
{
    static int calls, archived;
    open_store(EH_CREATE | EH_NO_SYNC);
    OK(eh_set_finalizer(store, "File", archive, &archived));
    begin_write();
    eh_ref type = DEFINE(.name = "File", .flags = EH_TYPE_FINALIZER);
    MADE(eh_new(txn, type));
    begin_write();
    assert_true(archived == 1 && describe(named("archived")).finalized);

    eh_ref root = cross(EH_LIST(txn, named("archived"), eh_new(txn, type)));
    commit();
    OK(eh_set_finalizer(store, "File", count_call, &calls));
    eh_ref copy = copied(root);
    assert_true(describe(at(copy, 0)).finalized && !describe(at(copy, 1)).finalized);
    copied(EH_NONE);
    assert_int_equal(calls, 1);
}

/* ---- One store, or two ---- */

TEST(an_earlier_snapshot_may_be_copied_into_the_present)
{
    start();
    eh_ref stays = eh_new(txn, plain_type("Stays")), goes = eh_new(txn, plain_type("Goes"));
    eh_ref root = EH_LIST(txn, str("some text"), eh_weakref(txn, stays), eh_weakref(txn, goes),
                          eh_new(txn, eh_type_of(txn, goes)));
    OK(eh_name_put(txn, "stays", stays));
    OK(eh_name_put(txn, "goes", EH_TUPLE(txn, goes, root)));
    cross_to(STORE, 0);
    OK(eh_name_remove(txn, "goes"));
    OK(eh_type_forget(txn, "Goes"));
    eh_ref copy = copied(root);
    assert_true(equal(at(copy, 0), str("some text")));
    assert_int_equal(eh_weakref_get(txn, at(copy, 1)), stays);
    assert_int_equal(eh_weakref_get(txn, at(copy, 2)), EH_NONE);
    assert_int_equal(eh_type_of(txn, at(copy, 3)), eh_type_find(txn, "Goes"));
}

TEST(a_copy_of_the_files_is_another_store)
{
    start();
    eh_ref thing = eh_new(txn, plain_type("Thing")), weak = eh_weakref(txn, thing);
    OK(eh_name_put(txn, "both", EH_TUPLE(txn, thing, weak)));
    close_store();
    shell("cp -r " STORE " other.heap");
    open_store(0);
    cross_to("other.heap", 0);
    eh_ref copy = copied(weak);
    assert_int_equal(eh_weakref_get(txn, copy), EH_NONE);
}

/* ---- Failures ---- */

/* The conflict is met after other types and objects have been made. */
static eh_ref cross_to_conflict(unsigned flags)
{
    start();
    eh_ref mortal = eh_new(txn, DEFINE(.name = "File", .flags = EH_TYPE_FINALIZER));
    eh_ref root = EH_LIST(txn, mortal, EH_LIST(txn, eh_new(txn, plain_type("Thing"))));
    OK(eh_name_put(txn, "root", root));
    cross_to("other.heap", flags);
    DEFINE(.name = "Thing", .data_size = 8);
    begin_write();
    return root;
}

TEST(a_conflict_changes_nothing)
{
    eh_ref root = cross_to_conflict(0);
    eh_stats before = stats();
    GIVES_NONE(eh_deep_copy(from, root, txn), EH_TYPE, "its data_size is 8, not 0");
    FAILS(eh_rollback(txn), EH_INVALID, "no savepoint");
    check_store();
    eh_stats after = stats();
    assert_true(after.commit_number == before.commit_number && after.objects == before.objects &&
                after.types == 1 && after.waiting == 0);
}

TEST(a_failure_spoils_a_strict_destination)
{
    eh_ref root = cross_to_conflict(EH_STRICT);
    OK(eh_savepoint(txn));
    GIVES_NONE(eh_deep_copy(from, root, txn), EH_TYPE, "another layout");
    assert_null(strstr(eh_last_message(), "earlier"));
    GIVES_NONE(eh_list(txn, NULL, 0), EH_TYPE, "an earlier change failed");
    OK(eh_rollback(txn));
    GIVES_NONE(eh_deep_copy(from, eh_name_get(from, "absent"), txn), EH_NOT_FOUND, "absent");
    FAILS(eh_commit(txn), EH_NOT_FOUND, "an earlier change failed");
    MADE(eh_name_get(from, "root"));
}

TEST(bad_arguments_are_refused)
{
    start();
    eh_ref record = cross(EH_DICT(txn, str("key"), num(1))), keys;
    OK(eh_next_referent(from, record, &(uint64_t){0}, &keys));
    GIVES_NONE(eh_deep_copy(from, keys, txn), EH_TYPE, "expected a value");
    GIVES_NONE(eh_deep_copy(from, record + 8, txn), EH_INVALID, "no object");
    GIVES_NONE(eh_deep_copy(txn, EH_NONE, from), EH_READ_ONLY, "read transaction");
    GIVES_NONE(eh_deep_copy(from, record, NULL), EH_CLOSED, "ended");
    eh_abort(from);
    GIVES_NONE(eh_deep_copy(from, record, txn), EH_CLOSED, "ended");
    OK(eh_commit(txn));
}

static uint64_t place_of_reference(eh_ref holder, eh_ref target)
{
    eh_word word;
    uint64_t cursor = 0;
    do
        OK(eh_next_word(txn, holder, &cursor, &word));
    while (word.target != target);
    return word.offset;
}

TEST(damage_spoils_only_the_source)
{
    start();
    eh_ref inner = EH_TUPLE(txn, EH_TRUE), outer = EH_TUPLE(txn, inner);
    eh_ref root = EH_LIST(txn, eh_new(txn, plain_type("Thing")), outer);
    OK(eh_name_put(txn, "root", root));
    uint64_t place = place_of_reference(inner, EH_TRUE);
    close_store();
    FILE *heap = fopen(STORE "/heap", "r+");
    REQUIRE(heap && fseek(heap, (long)place, SEEK_SET) == 0 &&
            fwrite(&outer, sizeof outer, 1, heap) == 1 && fclose(heap) == 0);

    open_store(EH_NO_AUTO_COLLECT);
    begin_write();
    GIVES_NONE(eh_deep_copy(txn, root, txn), EH_CORRUPT, "holds itself");
    FAILS(eh_commit(txn), EH_CORRUPT, "holds itself");
    cross_to("other.heap", 0);
    GIVES_NONE(eh_deep_copy(from, root, txn), EH_CORRUPT, "holds itself");
    GIVES_NONE(eh_name_get(from, "root"), EH_CORRUPT, "holds itself");
    check_store();
    assert_int_equal(stats().objects, 0);
}

RUN_TESTS(CASE(random_graphs_are_copied_object_for_object),
          CASE(values_are_copied_and_the_last_error_is_kept), CASE(cycles_may_pass_through_keys),
          CASE(a_dict_stays_its_instances_whichever_is_met_first), CASE(records_share_their_keys),
          CASE(depth_needs_no_stack_and_sharing_no_time),
          CASE(a_type_that_is_there_keeps_its_attributes),
          CASE(a_forgotten_type_stays_apart_and_takes_no_name),
          CASE(a_copy_is_finalized_unless_its_original_was),
          CASE(an_earlier_snapshot_may_be_copied_into_the_present),
          CASE(a_copy_of_the_files_is_another_store), CASE(a_conflict_changes_nothing),
          CASE(a_failure_spoils_a_strict_destination), CASE(bad_arguments_are_refused),
          CASE(damage_spoils_only_the_source))
