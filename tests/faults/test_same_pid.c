/* Two writers are both process 1, each in a namespace of its own, as in two containers. */
#include "children.h"
#include "fixture.h"
#include "isolation.h"

#include <unistd.h>

enum { STAGE, ROUNDS = 2000 };
enum { HELD = 1, REFUSED };

static void (*inner_work)(int);

static void run_inner(int argument)
{
    REQUIRE(getpid() == 1);
    open_store(EH_NO_SYNC);
    inner_work(argument);
    close_store();
}

static void run_outer(int argument)
{
    enter_pid_namespace();
    join(spawn(run_inner, argument));
}

/* Killing the process that this returns kills the inner one too. */
static pid_t spawn_as_process_one(void (*work)(int))
{
    inner_work = work;
    return spawn(run_outer, 0);
}

static void prepare(void)
{
    require_pid_namespaces();
    start();
    OK(eh_name_put(txn, "count", num(0)));
    close_store();
}

static void add_one(void)
{
    begin_write();
    OK(eh_name_put(txn, "count", num(int_of(named("count")) + 1)));
}

static void expect_count(int64_t count)
{
    open_store(0);
    check_store();
    assert_int_equal(int_of(named("count")), count);
}

static void count_up(int unused)
{
    (void)unused;
    ++*shared(STAGE);
    await(STAGE, 2);
    for (int round = 0; round < ROUNDS; round++) {
        add_one();
        if (round % 100 == 0)
            usleep(500);
    }
}

TEST(they_exclude_each_other)
{
    prepare();
    pid_t first = spawn_as_process_one(count_up), second = spawn_as_process_one(count_up);
    join(first);
    join(second);
    expect_count(2 * ROUNDS);
}

static void hold(int unused)
{
    (void)unused;
    add_one();
    *shared(STAGE) = HELD;
    for (;;)
        pause();
}

static void wait_for_the_other(int unused)
{
    (void)unused;
    FAILS(eh_write_within(store, 0.1, &txn), EH_BUSY, "process 1 holds");
    *shared(STAGE) = REFUSED;
    add_one();
}

TEST(the_live_one_is_not_taken_for_dead_nor_the_dead_one_for_alive)
{
    prepare();
    pid_t holder = spawn_as_process_one(hold);
    await(STAGE, HELD);
    pid_t waiter = spawn_as_process_one(wait_for_the_other);
    await(STAGE, REFUSED);
    kill_child(holder);
    join(waiter);
    expect_count(1);
}

RUN_TESTS(CASE(they_exclude_each_other),
          CASE(the_live_one_is_not_taken_for_dead_nor_the_dead_one_for_alive))
