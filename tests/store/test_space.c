/* The allocator, and what a commit costs in flushes and in memory. */
#include "store/os/disk.h"

#include "children.h"
#include "fixture.h"

#include <linux/seccomp.h>
#include <malloc.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

TEST(freed_space_of_every_size_is_used_again)
{
    enum { SLOTS = 300 };
    size_t sizes[SLOTS] = {0};
    uint64_t seed = 7, peak = 0;
    start();
    eh_ref list = MADE(eh_list(txn, NULL, 0));
    OK(eh_name_put(txn, "list", list));
    for (int i = 0; i < SLOTS; i++)
        OK(eh_append(txn, list, filled_bytes(0, 0)));
    for (int step = 0; step < 20000; step++) {
        int slot = (int)random_below(&seed, SLOTS);
        sizes[slot] = random_below(&seed, UINT64_C(2) << random_below(&seed, 18));
        OK(eh_put_at(txn, list, slot, filled_bytes(sizes[slot], slot)));
        if (step % 10 == 0)
            begin_write();
        if (step % 100 == 0 && stats().live_bytes > peak)
            peak = stats().live_bytes;
    }
    check_store();
    for (int slot = 0; slot < SLOTS; slot++)
        assert_true(is_filled(eh_as_bytes(txn, eh_at(txn, list, slot), NULL), sizes[slot], slot));
    assert_in_range(stats().heap_bytes, peak, 2 * peak + 3000000);
}

TEST(a_block_is_reused_only_after_a_checkpoint)
{
    start();
    for (size_t size = 100; size <= 100000; size *= 1000) {
        OK(eh_name_put(txn, "first", filled_bytes(size, 1)));
        eh_ref first = named("first");
        begin_write();
        OK(eh_name_remove(txn, "first"));
        begin_write();
        assert_int_not_equal(filled_bytes(size, 2), first);
        commit();
        OK(eh_checkpoint(store));
        begin_write();
        assert_int_equal(filled_bytes(size, 3), first);
    }
}

TEST(large_free_extents_go_back_to_the_file_system_and_can_be_filled_again)
{
    start();
    eh_ref list = MADE(eh_list(txn, NULL, 0));
    for (int i = 0; i < 40000; i++)
        OK(eh_append(txn, list, filled_bytes(i % 4000 ? 500 : 2000000, i)));
    OK(eh_name_put(txn, "large", list));
    OK(eh_name_put(txn, "after it", filled_bytes(100000, 7)));
    reopen();
    uint64_t full = disk_use(STORE "/heap"), length = file_size(STORE "/heap");
    begin_write();
    OK(eh_name_remove(txn, "large"));
    reopen();
    assert_in_range(disk_use(STORE "/heap"), 100000, full / 20 + unreturned_bytes());

    begin_write();
    OK(eh_name_put(txn, "again", filled_bytes(20000000, 9)));
    reopen();
    check_store();
    assert_int_equal(file_size(STORE "/heap"), length);
    assert_true(is_filled(eh_as_bytes(txn, named("after it"), NULL), 100000, 7));
}

TEST(an_aborted_load_leaves_the_file_as_it_was)
{
    start();
    OK(eh_savepoint(txn));
    MADE(filled_bytes(40000000, 1));
    OK(eh_rollback(txn));
    MADE(filled_bytes(40000000, 2));
    eh_abort(txn);
    reopen();
    check_store();
    assert_int_equal(file_size(STORE "/heap"), 65536);
}

static size_t private_memory(void)
{
    struct mallinfo2 info = mallinfo2();
    return info.uordblks + info.hblkhd;
}

TEST(a_bulk_load_needs_no_more_private_memory_than_a_small_one)
{
    start();
    size_t before = private_memory();
    for (int savepoints = 0; savepoints < 2; savepoints++) {
        eh_ref list = MADE(eh_list(txn, NULL, 0));
        for (int i = 0; i < 300000; i++)
            OK(eh_append(txn, list, EH_DICT(txn, str("value"), EH_LIST(txn, eh_float(txn, i)))));
        OK(eh_name_put(txn, "list", list));
        assert_in_range(private_memory(), 0, before + 1000000);
        OK(eh_savepoint(txn));
    }
    check_store();
}

static int flushes[2];

static int count_flushes(const struct disk_event *event)
{
    if (event->action >= DISK_FLUSH)
        flushes[strcmp(event->name, "log") == 0]++;
    return 0;
}

static void require_flushes(size_t size, int heap, int log)
{
    begin_write();
    OK(eh_name_put(txn, "data", filled_bytes(size, 1)));
    flushes[0] = flushes[1] = 0;
    disk_observer = count_flushes;
    commit();
    disk_observer = NULL;
    assert_int_equal(flushes[0], heap);
    assert_int_equal(flushes[1], log);
}

TEST(a_commit_is_one_flush_and_one_more_for_many_new_bytes)
{
    open_store(EH_CREATE);
    require_flushes(1000, 0, 1);
    require_flushes(500000, 1, 1);
    close_store();
    open_store(EH_NO_SYNC);
    require_flushes(1000, 0, 0);
    require_flushes(500000, 1, 0);
}

static void read_and_write(void)
{
    begin_read();
    int64_t count = int_of(eh_at(txn, named("list"), 0));
    begin_write();
    OK(eh_put_at(txn, named("list"), 0, num(count + 1)));
    commit();
}

int __real_clock_gettime(clockid_t clock, struct timespec *now);
int __wrap_clock_gettime(clockid_t clock, struct timespec *now);

static bool tick_is_held;

int __wrap_clock_gettime(clockid_t clock, struct timespec *now)
{
    if (!tick_is_held || clock != CLOCK_MONOTONIC_COARSE)
        return __real_clock_gettime(clock, now);
    *now = (struct timespec){.tv_sec = 1};
    return 0;
}

/* In strict mode, any system call but read, write and exit is fatal. An unsynced commit looks at
 * the directory once in each tick of the coarse clock, so all of these are made in one. */
static void work_without_system_calls(int unused)
{
    (void)unused;
    tick_is_held = true;
    for (int i = 0; i < 3; i++)
        read_and_write();
    if (prctl(PR_SET_SECCOMP, SECCOMP_MODE_STRICT) != 0)
        return;
    for (int i = 0; i < 100; i++)
        read_and_write();
    *shared(0) = 1;
    syscall(SYS_exit, 0);
}

TEST(uncontended_transactions_make_no_system_call_within_a_tick)
{
    skip_if_emulated("refuses seccomp");
    start();
    OK(eh_name_put(txn, "list", EH_LIST(txn, num(1000))));
    reopen();
    join(spawn(work_without_system_calls, 0));
    if (!*shared(0))
        skip();
    check_store();
    assert_int_equal(int_of(eh_at(txn, named("list"), 0)), 1103);
}

RUN_TESTS(CASE(freed_space_of_every_size_is_used_again),
          CASE(a_block_is_reused_only_after_a_checkpoint),
          CASE(large_free_extents_go_back_to_the_file_system_and_can_be_filled_again),
          CASE(an_aborted_load_leaves_the_file_as_it_was),
          CASE(a_bulk_load_needs_no_more_private_memory_than_a_small_one),
          CASE(a_commit_is_one_flush_and_one_more_for_many_new_bytes),
          CASE(uncontended_transactions_make_no_system_call_within_a_tick))
