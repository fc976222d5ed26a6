/* Generations, thresholds and reports. test_reachability.c has the random graphs. */
#include "children.h"
#include "fixture.h"

/* `size` lists, each of which holds the next and `padding` bytes. */
static eh_ref ring(int size, size_t padding)
{
    eh_ref last = MADE(eh_list(txn, NULL, 0)), at = last;
    for (int i = 1; i < size; i++)
        at = MADE(EH_LIST(txn, at, filled_bytes(padding, i)));
    OK(eh_append(txn, last, at));
    return last;
}

static void leave_ring(int size, size_t padding)
{
    OK(eh_name_put(txn, "ring", ring(size, padding)));
    OK(eh_name_remove(txn, "ring"));
}

static void assert_generations(uint64_t young, uint64_t middle, uint64_t old)
{
    assert_int_equal(stats().generations[0].objects, young);
    assert_int_equal(stats().generations[1].objects, middle);
    assert_int_equal(stats().generations[2].objects, old);
}

TEST(survivors_move_up_one_generation_and_the_report_adds_up)
{
    start();
    OK(eh_name_put(txn, "kept", ring(10, 0)));
    leave_ring(5, 100);
    begin_read();
    uint64_t bytes = stats().live_bytes;
    eh_collection report = collect(0, 0);
    assert_true(report.generation == 0 && report.examined == 15 && report.collected == 5);
    assert_true(report.promoted == 10 && report.objects_freed == 9);
    assert_int_equal(report.bytes_freed, bytes - stats().live_bytes);
    assert_generations(0, 10, 0);
    assert_int_equal(collect(1, 0).promoted, 10);
    assert_generations(0, 0, 10);
    assert_int_equal(collect(2, 0).promoted, 0);
    assert_generations(0, 0, 10);
}

TEST(a_young_collection_leaves_the_old_alone)
{
    start();
    OK(eh_name_put(txn, "old", ring(1000, 0)));
    collect(EH_GENERATION_ALL, 0);
    begin_write();
    OK(eh_append(txn, named("old"), ring(3, 0)));
    OK(eh_name_remove(txn, "old"));
    leave_ring(4, 0);
    eh_collection report = collect(1, 0);
    assert_true(report.examined == 7 && report.collected == 4);
    assert_int_equal(collect(EH_GENERATION_ALL, 0).collected, 1003);
}

TEST(survivors_are_not_rewritten)
{
    start();
    OK(eh_name_put(txn, "kept", ring(50000, 0)));
    commit();
    OK(eh_checkpoint(store));
    assert_int_equal(collect(EH_GENERATION_ALL, 0).promoted, 50000);
    assert_in_range(stats().unapplied_bytes, 1, 500);
}

TEST(an_object_with_very_many_references_is_counted_exactly)
{
    start();
    eh_ref hub = MADE(eh_list(txn, NULL, 0));
    for (int i = 0; i < 1000; i++)
        OK(eh_append(txn, hub, EH_LIST(txn, hub)));
    OK(eh_name_put(txn, "hub", hub));
    assert_int_equal(collect(EH_GENERATION_ALL, 0).collected, 0);
    begin_write();
    OK(eh_name_remove(txn, "hub"));
    assert_int_equal(collect(EH_GENERATION_ALL, 0).collected, 1001);
}

TEST(a_dry_run_reports_the_same_and_changes_nothing)
{
    start();
    leave_ring(20, 50);
    begin_read();
    eh_stats before = stats();
    eh_collection dry = collect(EH_GENERATION_ALL, EH_COLLECT_DRY_RUN);
    assert_int_equal(stats().commit_number, before.commit_number);
    assert_generations(20, 0, 0);
    eh_collection real = collect(EH_GENERATION_ALL, 0);
    assert_true(real.collected == 20 && dry.collected == 20 && dry.bytes_freed == real.bytes_freed);
}

TEST(counts_persist_so_that_garbage_of_the_first_run_goes_in_the_fifth)
{
    for (int run = 1; run <= 5; run++) {
        open_store(EH_CREATE | EH_NO_SYNC);
        begin_write();
        if (run == 1)
            OK(eh_set_threshold(txn, 0, 450));
        assert_int_equal(stats().objects, 100 * (run - 1));
        assert_int_equal(stats().generations[0].count, 100 * (run - 1));
        leave_ring(100, 0);
        close_store();
    }
    start();
    assert_int_equal(stats().objects, 0);
    assert_int_equal(stats().generations[0].threshold, 450);
    assert_int_equal(stats().generations[1].count, 1);
}

TEST(only_the_last_writer_collects_and_only_if_allowed)
{
    eh_store *other, *reader;
    start();
    leave_ring(1000, 0);
    commit();
    OK(eh_open(STORE, 0, &other));
    OK(eh_close(other));
    reopen();
    begin_read();
    assert_int_equal(stats().objects, 1000);

    OK(eh_open(STORE, 0, &other));
    OK(eh_open(STORE, EH_OPEN_READ_ONLY, &reader));
    close_store();
    OK(eh_close(other));
    store = reader;
    begin_read();
    assert_int_equal(stats().objects, 0);
}

TEST(a_threshold_of_zero_is_never_due)
{
    start();
    OK(eh_set_threshold(txn, 0, 0));
    leave_ring(1000, 0);
    assert_int_equal(collect(EH_GENERATION_AUTO, 0).generation, -1);
}

TEST(a_full_collection_waits_until_a_quarter_more_is_promoted)
{
    start();
    OK(eh_name_put(txn, "old", ring(4000, 0)));
    for (int generation = 0; generation < EH_GENERATIONS; generation++)
        OK(eh_set_threshold(txn, generation, 1));
    collect(EH_GENERATION_ALL, 0);
    int promoted = 0, generation = 0;
    for (; generation != EH_GENERATION_ALL && promoted < 2000; promoted += 100) {
        begin_write();
        OK(eh_append(txn, named("old"), ring(100, 0)));
        generation = collect(EH_GENERATION_AUTO, 0).generation;
    }
    assert_in_range(promoted, 1000, 1300);
}

static bool stop_at_once(void *context, const char *stage, uint64_t done, uint64_t total)
{
    (void)stage, (void)done;
    *(uint64_t *)context = total;
    return false;
}

TEST(progress_can_stop_a_collection)
{
    start();
    leave_ring(30, 0);
    begin_write();
    uint64_t total = 0;
    FAILS(eh_collect(txn, 0, 0, &(eh_progress){stop_at_once, &total}, NULL), EH_INTERRUPTED,
          "stopped");
    FAILS(eh_commit(txn), EH_INTERRUPTED, NULL);
    check_store();
    assert_true(total == 30 && stats().objects == 30);
}

TEST(a_reader_in_a_snapshot_is_not_disturbed)
{
    start();
    OK(eh_name_put(txn, "ring", ring(500, 1000)));
    begin_write();
    eh_txn *reader;
    OK(eh_read(store, &reader));
    OK(eh_name_remove(txn, "ring"));
    assert_int_equal(collect(EH_GENERATION_ALL, 0).collected, 500);
    OK(eh_checkpoint(store));
    begin_write();
    OK(eh_name_put(txn, "other", ring(1000, 999)));
    commit();

    txn = reader;
    OK(eh_check(txn, NULL, NULL, NULL));
    eh_ref at = eh_at(txn, named("ring"), 0);
    for (int i = 499; i > 0; i--, at = eh_at(txn, at, 0))
        assert_true(is_filled(eh_as_bytes(txn, eh_at(txn, at, 1), NULL), 1000, i));
}

/* Odd runs leave their ring under a name until the next, so that it is promoted before it dies. */
static void leave_ten_megabytes(int run)
{
    int size = run % 4 < 2 ? 5000 : 10;
    open_store(EH_CREATE | EH_NO_SYNC);
    begin_write();
    if (run % 2)
        OK(eh_name_put(txn, "previous", ring(size, 10000000 / (size_t)(size - 1))));
    else
        leave_ring(size, 10000000 / (size_t)(size - 1));
    close_store();
}

TEST(two_hundred_runs_that_leave_cycles_keep_the_files_level)
{
    uint64_t early = 0, late = 0;
    for (int run = 0; run < 200; run++) {
        join(spawn(leave_ten_megabytes, run));
        uint64_t size =
            file_size(STORE "/heap") + file_size(STORE "/log") + file_size(STORE "/index");
        uint64_t *peak = run < 60 ? &early : &late;
        *peak = size > *peak ? size : *peak;
    }
    assert_in_range(late, 10000000, early + early / 20);
    assert_in_range(late, 10000000, 80000000);
    start();
    check_store();
}

RUN_TESTS(CASE(survivors_move_up_one_generation_and_the_report_adds_up),
          CASE(a_young_collection_leaves_the_old_alone), CASE(survivors_are_not_rewritten),
          CASE(an_object_with_very_many_references_is_counted_exactly),
          CASE(a_dry_run_reports_the_same_and_changes_nothing),
          CASE(counts_persist_so_that_garbage_of_the_first_run_goes_in_the_fifth),
          CASE(only_the_last_writer_collects_and_only_if_allowed),
          CASE(a_threshold_of_zero_is_never_due),
          CASE(a_full_collection_waits_until_a_quarter_more_is_promoted),
          CASE(progress_can_stop_a_collection), CASE(a_reader_in_a_snapshot_is_not_disturbed),
          CASE(two_hundred_runs_that_leave_cycles_keep_the_files_level))
