/* Copying and compaction. */
#include "children.h"
#include "fixture.h"
#include "killer.h"

#include <sys/stat.h>
#include <unistd.h>

static uint64_t total(const char *path, uint64_t (*measure)(const char *file))
{
    static const char *const files[] = {"heap", "log", "index", "lock"};
    uint64_t sum = 0;
    for (size_t i = 0; i < 4; i++) {
        char file[64];
        snprintf(file, sizeof file, "%s/%s", path, files[i]);
        sum += measure(file);
    }
    return sum;
}

static void switch_to(const char *path)
{
    close_store();
    OK(eh_open(path, EH_CREATE | EH_NO_SYNC, &store));
}

TEST(a_copy_keeps_sharing_cycles_identity_and_weak_references)
{
    start();
    eh_ref type = MADE(eh_type_define(
        txn,
        &(eh_type_spec){.name = "Node", .data_size = 4, .slots = (const char *[]){"slot", NULL}}));
    eh_ref node = MADE(eh_new(txn, type)), dead = MADE(eh_new(txn, type)), text = str("shared");
    OK(eh_data_write(txn, node, 0, "data", 4));
    OK(eh_attr_put(txn, node, "slot", text));
    OK(eh_attr_put(txn, node, "cycle", EH_TUPLE(txn, node, text)));
    OK(eh_attr_put(txn, dead, "cycle", dead));
    OK(eh_name_put(txn, "by node", EH_DICT(txn, EH_TUPLE(txn, node), num(1), node, num(2))));
    OK(eh_name_put(txn, "weak", EH_LIST(txn, eh_weakref(txn, node), eh_weakref(txn, dead))));
    OK(eh_set_threshold(txn, 1, 77));
    begin_read();
    eh_stats before = stats();
    OK(eh_copy(txn, "copy.heap", NULL));

    switch_to("copy.heap");
    check_store();
    assert_int_equal(stats().objects, before.objects - 1);
    assert_int_equal(stats().commit_number, before.commit_number);
    assert_int_equal(stats().generations[1].threshold, 77);
    node = eh_weakref_get(txn, eh_at(txn, named("weak"), 0));
    assert_int_equal(eh_weakref_get(txn, eh_at(txn, named("weak"), 1)), EH_NONE);
    assert_int_equal(eh_type_of(txn, node), eh_type_find(txn, "Node"));
    assert_int_equal(eh_get(txn, named("by node"), EH_TUPLE(txn, node)), num(1));
    assert_int_equal(eh_get(txn, named("by node"), node), num(2));
    assert_true(equal(eh_attr_get(txn, node, "cycle"),
                      EH_TUPLE(txn, node, eh_attr_get(txn, node, "slot"))));
    assert_int_equal(describe(eh_attr_get(txn, node, "slot")).references, 2);
    char data[4];
    OK(eh_data_read(txn, node, 0, data, 4));
    assert_memory_equal(data, "data", 4);
}

TEST(objects_are_laid_out_in_the_order_they_are_read)
{
    start();
    eh_ref list = MADE(eh_list(txn, NULL, 0));
    for (int i = 0; i < 100; i++)
        OK(eh_splice(txn, list, 0, 0, EH_REFS(EH_LIST(txn, eh_float(txn, i))), 1));
    OK(eh_name_put(txn, "list", list));
    close_store();
    OK(eh_compact(STORE, NULL));
    start();
    eh_ref last = named("list");
    for (int i = 0; i < 100; i++) {
        eh_ref item = eh_at(txn, named("list"), i);
        assert_in_range(item, last + 1, eh_at(txn, item, 0) - 1);
        last = eh_at(txn, item, 0);
    }
}

static void fill(int count, int step)
{
    begin_write();
    eh_ref records = MADE(eh_dict(txn, NULL, 0));
    OK(eh_name_put(txn, "records", records));
    for (int i = 0; i < count; i += step) {
        char name[32];
        snprintf(name, sizeof name, "record %d", i);
        eh_ref record =
            MADE(EH_DICT(txn, str("name"), str(name), str("data"), filled_bytes(300, i)));
        OK(eh_put_str(txn, records, name, record));
        OK(eh_name_put(txn, name, record));
    }
}

TEST(after_deleting_most_a_compacted_store_is_as_small_as_a_fresh_one)
{
    enum { COUNT = 100000 };
    start();
    fill(COUNT, 1);
    reopen();
    begin_write();
    for (int i = 0; i < COUNT; i++) {
        char name[32];
        snprintf(name, sizeof name, "record %d", i);
        if (i % 20) {
            OK(eh_remove(txn, named("records"), str(name)));
            OK(eh_name_remove(txn, name));
        }
    }
    switch_to("fresh.heap");
    fill(COUNT, 20);
    close_store();
    assert_true(total(STORE, disk_use) > 10 * total("fresh.heap", disk_use));

    OK(eh_compact(STORE, NULL));
    assert_in_range(total(STORE, disk_use), 1, total("fresh.heap", disk_use) * 6 / 5);
    assert_in_range(total(STORE, file_size), 1, total("fresh.heap", file_size) * 6 / 5);
    start();
    check_store();
    assert_int_equal(stats().names, COUNT / 20 + 1);
}

TEST(compaction_is_refused_while_anyone_is_attached)
{
    start();
    close_store();
    open_store(EH_OPEN_READ_ONLY);
    FAILS(eh_compact(STORE, NULL), EH_BUSY, "attached");
    check_store();
    FAILS(eh_compact("absent.heap", NULL), EH_NOT_FOUND, NULL);
}

static bool try_opening(void *context, const char *stage, uint64_t done, uint64_t total)
{
    (void)stage, (void)done, (void)total;
    eh_store *intruder;
    FAILS(eh_open(context, EH_CREATE, &intruder), EH_BUSY, "being compacted");
    return false;
}

TEST(work_that_is_stopped_leaves_nothing_and_kept_others_out)
{
    start();
    fill(10, 1);
    begin_read();
    FAILS(eh_copy(txn, "copy.heap", &(eh_progress){try_opening, "copy.heap"}), EH_INTERRUPTED,
          NULL);
    assert_int_equal(access("copy.heap", F_OK), -1);
    named("records");
    close_store();
    FAILS(eh_compact(STORE, &(eh_progress){try_opening, STORE}), EH_INTERRUPTED, NULL);
    assert_int_equal(access(STORE "/next", F_OK), -1);
    start();
    check_store();
}

TEST(a_copy_overwrites_nothing)
{
    start();
    begin_read();
    fclose(fopen("file", "w"));
    FAILS(eh_copy(txn, "file", NULL), EH_EXISTS, "'file'");
    FAILS(eh_copy(txn, STORE, NULL), EH_EXISTS, NULL);
    FAILS(eh_copy(txn, ".", NULL), EH_EXISTS, NULL);
    FAILS(eh_copy(txn, "no/such/parent", NULL), EH_IO, "No such file");
    assert_int_equal(mkdir("empty", 0777), 0);
    OK(eh_copy(txn, "empty", NULL));
}

static void compact_until(int event)
{
    die_at_disk_event(event);
    OK(eh_compact(STORE, NULL));
}

TEST(a_kill_at_any_step_of_compaction_loses_nothing)
{
    start();
    fill(50, 1);
    close_store();
    int event = 0;
    for (; was_killed(spawn(compact_until, event)); event++) {
        for (int writable = 0; writable < 2; writable++) {
            open_store(writable ? EH_NO_SYNC : EH_OPEN_READ_ONLY);
            check_store();
            assert_int_equal(length_of(named("records")), 50);
            close_store();
        }
        assert_int_equal(access(STORE "/next", F_OK), -1);
    }
    assert_in_range(event, 20, 200);
}

static void count_up(int unused)
{
    (void)unused;
    for (int64_t count = 1;; *shared(0) = count++) {
        begin_write();
        OK(eh_name_put(txn, "count", num(count)));
        OK(eh_name_put(txn, "data", EH_LIST(txn, num(count), filled_bytes(50000, (int)count))));
        commit();
    }
}

TEST(a_copy_under_a_busy_writer_is_of_one_instant)
{
    start();
    commit();
    spawn(count_up, 0);
    for (int round = 1; round <= 5; round++) {
        await(0, 100 * round);
        char path[16];
        snprintf(path, sizeof path, "copy%d", round);
        begin_read();
        int64_t count = int_of(named("count"));
        await(0, count + 50);
        OK(eh_copy(txn, path, NULL));
        switch_to(path);
        check_store();
        assert_int_equal(int_of(named("count")), count);
        assert_int_equal(int_of(eh_at(txn, named("data"), 0)), count);
        assert_true(
            is_filled(eh_as_bytes(txn, eh_at(txn, named("data"), 1), NULL), 50000, (int)count));
        switch_to(STORE);
    }
}

RUN_TESTS(CASE(a_copy_keeps_sharing_cycles_identity_and_weak_references),
          CASE(objects_are_laid_out_in_the_order_they_are_read),
          CASE(after_deleting_most_a_compacted_store_is_as_small_as_a_fresh_one),
          CASE(compaction_is_refused_while_anyone_is_attached),
          CASE(work_that_is_stopped_leaves_nothing_and_kept_others_out),
          CASE(a_copy_overwrites_nothing), CASE(a_kill_at_any_step_of_compaction_loses_nothing),
          CASE(a_copy_under_a_busy_writer_is_of_one_instant))
