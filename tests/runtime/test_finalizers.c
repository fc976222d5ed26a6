/* Weak references and finalizers. */
#include "fixture.h"

static int calls;

static void count_call(void *context, eh_txn *within, eh_ref instance)
{
    (void)context, (void)within, (void)instance;
    calls++;
}

static void resurrect(void *context, eh_txn *within, eh_ref instance)
{
    count_call(context, within, instance);
    OK(eh_name_put(within, "risen", instance));
}

static eh_ref file_type(const char *name)
{
    return MADE(eh_type_define(txn, &(eh_type_spec){.name = name, .flags = EH_TYPE_FINALIZER}));
}

/* Stores an instance under "file", in a cycle with itself if asked, and a weak reference to it. */
static eh_ref store_file(bool cyclic)
{
    eh_ref file = MADE(eh_new(txn, file_type("File")));
    OK(eh_attr_put(txn, file, "self", cyclic ? file : EH_NONE));
    OK(eh_attr_put(txn, file, "buffer", EH_LIST(txn, str("unwritten"))));
    OK(eh_name_put(txn, "file", file));
    OK(eh_name_put(txn, "weak", eh_weakref(txn, file)));
    return file;
}

static void start_with(eh_finalizer *finalizer)
{
    calls = 0;
    open_store(EH_CREATE | EH_NO_SYNC);
    if (finalizer)
        OK(eh_set_finalizer(store, "File", finalizer, NULL));
    begin_write();
}

static eh_collection drop(const char *name, bool cyclic)
{
    begin_write();
    OK(eh_name_remove(txn, name));
    if (cyclic)
        return collect(EH_GENERATION_ALL, 0);
    check_store();
    return (eh_collection){0};
}

static bool exists(eh_ref object)
{
    return eh_describe(txn, object, &(eh_object_info){0}) == EH_OK;
}

TEST(a_weak_reference_is_cleared_by_counting_and_by_collection)
{
    start();
    for (int cyclic = 0; cyclic < 2; cyclic++) {
        begin_write();
        eh_ref object = MADE(eh_new(txn, plain_type("Thing")));
        OK(eh_attr_put(txn, object, "self", cyclic ? object : EH_NONE));
        OK(eh_name_put(txn, "object", object));
        OK(eh_name_put(txn, "weak", eh_weakref(txn, object)));
        reopen();
        check_store();
        assert_int_equal(eh_weakref(txn, object), named("weak"));
        assert_int_equal(eh_weakref_get(txn, named("weak")), object);
        drop("object", cyclic);
        assert_int_equal(eh_weakref_get(txn, named("weak")), EH_NONE);
    }
}

TEST(a_weak_reference_may_go_first_or_with_its_instance)
{
    start();
    eh_ref object = MADE(eh_new(txn, plain_type("Thing")));
    OK(eh_name_put(txn, "object", object));
    OK(eh_name_put(txn, "weak", eh_weakref(txn, object)));
    drop("weak", false);
    begin_write();
    OK(eh_attr_put(txn, object, "cycle", EH_LIST(txn, object, eh_weakref(txn, object))));
    assert_int_equal(drop("object", true).collected, 2);
}

static void look_around(void *context, eh_txn *within, eh_ref instance)
{
    count_call(context, within, instance);
    assert_int_equal(eh_weakref_get(within, eh_name_get(within, "weak")), EH_NONE);
    eh_ref buffer = eh_attr_get(within, instance, "buffer");
    assert_string_equal(eh_as_str(within, eh_at(within, buffer, 0), NULL), "unwritten");

    eh_word links;
    OK(eh_next_word(within, instance, &(uint64_t){3}, &links));
    bool cyclic = eh_attr_get(within, instance, "self") == instance;
    assert_int_equal(links.value & 3, cyclic ? 3 : 1);

    FAILS(eh_commit(within), EH_INVALID, "finalizer");
    FAILS(eh_collect(within, 0, 0, NULL, NULL), EH_INVALID, "finalizer");
    FAILS(eh_rollback(within), EH_INVALID, NULL);
    FAILS(eh_close(store), EH_INVALID, "finalizer");
    eh_abort(within);
    OK(eh_savepoint(within));
    OK(eh_clear(within, buffer));
    OK(eh_name_put(within, "closed", EH_LIST(within, eh_str(within, "by the finalizer"))));
    EH_LIST(within, instance, eh_str(within, "only for a moment"));
}

TEST(a_finalizer_runs_after_weak_references_are_cleared_and_sees_all_intact)
{
    start_with(look_around);
    for (int cyclic = 0; cyclic < 2; cyclic++) {
        begin_write();
        eh_ref file = store_file(cyclic);
        assert_int_equal(drop("file", cyclic).finalized, cyclic);
        assert_int_equal(calls, cyclic + 1);
        assert_false(exists(file));
        named("closed");
    }
}

TEST(a_resurrected_instance_is_not_finalized_again_in_any_run)
{
    for (int cyclic = 0; cyclic < 2; cyclic++) {
        start_with(resurrect);
        eh_ref file = store_file(cyclic);
        assert_int_equal(drop("file", cyclic).collected, 0);
        assert_true(calls == 1 && named("risen") == file && describe(file).finalized);
        assert_int_equal(length_of(eh_attr_get(txn, file, "buffer")), 1);
        close_store();

        start_with(resurrect);
        drop("risen", cyclic);
        assert_true(calls == 0 && !exists(file));
        close_store();
    }
}

TEST(a_finalizer_runs_again_if_its_transaction_aborts)
{
    start_with(resurrect);
    eh_ref file = store_file(false);
    begin_write();
    OK(eh_name_remove(txn, "file"));
    OK(eh_sweep(txn));
    eh_abort(txn);
    check_store();
    assert_true(calls == 1 && !describe(file).finalized);
    assert_int_equal(eh_weakref_get(txn, named("weak")), file);
    GIVES_NONE(eh_name_get(txn, "risen"), EH_NOT_FOUND, NULL);
    drop("file", false);
    assert_int_equal(calls, 2);
}

TEST(a_dry_run_calls_no_finalizer)
{
    start_with(count_call);
    store_file(true);
    OK(eh_name_remove(txn, "file"));
    assert_int_equal(collect(EH_GENERATION_ALL, EH_COLLECT_DRY_RUN).finalized, 1);
    assert_int_equal(calls, 0);
}

TEST(without_its_finalizer_an_instance_waits_for_a_process_that_has_it)
{
    for (int cyclic = 0; cyclic < 2; cyclic++) {
        start_with(NULL);
        eh_ref file = store_file(cyclic);
        drop("file", cyclic);
        assert_int_equal(collect(EH_GENERATION_ALL, 0).waiting, 1);
        assert_int_equal(stats().waiting, 1);
        assert_int_equal(eh_at(txn, eh_root_get(txn, EH_ROOT_WAITING), 0), file);
        close_store();

        start_with(look_around);
        reopen();
        check_store();
        assert_true(calls == 1 && stats().waiting == 0 && !exists(file));
        close_store();
    }
}

TEST(all_that_a_waiting_instance_reaches_waits_with_it)
{
    start_with(count_call);
    eh_ref socket = MADE(eh_new(txn, file_type("Socket"))), file = store_file(true);
    OK(eh_attr_put(txn, socket, "both", EH_LIST(txn, socket, file)));
    assert_int_equal(drop("file", true).waiting, 1);
    assert_true(calls == 0 && exists(file));

    eh_collection report = collect(EH_GENERATION_ALL, EH_COLLECT_DISCARD_WAITING);
    assert_true(report.waiting == 0 && report.finalized == 1 && calls == 1);
    assert_false(exists(file) || exists(socket));
}

TEST(a_finalizer_is_inherited_and_can_be_cancelled)
{
    start_with(count_call);
    eh_ref base = file_type("File");
    eh_ref derived =
        MADE(eh_type_define(txn, &(eh_type_spec){.name = "Log", .bases = &base, .base_count = 1}));
    MADE(eh_new(txn, derived));
    OK(eh_cancel_finalizer(txn, eh_new(txn, derived)));
    check_store();
    assert_int_equal(calls, 1);
}

TEST(compaction_keeps_garbage_that_has_yet_to_be_finalized)
{
    start();
    store_file(true);
    OK(eh_name_remove(txn, "file"));
    close_store();
    OK(eh_compact(STORE, NULL));
    start_with(look_around);
    check_store();
    assert_int_equal(stats().waiting, 1);
    assert_int_equal(collect(EH_GENERATION_AUTO, 0).finalized, 1);
}

RUN_TESTS(CASE(a_weak_reference_is_cleared_by_counting_and_by_collection),
          CASE(a_weak_reference_may_go_first_or_with_its_instance),
          CASE(a_finalizer_runs_after_weak_references_are_cleared_and_sees_all_intact),
          CASE(a_resurrected_instance_is_not_finalized_again_in_any_run),
          CASE(a_finalizer_runs_again_if_its_transaction_aborts),
          CASE(a_dry_run_calls_no_finalizer),
          CASE(without_its_finalizer_an_instance_waits_for_a_process_that_has_it),
          CASE(all_that_a_waiting_instance_reaches_waits_with_it),
          CASE(a_finalizer_is_inherited_and_can_be_cancelled),
          CASE(compaction_keeps_garbage_that_has_yet_to_be_finalized))
