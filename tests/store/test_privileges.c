/* Servers that open a store as root, and then may no longer even look at its directory. */
#include "children.h"
#include "fixture.h"

#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <sys/stat.h>
#include <unistd.h>

enum { READY, DONE, LARGE = 100000, NAMES = 30000, WORKERS = 3, ROUNDS = 300 };

static void make_private_store(void)
{
    require_root();
    mode_t before = umask(077);
    start();
    OK(try_put("data", LARGE, 'a'));
    begin_write();
    OK(eh_name_put(txn, "count", num(0)));
    close_store();
    umask(before);
}

static void *read_in_a_new_context(void *unused)
{
    eh_txn *own;
    OK(eh_read(store, &own));
    MADE(eh_name_get(own, "data"));
    eh_abort(own);
    return unused;
}

/* Enough names that LMDB's file outgrows its first mapping several times. */
static void serve(void)
{
    for (int i = 0; i < NAMES; i++) {
        char name[128];
        snprintf(name, sizeof name, "%0100d", i);
        if (i % 100 == 0)
            OK(try_put("data", LARGE, 'b'));
        if (i % 100 == 0)
            begin_write();
        OK(eh_name_put(txn, name, EH_NONE));
    }
    check_store();
    REQUIRE(stats().log_bytes < 8000000 && stats().index_bytes > 4000000);

    pthread_t thread;
    eh_pinned pinned;
    REQUIRE(pthread_create(&thread, NULL, read_in_a_new_context, NULL) == 0);
    pthread_join(thread, NULL);
    OK(eh_pin(txn, named("data"), &pinned));
    close_store();
    REQUIRE(is_filled(pinned.data, LARGE, 'b'));
    eh_unpin(&pinned);
}

static void require_served(void)
{
    close_store();
    open_store(0);
    require_stored("data", LARGE, 'b');
    begin_read();
    assert_int_equal(stats().names, NAMES + 2);
}

static void open_then_drop(int confined)
{
    open_store(EH_NO_SYNC);
    if (confined)
        REQUIRE(mkdir("jail", 0755) == 0 && chroot("jail") == 0 && chdir("/") == 0);
    become_nobody();
    serve();
}

TEST(dropping_privileges_changes_nothing)
{
    make_private_store();
    join(spawn(open_then_drop, false));
    require_served();
}

TEST(nor_does_a_chroot)
{
    make_private_store();
    join(spawn(open_then_drop, true));
    require_served();
}

static void drop_and_serve(int unused)
{
    (void)unused;
    become_nobody();
    serve();
}

TEST(a_worker_may_drop_them_between_its_fork_and_its_first_use)
{
    make_private_store();
    open_store(EH_NO_SYNC);
    join(spawn(drop_and_serve, 0));
    require_served();
}

static void detach_drop_and_serve(int unused)
{
    closefrom(3);
    require_stored("data", LARGE, 'a');
    drop_and_serve(unused);
}

TEST(so_may_one_that_has_closed_its_descriptors_and_found_the_store_again)
{
    make_private_store();
    open_store(EH_NO_SYNC);
    join(spawn(detach_drop_and_serve, 0));
    require_served();
}

static void serve_when_told(int unused)
{
    (void)unused;
    await(READY, 1);
    serve();
}

static void drop_then_fork(int parent_leaves)
{
    open_store(EH_NO_SYNC);
    become_nobody();
    pid_t child = spawn(serve_when_told, 0);
    if (parent_leaves)
        close_store();
    *shared(READY) = 1;
    join(child);
}

TEST(a_child_of_a_process_that_has_dropped_them_serves_too)
{
    make_private_store();
    join(spawn(drop_then_fork, false));
    require_served();
}

TEST(even_when_it_is_the_only_one_attached)
{
    make_private_store();
    join(spawn(drop_then_fork, true));
    require_served();
}

static void count_up(int unused)
{
    (void)unused;
    for (int i = 0; i < ROUNDS; i++) {
        begin_write();
        OK(eh_name_put(txn, "count", num(int_of(named("count")) + 1)));
    }
    close_store();
}

static void die_writing(int unused)
{
    (void)unused;
    begin_write();
    OK(eh_name_put(txn, "count", num(-1)));
    *shared(READY) = 1;
    await(DONE, 1);
}

static void run_workers(int unused)
{
    (void)unused;
    open_store(EH_NO_SYNC);
    become_nobody();
    pid_t victim = spawn(die_writing, 0), workers[WORKERS];
    await(READY, 1);
    for (int i = 0; i < WORKERS; i++)
        workers[i] = spawn(count_up, 0);
    FAILS(eh_write_within(store, 0.1, &txn), EH_BUSY, NULL);
    kill_child(victim);
    count_up(0);
    for (int i = 0; i < WORKERS; i++)
        join(workers[i]);
}

TEST(such_children_exclude_each_other_and_their_deaths_are_noticed)
{
    make_private_store();
    join(spawn(run_workers, 0));
    open_store(0);
    check_store();
    assert_int_equal(int_of(named("count")), (WORKERS + 1) * ROUNDS);
}

static eh_store *second;

static void endanger_the_locks(int unused)
{
    (void)unused;
    OK(try_put("data", LARGE, 'b'));
    eh_store *third;
    FAILS_WITH(eh_read(second, &txn), EACCES, "only one opening");
    FAILS_WITH(eh_open(STORE, EH_OPEN_READ_ONLY, &third), EACCES, "only one opening");
    eh_close(second);
    OK(try_put("data", LARGE, 'c'));

    close(open(STORE "/log", O_RDONLY));
    FAILS_WITH(try_put("data", LARGE, 'x'), EBADF, NULL);
}

static void open_twice_drop_and_fork(int unused)
{
    (void)unused;
    open_store(0);
    OK(eh_open(STORE, 0, &second));
    become_nobody();
    join(spawn(endanger_the_locks, 0));
}

/* Such a child's locks end if it closes any descriptor of `log`. */
TEST(such_a_child_never_writes_without_its_locks)
{
    make_private_store();
    shell("chmod -R go+rX " STORE);
    join(spawn(open_twice_drop_and_fork, 0));
    open_store(0);
    require_stored("data", LARGE, 'c');
}

static void read_data(int unused)
{
    (void)unused;
    require_stored("data", LARGE, 'a');
    close_store();
}

static void read_drop_and_fork(int unused)
{
    (void)unused;
    open_store(EH_OPEN_READ_ONLY);
    become_nobody();
    join(spawn(read_data, 0));
    read_data(0);
}

TEST(readers_go_on_as_well)
{
    make_private_store();
    join(spawn(read_drop_and_fork, 0));
    shell("chmod -R go+rX " STORE);
    join(spawn(read_drop_and_fork, 0));
}

static void commit_once_deleted(int unused)
{
    (void)unused;
    open_store(0);
    become_nobody();
    OK(try_put("data", LARGE, 'b'));
    *shared(READY) = 1;
    await(DONE, 1);
    FAILS_WITH(try_put("data", LARGE, 'c'), ENOENT, "deleted");
}

TEST(a_server_that_is_shut_out_of_the_directory_still_notices_deletion)
{
    make_private_store();
    pid_t server = spawn(commit_once_deleted, 0);
    await(READY, 1);
    remove_tree(STORE);
    *shared(DONE) = 1;
    join(server);
}

RUN_TESTS(CASE(dropping_privileges_changes_nothing), CASE(nor_does_a_chroot),
          CASE(a_worker_may_drop_them_between_its_fork_and_its_first_use),
          CASE(so_may_one_that_has_closed_its_descriptors_and_found_the_store_again),
          CASE(a_child_of_a_process_that_has_dropped_them_serves_too),
          CASE(even_when_it_is_the_only_one_attached),
          CASE(such_children_exclude_each_other_and_their_deaths_are_noticed),
          CASE(such_a_child_never_writes_without_its_locks), CASE(readers_go_on_as_well),
          CASE(a_server_that_is_shut_out_of_the_directory_still_notices_deletion))
