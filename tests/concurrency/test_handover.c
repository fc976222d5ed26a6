/* Write transactions that change threads, and threads that end inside one. */
#include "children.h"
#include "fixture.h"

#include <pthread.h>
#include <unistd.h>

enum { READY, DONE, SIZE = 50000 };

#define LONGER_THAN_THE_GRACE 0.5

static eh_txn *handed;
static eh_handle uncommitted;

static void in_a_thread(void *(*work)(void *))
{
    pthread_t thread;
    REQUIRE(pthread_create(&thread, NULL, work, NULL) == 0 && pthread_join(thread, NULL) == 0);
}

static void *change(void *unused)
{
    eh_ref list = EH_LIST(handed, eh_str(handed, "a string to be shared"));
    OK(eh_handle_of(handed, list, &uncommitted));
    OK(eh_name_put(handed, "handed", list));
    return unused;
}

static void *begin_and_change(void *unused)
{
    OK(eh_write(store, &handed));
    return change(unused);
}

static void open_empty(void)
{
    start();
    commit();
}

static void require_handed(bool there)
{
    check_store();
    REQUIRE((eh_name_get(txn, "handed") != 0) == there);
    commit();
}

static void write_after_the_thread(int unused)
{
    (void)unused;
    OK(eh_write_within(store, 60, &txn));
    OK(eh_name_put(txn, "later", EH_LIST(txn, str("a string to be shared"))));
    OK(eh_name_put(txn, "data", filled_bytes(SIZE, 'l')));
    commit();
}

static void require_aborted(void)
{
    const char *words = "its thread ended";
    FAILS(eh_length(handed, uncommitted.ref, &(size_t){0}), EH_CLOSED, words);
    FAILS(eh_rollback(handed), EH_INVALID, "no savepoint");
    FAILS(eh_name_put(handed, "data", EH_NONE), EH_CLOSED, words);
    FAILS(eh_commit(handed), EH_CLOSED, words);
    require_handed(false);
    require_stored("data", SIZE, 'l');
    begin_read();
    GIVES_NONE(eh_resolve(txn, uncommitted), EH_STALE, NULL);
    commit();
}

static void *begin_with_a_savepoint(void *unused)
{
    begin_and_change(unused);
    OK(eh_savepoint(handed));
    return unused;
}

TEST(a_thread_that_ends_inside_a_write_does_not_keep_the_lock)
{
    open_empty();
    in_a_thread(begin_with_a_savepoint);
    write_after_the_thread(0);
    require_aborted();
}

TEST(nor_does_it_keep_it_from_other_processes)
{
    open_empty();
    in_a_thread(begin_and_change);
    join(spawn(write_after_the_thread, 0));
    require_aborted();
    write_after_the_thread(0);
    check_store();
}

TEST(ending_the_aborted_transaction_does_not_disturb_the_next)
{
    open_empty();
    in_a_thread(begin_and_change);
    begin_write();
    eh_ref list = MADE(EH_LIST(txn, str("unlinked, and so to be swept")));
    eh_abort(handed);
    FAILS(eh_write_within(store, 0.02, &handed), EH_BUSY, NULL);
    OK(eh_name_put(txn, "later", EH_LIST(txn, eh_at(txn, list, 0))));
    require_handed(false);
}

static void *wait_to_be_cancelled(void *unused)
{
    begin_and_change(unused);
    *shared(READY) = 1;
    for (;;)
        pause();
    return unused;
}

TEST(the_same_holds_for_a_thread_that_is_cancelled)
{
    pthread_t thread;
    open_empty();
    assert_int_equal(pthread_create(&thread, NULL, wait_to_be_cancelled, NULL), 0);
    await(READY, 1);
    assert_true(pthread_cancel(thread) == 0 && pthread_join(thread, NULL) == 0);
    write_after_the_thread(0);
    require_aborted();
}

static void *commit_though_cancelled(void *unused)
{
    begin_and_change(unused);
    pthread_cancel(pthread_self());
    *shared(DONE) = eh_commit(handed) == EH_OK;
    pthread_testcancel();
    return unused;
}

TEST(a_commit_is_not_cancelled_halfway)
{
    open_store(EH_CREATE);
    in_a_thread(commit_though_cancelled);
    assert_int_equal(*shared(DONE), 1);
    require_handed(true);
}

TEST(closing_aborts_it_and_lets_go_of_the_files)
{
    open_empty();
    in_a_thread(begin_and_change);
    close_store();
    OK(eh_compact(STORE, NULL));
    FAILS(eh_commit(handed), EH_CLOSED, NULL);
    open_store(0);
    require_handed(false);
}

static void require_still_locked(void)
{
    FAILS(eh_write_within(store, LONGER_THAN_THE_GRACE, &txn), EH_BUSY, NULL);
    OK(eh_commit(handed));
    require_handed(true);
}

TEST(another_thread_may_carry_on_however_late_if_nobody_waited)
{
    open_empty();
    in_a_thread(begin_and_change);
    usleep((useconds_t)(LONGER_THAN_THE_GRACE * 1e6));
    size_t length;
    OK(eh_length(handed, uncommitted.ref, &length));
    require_still_locked();
}

TEST(a_helper_may_end_while_the_thread_that_began_lives)
{
    open_empty();
    OK(eh_write(store, &handed));
    in_a_thread(change);
    require_still_locked();
}

static void *begin_and_hand_over(void *unused)
{
    OK(eh_write(store, &handed));
    *shared(READY) = 1;
    await(DONE, 1);
    return unused;
}

TEST(the_thread_that_began_may_end_while_its_heir_lives)
{
    pthread_t thread;
    open_empty();
    assert_int_equal(pthread_create(&thread, NULL, begin_and_hand_over, NULL), 0);
    await(READY, 1);
    change(NULL);
    *shared(DONE) = 1;
    pthread_join(thread, NULL);
    require_still_locked();
}

static void *begin_and_use_a_helper(void *unused)
{
    OK(eh_write(store, &handed));
    in_a_thread(change);
    return unused;
}

TEST(the_lock_is_freed_once_both_have_ended_in_either_order)
{
    open_empty();
    in_a_thread(begin_and_use_a_helper);
    write_after_the_thread(0);
    require_aborted();

    in_a_thread(begin_and_change);
    in_a_thread(change);
    write_after_the_thread(0);
    require_aborted();
}

RUN_TESTS(CASE(a_thread_that_ends_inside_a_write_does_not_keep_the_lock),
          CASE(nor_does_it_keep_it_from_other_processes),
          CASE(ending_the_aborted_transaction_does_not_disturb_the_next),
          CASE(the_same_holds_for_a_thread_that_is_cancelled),
          CASE(a_commit_is_not_cancelled_halfway), CASE(closing_aborts_it_and_lets_go_of_the_files),
          CASE(another_thread_may_carry_on_however_late_if_nobody_waited),
          CASE(a_helper_may_end_while_the_thread_that_began_lives),
          CASE(the_thread_that_began_may_end_while_its_heir_lives),
          CASE(the_lock_is_freed_once_both_have_ended_in_either_order))
