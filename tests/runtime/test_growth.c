/* The collection that a writer makes, before it begins, once the heap has doubled. */
#include "children.h"
#include "fixture.h"

#define MIB (UINT64_C(1) << 20)
#define FLAGS (EH_CREATE | EH_NO_SYNC)

/* Puts so many MiB under a name, in a list that holds itself if asked, and commits. */
static void put(const char *name, size_t size, bool cyclic)
{
    begin_write();
    eh_ref list = MADE(EH_LIST(txn, filled_bytes(size * MIB, 1)));
    if (cyclic)
        OK(eh_append(txn, list, list));
    OK(eh_name_put(txn, name, list));
    commit();
}

static void drop(const char *name)
{
    begin_write();
    OK(eh_name_remove(txn, name));
    commit();
}

static void litter(size_t size)
{
    begin_write();
    eh_ref list = MADE(EH_LIST(txn, filled_bytes(size * MIB, 1)));
    OK(eh_append(txn, list, list));
    OK(eh_name_put(txn, "litter", list));
    OK(eh_name_remove(txn, "litter"));
    commit();
}

static uint64_t live(void)
{
    begin_read();
    return stats().live_bytes / MIB;
}

/* Whether beginning a write, which is then aborted, makes a commit. */
static bool collects(void)
{
    begin_read();
    uint64_t before = eh_commit_number(txn);
    begin_write();
    eh_abort(txn);
    txn = NULL;
    begin_read();
    return eh_commit_number(txn) > before;
}

TEST(it_waits_for_32_mib_and_outlasts_an_abort_of_the_write)
{
    open_store(FLAGS);
    litter(31);
    assert_false(collects());
    litter(1);
    assert_int_equal(live(), 32);
    assert_true(collects());
    assert_int_equal(live(), 0);
    assert_false(collects());
    check_store();
}

TEST(it_waits_for_the_heap_to_double)
{
    open_store(FLAGS);
    put("kept", 40, true);
    assert_true(collects());
    litter(39);
    assert_false(collects());
    litter(2);
    OK(eh_write_within(store, 0, &txn));
    assert_int_equal(stats().live_bytes / MIB, 40);
}

TEST(growth_counts_from_the_lowest_point)
{
    open_store(FLAGS);
    put("large", 60, false);
    assert_true(collects());
    drop("large");
    close_store();
    open_store(FLAGS);
    litter(33);
    assert_true(collects());
}

TEST(young_collections_do_not_put_it_off)
{
    open_store(FLAGS);
    for (int generation = 0; generation < EH_GENERATION_ALL; generation++) {
        for (int i = 0; i < 50; i++) {
            put("graph", 1, true);
            begin_write();
            OK(eh_collect(txn, generation, 0, NULL, NULL));
            assert_in_range(live(), 1, 36);
        }
    }
}

TEST(nor_do_they_when_the_objects_are_small)
{
    open_store(FLAGS);
    for (int i = 0; i < 50; i++) {
        begin_write();
        eh_ref all = MADE(eh_list(txn, NULL, 0));
        for (int count = 0; count < 15000; count++)
            OK(eh_append(txn, all, EH_LIST(txn, all)));
        OK(eh_name_put(txn, "graph", all));
        OK(eh_collect(txn, 0, 0, NULL, NULL));
        assert_in_range(live(), 1, 36);
    }
}

TEST(a_flag_or_any_threshold_of_zero_prevents_it)
{
    start();
    litter(33);
    assert_false(collects());
    for (int zero = 0; zero <= EH_GENERATIONS; zero++) {
        begin_write();
        for (int generation = 0; generation < EH_GENERATIONS; generation++)
            OK(eh_set_threshold(txn, generation, generation == zero ? 0 : 1000000));
        commit();
        eh_store *first = store;
        OK(eh_open(STORE, EH_NO_SYNC, &store));
        assert_int_equal(collects(), zero == EH_GENERATIONS);
        close_store();
        store = first;
    }
}

enum { READY, GO, FINALIZED };

static void finalize_file(void *failing, eh_txn *within, eh_ref instance)
{
    (void)instance;
    ++*shared(FINALIZED);
    if (failing && *(bool *)failing)
        eh_name_remove(within, "not there");
}

static void litter_with_file(size_t size)
{
    begin_write();
    eh_ref type = eh_type_define(txn, &(eh_type_spec){.name = "File", .flags = EH_TYPE_FINALIZER});
    eh_ref file = MADE(eh_new(txn, type));
    OK(eh_attr_put(txn, file, "self", file));
    OK(eh_attr_put(txn, file, "buffer", filled_bytes(size * MIB, 1)));
    OK(eh_name_put(txn, "file", file));
    OK(eh_name_remove(txn, "file"));
    commit();
}

TEST(a_failure_is_silent_and_is_not_repeated_until_the_heap_has_grown)
{
    static bool failing = true;
    open_store(FLAGS | EH_STRICT);
    OK(eh_set_finalizer(store, "File", finalize_file, &failing));
    litter_with_file(33);
    FAILS(eh_write(store, NULL), EH_INVALID, "NULL");
    OK(eh_write(store, &txn));
    assert_int_equal(*shared(FINALIZED), 1);
    FAILS(eh_last_status(), EH_INVALID, "NULL");

    failing = false;
    litter(31);
    assert_false(collects());
    assert_int_equal(live(), 64);
    litter(2);
    assert_true(collects());
    assert_int_equal(*shared(FINALIZED), 2);
    litter(33);
    assert_true(collects());
    check_store();
}

static void write_once(int number)
{
    ++*shared(READY);
    await(GO, 1);
    begin_write();
    REQUIRE(stats().live_bytes < MIB);
    OK(eh_name_put(txn, "last", num(number)));
    commit();
}

TEST(of_several_processes_one_collects)
{
    open_store(FLAGS);
    OK(eh_set_finalizer(store, "File", finalize_file, NULL));
    litter_with_file(33);
    pid_t children[4];
    for (int i = 0; i < 4; i++)
        children[i] = spawn(write_once, i);
    await(READY, 4);
    *shared(GO) = 1;
    for (int i = 0; i < 4; i++)
        join(children[i]);
    check_store();
    assert_int_equal(eh_commit_number(txn), 1 + 1 + 4);
    assert_int_equal(*shared(FINALIZED), 1);
}

static bool want_nothing(void *context, eh_handle handle)
{
    (void)context, (void)handle;
    return false;
}

TEST(a_binding_asks_for_it)
{
    open_store(FLAGS);
    OK(eh_keep_if(store, want_nothing, NULL));
    litter(31);
    assert_int_equal(collect(EH_GENERATION_ALL, EH_COLLECT_IF_GROWN).generation, -1);
    litter(2);
    assert_false(collects());
    assert_int_equal(collect(EH_GENERATION_ALL, EH_COLLECT_IF_GROWN | EH_COLLECT_DRY_RUN).collected,
                     2);
    assert_int_equal(collect(EH_GENERATION_ALL, EH_COLLECT_IF_GROWN).collected, 2);
    assert_int_equal(live(), 0);
    FAILS(eh_collect(txn, EH_GENERATION_ALL, EH_COLLECT_IF_GROWN, NULL, NULL), EH_READ_ONLY, NULL);
    begin_write();
    FAILS(eh_collect(txn, 0, EH_COLLECT_IF_GROWN, NULL, NULL), EH_INVALID, "EH_GENERATION_ALL");
}

RUN_TESTS(CASE(it_waits_for_32_mib_and_outlasts_an_abort_of_the_write),
          CASE(it_waits_for_the_heap_to_double), CASE(growth_counts_from_the_lowest_point),
          CASE(young_collections_do_not_put_it_off), CASE(nor_do_they_when_the_objects_are_small),
          CASE(a_flag_or_any_threshold_of_zero_prevents_it),
          CASE(a_failure_is_silent_and_is_not_repeated_until_the_heap_has_grown),
          CASE(of_several_processes_one_collects), CASE(a_binding_asks_for_it))
