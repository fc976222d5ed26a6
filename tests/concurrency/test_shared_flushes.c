/* Durable commits of several processes, while the first of them is held in its flush. */
#include "ledger.h"

#include "store/log/flush.h"
#include "store/open/context.h"
#include "store/os/process.h"

#include "children.h"
#include "fixture.h"

#include <signal.h>
#include <unistd.h>

/* GO is 1 to let flushes work, or 2 to make the first fail. */
enum { FLUSHES, GO, BEGUN, RETURNED, FAILED };
enum { WORK = 1, FAIL = 2, FOLLOWERS = 8 };
enum role { DURABLE, UNSYNCED, LOOKS_AND_COMMITS, LOOKS_AND_ABORTS, ROLES };

static int hold_the_flush(const struct disk_event *event)
{
    if (event->site != FLUSH_COMMIT)
        return 0;
    bool first = ++*shared(FLUSHES) == 1;
    await(GO, WORK);
    return first && *shared(GO) == FAIL ? EIO : 0;
}

static void take_part(int role)
{
    eh_close(store);
    open_store(role == UNSYNCED ? EH_NO_SYNC : 0);
    flush_patience = 600 * SECOND;
    disk_observer = hold_the_flush;
    begin_write();
    int64_t value = ledger_read(txn) + (role <= UNSYNCED);
    if (role <= UNSYNCED)
        ledger_write(txn, value);
    ++*shared(BEGUN);
    eh_status status = role == LOOKS_AND_ABORTS ? (eh_abort(txn), EH_OK) : eh_commit(txn);
    txn = NULL;
    REQUIRE(*shared(GO));
    if (status != EH_OK) {
        FAILS(status, EH_IO, "cannot flush 'log'");
        ++*shared(FAILED);
    } else if (*shared(GO) == WORK) {
        REQUIRE(ledger_value(store) >= value);
    }
    ++*shared(RETURNED);
}

static bool is_anyone_writing(void)
{
    bool writing = false;
    eh_peer peer;
    begin_read();
    for (uint64_t cursor = 0; eh_next_peer(txn, &cursor, &peer) == EH_OK;)
        writing |= peer.writing;
    commit();
    return writing;
}

/* Returns once it has left the writer lock. */
static pid_t add(enum role role)
{
    int64_t begun = *shared(BEGUN);
    pid_t child = spawn(take_part, (int)role);
    await(BEGUN, begun + 1);
    while (is_anyone_writing())
        usleep(100);
    return child;
}

static pid_t hold_one_commit(void)
{
    open_store(EH_CREATE);
    ledger_advance(store, 1);
    pid_t leader = add(DURABLE);
    await(FLUSHES, 1);
    return leader;
}

static void let_go(int how, pid_t leader, const pid_t followers[FOLLOWERS])
{
    assert_int_equal(ledger_value(store), 1);
    assert_int_equal(*shared(RETURNED), 0);
    *shared(GO) = how;
    join(leader);
    for (int i = 0; i < FOLLOWERS; i++)
        join(followers[i]);
}

static void expect_ledger(int64_t value)
{
    assert_int_equal(ledger_value(store), value);
    check_store();
    reopen();
    commit();
    assert_int_equal(ledger_value(store), value);
}

TEST(all_that_came_during_one_flush_share_the_next)
{
    pid_t leader = hold_one_commit(), followers[FOLLOWERS];
    for (int i = 0; i < FOLLOWERS; i++)
        followers[i] = add(DURABLE);
    let_go(WORK, leader, followers);
    assert_int_equal(*shared(FLUSHES), 2);
    expect_ledger(2 + FOLLOWERS);
}

TEST(whoever_built_on_a_commit_or_looked_at_it_waits_for_its_flush_and_needs_no_other)
{
    pid_t leader = hold_one_commit(), followers[FOLLOWERS];
    for (int i = 0; i < FOLLOWERS; i++)
        followers[i] = add(UNSYNCED + i % 3);
    let_go(WORK, leader, followers);
    assert_int_equal(*shared(FLUSHES), 1);
    expect_ledger(2 + 3);
}

/* The ledger changes names and grows the heap, and none of that may be left in the history. */
TEST(a_failed_flush_fails_all_that_built_on_it_and_their_numbers_serve_again)
{
    pid_t leader = hold_one_commit(), followers[FOLLOWERS];
    eh_txn *reader;
    OK(eh_read(store, &reader));
    for (int i = 0; i < FOLLOWERS; i++)
        followers[i] = add(i % ROLES);
    let_go(FAIL, leader, followers);
    assert_int_equal(*shared(FAILED), 1 + FOLLOWERS - FOLLOWERS / ROLES);
    assert_int_equal(ledger_value(store), 1);
    for (uint64_t number = 0, i = 1; i <= FOLLOWERS; i++) {
        begin_write();
        OK(eh_name_put(txn, "other", num((int64_t)i)));
        OK(eh_commit_numbered(txn, &number));
        txn = NULL;
        assert_int_equal(number, eh_commit_number(reader) + i);
        assert_int_equal(ledger_value(store), 1);
    }
    assert_int_equal(ledger_read(reader), 1);
    eh_abort(reader);
    expect_ledger(1);
}

TEST(a_transaction_that_is_open_when_the_flush_below_it_fails_cannot_commit)
{
    pid_t leader = hold_one_commit();
    begin_write();
    ledger_write(txn, ledger_read(txn) + 1);
    *shared(GO) = FAIL;
    while (!tickets_are_frozen(txn_of(txn)->attachment->control))
        usleep(100);
    FAILS_WITH(eh_commit(txn), EIO, "cannot flush 'log'");
    txn = NULL;
    join(leader);
    assert_int_equal(*shared(FAILED), 1);
    expect_ledger(1);
}

TEST(a_flush_that_is_stopped_holds_nobody_up_and_its_late_failure_undoes_nothing)
{
    pid_t leader = hold_one_commit();
    kill(leader, SIGSTOP);
    ledger_advance(store, 4);
    assert_int_equal(ledger_value(store), 6);
    *shared(GO) = FAIL;
    kill(leader, SIGCONT);
    join(leader);
    assert_int_equal(*shared(FAILED), 0);
    ledger_advance(store, 1);
    expect_ledger(7);
}

TEST(a_commit_whose_process_dies_in_the_flush_is_shown_only_once_another_has_flushed_it)
{
    kill_child(hold_one_commit());
    assert_int_equal(ledger_value(store), 1);
    *shared(GO) = WORK;
    disk_observer = hold_the_flush;
    begin_write();
    assert_int_equal(ledger_read(txn), 2);
    commit();
    disk_observer = NULL;
    assert_int_equal(*shared(FLUSHES), 2);
    expect_ledger(2);
}

RUN_TESTS(CASE(all_that_came_during_one_flush_share_the_next),
          CASE(whoever_built_on_a_commit_or_looked_at_it_waits_for_its_flush_and_needs_no_other),
          CASE(a_failed_flush_fails_all_that_built_on_it_and_their_numbers_serve_again),
          CASE(a_transaction_that_is_open_when_the_flush_below_it_fails_cannot_commit),
          CASE(a_flush_that_is_stopped_holds_nobody_up_and_its_late_failure_undoes_nothing),
          CASE(a_commit_whose_process_dies_in_the_flush_is_shown_only_once_another_has_flushed_it))
