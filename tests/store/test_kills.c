/* A writer is killed: at each step that touches the disk in turn, and at random instants. */
#include "store/os/file.h"

#include "children.h"
#include "fixture.h"
#include "killer.h"

#include <unistd.h>

enum { ACKNOWLEDGED, STARTED };

static size_t payload_size(int64_t count)
{
    return count % 5 == 4 ? 400000 : 700;
}

/* Changes a name, an old object and new ones, small or too large to log, and leaves a cycle. */
static void advance(void)
{
    begin_write();
    int64_t count = int_of(named("count")) + 1;
    eh_ref cycle = MADE(EH_LIST(txn, filled_bytes(payload_size(count), (int)count)));
    OK(eh_append(txn, cycle, cycle));
    OK(eh_name_put(txn, "count", num(count)));
    OK(eh_put_str(txn, named("state"), "count", num(count)));
    OK(eh_put_str(txn, named("state"), "cycle", cycle));
    if (count % 3 == 0)
        OK(eh_collect(txn, (int)(count / 3 % EH_GENERATIONS), 0, NULL, NULL));
    commit();
    *shared(ACKNOWLEDGED) = count;
    if (count % 4 == 0)
        OK(eh_checkpoint(store));
}

static void prepare(void)
{
    start();
    OK(eh_name_put(txn, "count", num(0)));
    OK(eh_name_put(txn, "state", eh_dict(txn, NULL, 0)));
    advance();
    close_store();
}

static void verify(void)
{
    check_store();
    int64_t count = int_of(named("count"));
    assert_in_range(count, *shared(ACKNOWLEDGED), *shared(ACKNOWLEDGED) + 1);
    *shared(ACKNOWLEDGED) = count;
    assert_int_equal(int_of(eh_get_str(txn, named("state"), "count")), count);
    size_t size;
    const void *data =
        eh_as_bytes(txn, eh_at(txn, eh_get_str(txn, named("state"), "cycle"), 0), &size);
    assert_true(size == payload_size(count) && is_filled(data, size, (int)count));
    commit();
}

/* Either another process was attached all along, or the next opener recovers. */
static void go_on_after_the_kill(bool attached)
{
    if (!attached)
        open_store(0);
    verify();
    advance();
    verify();
    if (!attached)
        close_store();
}

static void work_until(int event)
{
    die_at_disk_event(event);
    open_store(0);
    for (int i = 0; i < 5; i++)
        advance();
    close_store();
}

static void kill_at_each_step(bool attached)
{
    int event = 0;
    for (bool killed = true; killed; event++) {
        prepare();
        if (attached)
            open_store(0);
        killed = was_killed(spawn(work_until, event));
        go_on_after_the_kill(attached);
        close_store();
        remove_tree(STORE);
    }
    assert_in_range(event, 20, 200);
}

TEST(the_next_opener_recovers_from_a_kill_at_each_step)
{
    kill_at_each_step(false);
}

TEST(an_attached_writer_goes_on_after_a_kill_at_each_step)
{
    kill_at_each_step(true);
}

TEST(the_same_holds_on_the_path_for_persistent_memory)
{
    require_libpmem();
    file_pretend_pmem = true;
    kill_at_each_step(false);
    open_store(EH_CREATE);
    file_pretend_pmem = false;
    begin_read();
    assert_true(stats().persistent_memory);
    reopen();
    begin_read();
    assert_false(stats().persistent_memory);
}

static void work_for_ever(int flags)
{
    open_store((unsigned)flags);
    for (++*shared(STARTED);;)
        advance();
}

TEST(a_kill_at_a_random_instant_loses_nothing)
{
    uint64_t seed = 1;
    prepare();
    for (int round = 1; round <= 120; round++) {
        bool attached = round % 2;
        if (attached)
            open_store(0);
        pid_t writer = spawn(work_for_ever, round % 4 < 2 ? EH_NO_SYNC : 0);
        await(STARTED, round);
        usleep((useconds_t)random_below(&seed, 5000));
        kill_child(writer);
        go_on_after_the_kill(attached);
        close_store();
    }
}

RUN_TESTS(CASE(the_next_opener_recovers_from_a_kill_at_each_step),
          CASE(an_attached_writer_goes_on_after_a_kill_at_each_step),
          CASE(the_same_holds_on_the_path_for_persistent_memory),
          CASE(a_kill_at_a_random_instant_loses_nothing))
