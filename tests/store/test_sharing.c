/* Many processes at once: isolation, growth, waiting, fork, and readers that die or sleep. */
#include "children.h"
#include "fixture.h"

#include <pthread.h>
#include <signal.h>
#include <sys/resource.h>
#include <sys/time.h>
#include <unistd.h>

enum { READY, DONE, SNAPSHOTS, GO };

static void set_count(int64_t count)
{
    begin_write();
    OK(eh_name_put(txn, "count", num(count)));
    commit();
}

/* One counter is a name, the other a str in an object, so both paths are held to one instant. */
static int64_t agreed_count(void)
{
    int64_t count = int_of(named("count"));
    REQUIRE(strtoll(eh_as_str(txn, eh_at(txn, named("other"), 0), NULL), NULL, 10) == count);
    return count;
}

static void add_to_both(int times)
{
    open_store(EH_NO_SYNC);
    await(READY, 2);
    for (int i = 0; i < times; i++) {
        begin_write();
        int64_t count = agreed_count() + 1;
        char text[32];
        snprintf(text, sizeof text, "%lld", (long long)count);
        OK(eh_name_put(txn, "count", num(count)));
        OK(eh_put_at(txn, named("other"), 0, str(text)));
        commit();
        if (count % 5000 == 0)
            await(SNAPSHOTS, *shared(SNAPSHOTS) + 10);
    }
    close_store();
}

static void watch_both(int unused)
{
    (void)unused;
    open_store(EH_OPEN_READ_ONLY);
    ++*shared(READY);
    for (int64_t last = 0; !*shared(DONE); ++*shared(SNAPSHOTS)) {
        begin_read();
        int64_t count = agreed_count();
        REQUIRE(count >= last);
        last = count;
    }
}

TEST(four_writers_reach_forty_thousand_and_no_reader_sees_the_counters_differ)
{
    start();
    OK(eh_name_put(txn, "count", num(0)));
    OK(eh_name_put(txn, "other", EH_LIST(txn, str("0"))));
    close_store();
    pid_t readers[] = {spawn(watch_both, 0), spawn(watch_both, 0)}, writers[4];
    for (int i = 0; i < 4; i++)
        writers[i] = spawn(add_to_both, 10000);
    for (int i = 0; i < 4; i++)
        join(writers[i]);
    *shared(DONE) = 1;
    join(readers[0]);
    join(readers[1]);
    open_store(0);
    check_store();
    assert_int_equal(agreed_count(), 40000);
}

static void grow(int megabytes)
{
    for (int i = 0; i < megabytes; i++) {
        begin_write();
        OK(eh_append(txn, named("list"), filled_bytes(1 << 20, i)));
    }
    commit();
}

static void hold_pointers_through_growth(void)
{
    start();
    OK(eh_name_put(txn, "list", EH_LIST(txn, str("first"), str("second"))));
    begin_read();
    uint64_t size = stats().heap_bytes, cursor = 0;
    eh_ref list = named("list"), item;
    OK(eh_next(txn, list, &cursor, NULL, &item));
    const char *text = eh_as_str(txn, item, NULL);

    eh_txn *old = txn;
    txn = NULL;
    join(spawn(grow, 70));
    grow(70);
    check_store();
    REQUIRE(stats().heap_bytes > 1000 * size);
    REQUIRE(is_filled(eh_as_bytes(txn, eh_at(txn, list, -1), NULL), 1 << 20, 69));

    REQUIRE(strcmp(text, "first") == 0);
    OK(eh_next(old, list, &cursor, NULL, &item));
    REQUIRE(strcmp(eh_as_str(old, item, NULL), "second") == 0);
    FAILS(eh_next(old, list, &cursor, NULL, &item), EH_END, NULL);
}

TEST(pointers_and_cursors_stay_good_while_the_heap_grows_a_thousandfold)
{
    hold_pointers_through_growth();
}

static void grow_under_a_limit(int unused)
{
    (void)unused;
    const rlim_t far_more_than_is_used = (rlim_t)1 << 60;
    REQUIRE(setrlimit(RLIMIT_AS, &(struct rlimit){far_more_than_is_used, far_more_than_is_used}) ==
            0);
    hold_pointers_through_growth();
}

/* Under any limit on address space the mapping starts small, and must be made again and again. */
TEST(the_same_holds_when_growth_needs_new_mappings)
{
    skip_if_emulated("ignores RLIMIT_AS");
    join(spawn(grow_under_a_limit, 0));
}

static void wait_for_count(int wanted)
{
    begin_read();
    uint64_t seen = eh_commit_number(txn);
    commit();
    *shared(READY) = 1;
    struct rusage before, after;
    getrusage(RUSAGE_SELF, &before);
    OK(eh_wait(store, seen, EH_FOREVER));
    getrusage(RUSAGE_SELF, &after);
    REQUIRE(after.ru_nvcsw - before.ru_nvcsw < 10);
    begin_read();
    REQUIRE(int_of(named("count")) == wanted);
}

TEST(waiting_sleeps_until_a_commit_that_changed_something)
{
    start();
    set_count(1);
    FAILS(eh_wait(store, 1, 0.01), EH_BUSY, "timed out");
    OK(eh_wait(store, 0, 0));
    pid_t waiter = spawn(wait_for_count, 2);
    await(READY, 1);
    begin_write();
    EH_LIST(txn, str("never linked"));
    commit();
    usleep(300000);
    set_count(2);
    join(waiter);
}

static uint64_t commit_for_its_number(void)
{
    uint64_t number;
    OK(eh_commit_numbered(txn, &number));
    begin_read();
    assert_int_equal(eh_commit_number(txn), number);
    return number;
}

TEST(a_commit_tells_the_number_that_it_took_or_else_the_one_that_it_began_with)
{
    start();
    OK(eh_name_put(txn, "list", EH_LIST(txn, num(1))));
    assert_int_equal(commit_for_its_number(), 1);
    assert_int_equal(commit_for_its_number(), 1); /* of a reader */

    begin_write();
    EH_LIST(txn, str("never linked"));
    OK(eh_savepoint(txn));
    OK(eh_put_at(txn, named("list"), 0, num(2)));
    OK(eh_rollback(txn));
    assert_int_equal(commit_for_its_number(), 1);

    begin_write();
    OK(eh_put_at(txn, named("list"), 0, num(3)));
    eh_txn *ended = txn;
    uint64_t number = commit_for_its_number();
    FAILS(eh_commit_numbered(ended, &number), EH_CLOSED, "ended");
    assert_int_equal(number, 2);
}

static void hold_the_lock(int unused)
{
    (void)unused;
    begin_write();
    OK(eh_name_put(txn, "count", num(-1)));
    ++*shared(READY);
    await(DONE, 1);
}

static void ignore(int number)
{
    (void)number;
}

static void be_interrupted(int unused)
{
    (void)unused;
    sigaction(SIGALRM, &(struct sigaction){.sa_handler = ignore}, NULL);
    setitimer(ITIMER_REAL, &(struct itimerval){{0, 5000}, {0, 5000}}, NULL);
    FAILS(eh_write_within(store, EH_FOREVER, &txn), EH_INTERRUPTED, "signal");
    FAILS(eh_wait(store, 100, EH_FOREVER), EH_INTERRUPTED, "signal");
    *shared(GO) = 1;
    begin_write();
    REQUIRE(int_of(named("count")) == 1);
}

TEST(a_wait_for_the_lock_times_out_heeds_signals_and_outlasts_a_dead_holder)
{
    start();
    set_count(1);
    pid_t holder = spawn(hold_the_lock, 0);
    await(READY, 1);
    char pid[32];
    snprintf(pid, sizeof pid, "process %d ", (int)holder);
    FAILS(eh_write_within(store, 0.03, &txn), EH_BUSY, pid);
    begin_read();
    assert_int_equal(int_of(named("count")), 1);

    pid_t waiter = spawn(be_interrupted, 0);
    await(GO, 1);
    usleep(50000);
    kill_child(holder);
    join(waiter);
}

static void write_for_ever(int unused)
{
    (void)unused;
    for (;; *shared(READY) = 1)
        set_count(1);
}

TEST(a_writer_in_a_tight_loop_does_not_starve_another)
{
    start();
    commit();
    spawn(write_for_ever, 0);
    await(READY, 1);
    for (int i = 0; i < 20; i++) {
        OK(eh_write_within(store, 60, &txn));
        commit();
        usleep(1000);
    }
}

static eh_txn *parents;

static void use_after_fork(int unused)
{
    (void)unused;
    FAILS(eh_commit(parents), EH_CLOSED, NULL);
    FAILS(eh_write_within(store, 0.02, &txn), EH_BUSY, NULL);
    begin_read();
    REQUIRE(int_of(named("count")) == 1);
    commit();
    eh_close(store);
}

TEST(a_child_inherits_the_store_but_no_transaction)
{
    start();
    set_count(1);
    begin_write();
    OK(eh_name_put(txn, "count", num(2)));
    parents = txn;
    join(spawn(use_after_fork, 0));
    check_store();
    assert_int_equal(int_of(named("count")), 2);
}

static void die_leaving_a_child(int unused)
{
    (void)unused;
    begin_write();
    pid_t orphan = fork();
    if (orphan == 0) {
        txn = NULL;
        alarm(120);
        await(GO, 1);
        set_count(3);
        *shared(DONE) = 1;
        _exit(0);
    }
    raise(SIGKILL);
}

TEST(a_child_does_not_keep_its_dead_parents_lock)
{
    skip_if_emulated("ignores MADV_DONTFORK");
    start();
    commit();
    assert_true(was_killed(spawn(die_leaving_a_child, 0)));
    OK(eh_write_within(store, 60, &txn));
    commit();
    *shared(GO) = 1;
    await(DONE, 1);
    check_store();
    assert_int_equal(int_of(named("count")), 3);
}

static void *write_in_a_thread(void *unused)
{
    for (int i = 0; !*shared(DONE); i++) {
        eh_txn *own;
        OK(eh_write(store, &own));
        OK(eh_name_put(own, "busy", EH_LIST(own, eh_int(own, i), eh_str(own, "some text"))));
        OK(eh_commit(own));
    }
    return unused;
}

static void set_count_and_close(int count)
{
    set_count(count);
    check_store();
    close_store();
}

TEST(forking_while_another_thread_writes_is_safe)
{
#ifdef __SANITIZE_ADDRESS__
    skip(); /* its own allocator is not safe across such a fork */
#endif
    start();
    commit();
    pthread_t thread;
    assert_int_equal(pthread_create(&thread, NULL, write_in_a_thread, NULL), 0);
    for (int i = 0; i < 20; i++)
        join(spawn(set_count_and_close, i));
    *shared(DONE) = 1;
    pthread_join(thread, NULL);
    check_store();
    assert_int_equal(int_of(named("count")), 19);
}

static void sleep_in_a_snapshot(int unused)
{
    (void)unused;
    begin_read();
    ++*shared(READY);
    await(DONE, 1);
    REQUIRE(is_filled(eh_as_bytes(txn, named("data"), NULL), 10000, 0));
    OK(eh_check(txn, NULL, NULL, NULL));
}

static int count_peers(pid_t reading, uint64_t at_commit)
{
    int count = 0;
    eh_peer peer;
    begin_read();
    for (uint64_t cursor = 0; eh_next_peer(txn, &cursor, &peer) == EH_OK;)
        count +=
            !reading || (peer.pid == reading && peer.reading && peer.commit_number == at_commit);
    return count;
}

static void rewrite_data(int times)
{
    for (int i = 0; i < times; i++) {
        begin_write();
        OK(eh_name_put(txn, "data", filled_bytes(10000, i)));
    }
    commit();
}

TEST(killed_readers_hold_nothing_back)
{
    start();
    rewrite_data(1);
    for (int batch = 1; batch <= 6; batch++) {
        pid_t readers[50];
        for (int i = 0; i < 50; i++)
            readers[i] = spawn(sleep_in_a_snapshot, 0);
        await(READY, 50 * batch);
        assert_int_equal(count_peers(0, 0), 50);
        for (int i = 0; i < 50; i++)
            kill_child(readers[i]);
    }
    assert_int_equal(count_peers(0, 0), 0);
    rewrite_data(1);
    OK(eh_checkpoint(store));
    begin_read();
    assert_int_equal(stats().unapplied_bytes, 0);
}

TEST(a_sleeping_reader_is_named_and_its_space_returns_when_it_ends)
{
    start();
    rewrite_data(1);
    pid_t sleeper = spawn(sleep_in_a_snapshot, 0);
    await(READY, 1);
    rewrite_data(3000);
    assert_int_equal(count_peers(sleeper, 1), 1);
    assert_in_range(stats().disk_bytes, 60000000, 100000000);
    commit();

    *shared(DONE) = 1;
    join(sleeper);
    OK(eh_checkpoint(store));
    check_store();
    assert_in_range(stats().disk_bytes, 1, 5000000 + unreturned_bytes());
}

TEST(the_log_is_reused_while_readers_overlap_without_a_gap)
{
    start();
    eh_txn *readers[2] = {NULL, NULL};
    for (int round = 0; round < 600; round++) {
        rewrite_data(10);
        eh_abort(readers[round % 2]);
        OK(eh_read(store, &readers[round % 2]));
    }
    check_store();
    assert_in_range(stats().log_bytes, 1, 5000000);
    assert_in_range(stats().heap_bytes, 1, 5000000);
}

RUN_TESTS(CASE(four_writers_reach_forty_thousand_and_no_reader_sees_the_counters_differ),
          CASE(pointers_and_cursors_stay_good_while_the_heap_grows_a_thousandfold),
          CASE(the_same_holds_when_growth_needs_new_mappings),
          CASE(waiting_sleeps_until_a_commit_that_changed_something),
          CASE(a_commit_tells_the_number_that_it_took_or_else_the_one_that_it_began_with),
          CASE(a_wait_for_the_lock_times_out_heeds_signals_and_outlasts_a_dead_holder),
          CASE(a_writer_in_a_tight_loop_does_not_starve_another),
          CASE(a_child_inherits_the_store_but_no_transaction),
          CASE(a_child_does_not_keep_its_dead_parents_lock),
          CASE(forking_while_another_thread_writes_is_safe), CASE(killed_readers_hold_nothing_back),
          CASE(a_sleeping_reader_is_named_and_its_space_returns_when_it_ends),
          CASE(the_log_is_reused_while_readers_overlap_without_a_gap))
