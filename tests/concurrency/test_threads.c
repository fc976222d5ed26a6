/* Threads that share a store. Built with -DEVERHEAP_SANITIZE=thread, this also finds data races. */
#include "children.h"
#include "fixture.h"
#include "ledger.h"

#include <pthread.h>
#include <sched.h>
#include <unistd.h>

#define FLAGS (EH_CREATE | EH_NO_SYNC | EH_NO_AUTO_COLLECT)

enum { THREADS = 8, WRITERS = 3, COMMITS = 150 };
enum { STEPS, FINISHED };

static pthread_t threads[THREADS];
static int numbers[THREADS], thread_count;
static void (*thread_work)(int number);

/* Relaxed, so that counting orders nothing and so hides no race. */
static void tally(int counter)
{
    atomic_fetch_add_explicit(shared(counter), 1, memory_order_relaxed);
}

static int64_t tallied(int counter)
{
    return atomic_load_explicit(shared(counter), memory_order_relaxed);
}

static void *run_thread(void *number)
{
    thread_work(*(int *)number);
    return NULL;
}

static void start_threads(int count, void (*work)(int number))
{
    *shared(STEPS) = *shared(FINISHED) = 0;
    thread_work = work;
    for (thread_count = 0; thread_count < count; thread_count++) {
        numbers[thread_count] = thread_count;
        REQUIRE(!pthread_create(&threads[thread_count], NULL, run_thread, &numbers[thread_count]));
    }
}

static void join_threads(void)
{
    while (thread_count)
        REQUIRE(!pthread_join(threads[--thread_count], NULL));
}

static void require_ledger(int64_t value)
{
    check_store();
    assert_int_equal(ledger_read(txn), value);
}

static void look_around(eh_txn *reading)
{
    eh_stats figures;
    eh_peer peer;
    eh_pinned pinned;
    int64_t value = ledger_read(reading);
    OK(eh_stat(reading, &figures));
    REQUIRE(figures.commit_number == (uint64_t)value);
    for (uint64_t cursor = 0; eh_next_peer(reading, &cursor, &peer) == EH_OK;)
        continue;
    OK(eh_check(reading, NULL, NULL, NULL));
    OK(eh_pin(reading, eh_name_get(reading, "data"), &pinned));
    eh_abort(reading);
    sched_yield();
    REQUIRE(is_filled(pinned.data, pinned.size, (int)value));
    eh_unpin(&pinned);
}

static void write_or_follow(int number)
{
    if (number < WRITERS)
        ledger_advance(store, COMMITS);
    for (int64_t seen = 0; number >= WRITERS && seen < WRITERS * COMMITS;) {
        eh_txn *reading;
        OK(eh_wait(store, (uint64_t)seen, EH_FOREVER));
        OK(eh_read(store, &reading));
        REQUIRE(ledger_read(reading) > seen);
        seen = ledger_read(reading);
        if (number == WRITERS)
            look_around(reading);
        eh_abort(reading);
    }
}

TEST(threads_write_wait_and_read_together)
{
    open_store(FLAGS);
    start_threads(THREADS, write_or_follow);
    join_threads();
    require_ledger(WRITERS * COMMITS);
}

/* A transaction that has begun goes on after the closing, so only a beginning may be refused. */
static eh_status take_a_step(int number)
{
    eh_txn *own;
    if (number == 0)
        return eh_checkpoint(store);
    if (number == 1)
        return eh_wait(store, UINT64_MAX, EH_FOREVER);
    eh_status status = number < 5 ? eh_write(store, &own) : eh_read(store, &own);
    if (status != EH_OK)
        return status;
    int64_t value = ledger_read(own);
    if (number < 5)
        ledger_write(own, value + 1);
    sched_yield();
    OK(eh_commit(own));
    if (number < 5)
        tally(FINISHED);
    return EH_OK;
}

static void work_until_closed(int number)
{
    eh_status status;
    while ((status = take_a_step(number)) == EH_OK)
        tally(STEPS);
    FAILS(status, EH_CLOSED, "closed");
}

TEST(eight_threads_get_right_results_or_closed_while_a_ninth_closes)
{
    int64_t commits = 0;
    for (int round = 0; round < 40; round++) {
        open_store(FLAGS);
        start_threads(THREADS, work_until_closed);
        while (tallied(STEPS) < 3 * round)
            sched_yield();
        OK(eh_close(store));
        join_threads();
        commits += tallied(FINISHED);
        OK(eh_compact(STORE, NULL)); /* refused if any file were still held */
    }
    open_store(FLAGS);
    require_ledger(commits);
    assert_true(commits > 0);
}

static void close_it(int number)
{
    eh_status status = number % 2 ? eh_checkpoint(store) : eh_close(store);
    if (status != EH_OK)
        FAILS(status, EH_CLOSED, "closed");
    else if (number % 2 == 0)
        tally(FINISHED);
}

TEST(of_threads_that_close_together_one_does)
{
    for (int round = 0; round < 40; round++) {
        open_store(FLAGS);
        ledger_advance(store, 1);
        start_threads(THREADS, close_it);
        join_threads();
        assert_int_equal(tallied(FINISHED), 1);
        FAILS(eh_read(store, &txn), EH_CLOSED, NULL);
    }
    open_store(FLAGS);
    require_ledger(40);
}

static void open_use_and_close(int number)
{
    for (int64_t round = 0, seen = 0; round < 20; round++) {
        eh_store *own;
        OK(eh_open(STORE, number % 2 && round ? EH_OPEN_READ_ONLY : FLAGS, &own));
        ledger_advance(own, number % 2 ? 0 : 1);
        int64_t value = ledger_value(own);
        REQUIRE(value >= seen);
        seen = value;
        OK(eh_close(own));
    }
}

TEST(threads_create_open_and_close_one_path)
{
    start_threads(THREADS, open_use_and_close);
    join_threads();
    open_store(FLAGS);
    require_ledger(20 * THREADS / 2);
}

static void finish_the_transaction(int number)
{
    (void)number;
    ledger_write(txn, ledger_read(txn) + 1);
    commit();
}

TEST(a_transaction_moves_between_threads)
{
    open_store(FLAGS);
    for (int round = 0; round < 10; round++) {
        begin_write();
        start_threads(1, finish_the_transaction);
        join_threads();
    }
    require_ledger(10);
}

static eh_store *writable;

static void write_or_read_as_guest(int number)
{
    if (number == 0) {
        ledger_advance(writable, COMMITS);
        OK(eh_close(writable));
    }
    for (int64_t seen = 0; number > 0 && seen < COMMITS; sched_yield()) {
        int64_t value = ledger_value(store);
        REQUIRE(value >= seen);
        seen = value;
    }
}

/* A reader that finds no `lock` does not make one, and so goes without a slot. */
TEST(threads_share_a_store_in_which_they_have_no_slots)
{
    open_store(FLAGS);
    close_store();
    assert_int_equal(unlink(STORE "/lock"), 0);
    open_store(EH_OPEN_READ_ONLY);
    OK(eh_open(STORE, FLAGS, &writable));
    start_threads(4, write_or_read_as_guest);
    join_threads();
    require_ledger(COMMITS);
}

static _Atomic eh_ref held[THREADS];

static bool is_held(void *context, eh_handle handle)
{
    (void)context;
    for (int i = 0; i < THREADS; i++)
        if (atomic_load_explicit(&held[i], memory_order_relaxed) == handle.ref)
            return true;
    return false;
}

static void drop_and_release(int number)
{
    for (int round = 0; round < 50; round++) {
        eh_txn *own;
        eh_handle handle;
        OK(eh_write(store, &own));
        OK(eh_handle_of(own, EH_LIST(own, eh_int(own, number)), &handle));
        OK(eh_name_put(own, "list", handle.ref));
        held[number] = handle.ref;
        if (round % 10 == 0)
            OK(eh_collect(own, EH_GENERATION_ALL, 0, NULL, NULL));
        OK(eh_commit(own));

        OK(eh_write(store, &own));
        OK(eh_name_put(own, "list", EH_NONE));
        OK(eh_commit(own));

        OK(eh_read(store, &own));
        REQUIRE(eh_at(own, eh_resolve(own, handle), 0) == eh_int(own, number));
        eh_abort(own);
        held[number] = 0;
        OK(eh_release(store, handle));
    }
}

TEST(threads_keep_and_release_objects)
{
    open_store(FLAGS);
    OK(eh_keep_if(store, is_held, NULL));
    start_threads(4, drop_and_release);
    join_threads();
    begin_write();
    OK(eh_name_remove(txn, "list"));
    check_store();
    assert_int_equal(stats().kept, 0);
}

static void close_from_afar(int number)
{
    (void)number;
    OK(eh_close(store));
}

static void try_the_parents_transaction(int unused)
{
    (void)unused;
    eh_txn *inherited = (eh_txn *)*shared(STEPS); /* NOLINT(performance-no-int-to-ptr) */
    FAILS(eh_commit(inherited), EH_CLOSED, NULL);
    open_store(FLAGS);
    FAILS(eh_write_within(store, 0, &txn), EH_BUSY, NULL);
}

TEST(a_transaction_that_outlives_its_store_is_not_inherited)
{
    start();
    ledger_write(txn, 1);
    start_threads(1, close_from_afar);
    join_threads();
    *shared(STEPS) = (intptr_t)txn;
    join(spawn(try_the_parents_transaction, 0));
    commit();
    open_store(FLAGS);
    require_ledger(1);
}

RUN_TESTS(CASE(threads_write_wait_and_read_together),
          CASE(eight_threads_get_right_results_or_closed_while_a_ninth_closes),
          CASE(of_threads_that_close_together_one_does),
          CASE(threads_create_open_and_close_one_path), CASE(a_transaction_moves_between_threads),
          CASE(threads_share_a_store_in_which_they_have_no_slots),
          CASE(threads_keep_and_release_objects),
          CASE(a_transaction_that_outlives_its_store_is_not_inherited))
