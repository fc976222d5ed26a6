/* Programs that close descriptors which are not theirs, or write to them. */
#include "children.h"
#include "fixture.h"

#include <fcntl.h>
#include <pthread.h>
#include <sys/stat.h>
#include <unistd.h>

enum { READY, DONE, SMALL = 10, LARGE = 3000000, DECOYS = 24 };

static void make_store(void)
{
    start();
    OK(try_put("kept", LARGE, 'k'));
    close_store();
}

static void do_everything(void)
{
    eh_pinned pinned;
    open_store(EH_CREATE);
    OK(try_put("kept", LARGE, 'k'));
    OK(eh_checkpoint(store));
    begin_read();
    OK(eh_pin(txn, named("kept"), &pinned));
    OK(eh_copy(txn, "copy", NULL));
    eh_unpin(&pinned);
    close_store();
    OK(eh_compact(STORE, NULL));
    open_store(EH_OPEN_READ_ONLY);
    require_stored("kept", LARGE, 'k');
    close_store();
}

static int closed; /* a bit for each standard descriptor */

static void *keep_writing_messages(void *unused)
{
    while (!*shared(DONE))
        for (int fd = 0; fd < 3; fd++)
            REQUIRE(!(closed >> fd & 1) ||
                    (write(fd, "message", 7) < 0 && errno == EBADF && lseek(fd, 0, SEEK_CUR) < 0));
    return unused;
}

static void work_with_closed_streams(int streams)
{
    closed = streams;
    for (int fd = 0; fd < 3; fd++)
        if (closed >> fd & 1)
            close(fd);
    pthread_t thread;
    *shared(DONE) = 0;
    REQUIRE(pthread_create(&thread, NULL, keep_writing_messages, NULL) == 0);
    do_everything();
    *shared(DONE) = 1;
    pthread_join(thread, NULL);
    for (int fd = 0; fd < 3; fd++)
        REQUIRE(!(closed >> fd & 1) || fcntl(fd, F_GETFD) < 0);
}

TEST(no_file_is_on_a_standard_descriptor_even_for_a_moment)
{
    for (int streams = 1; streams < 8; streams++) {
        join(spawn(work_with_closed_streams, streams));
        remove_tree("copy");
        remove_tree(STORE);
    }
}

static int decoys[DECOYS];

/* The program's own files take the numbers that the store had. */
static void become_a_daemon(void)
{
    closefrom(3);
    for (int i = 0; i < DECOYS; i++) {
        char name[32];
        snprintf(name, sizeof name, "decoy %d", i);
        decoys[i] = open(name, O_RDWR | O_CREAT | O_TRUNC, 0666);
        REQUIRE(write(decoys[i], "mine", 4) == 4);
    }
}

static void require_decoys_untouched(void)
{
    for (int i = 0; i < DECOYS; i++) {
        char text[8] = "";
        struct flock lock = {.l_type = F_WRLCK};
        REQUIRE(pread(decoys[i], text, sizeof text, 0) == 4 && strcmp(text, "mine") == 0);
        REQUIRE(lseek(decoys[i], 0, SEEK_CUR) == 4 && !(fcntl(decoys[i], F_GETFL) & O_APPEND));
        REQUIRE(fcntl(decoys[i], F_GETLK, &lock) == 0 && lock.l_type == F_UNLCK);
    }
}

static void go_on_as_a_daemon(int has_written)
{
    eh_pinned pinned;
    open_store(0);
    if (has_written)
        OK(try_put("before", SMALL, 'b'));
    become_a_daemon();
    FAILS_WITH(try_put("kept", SMALL, 'x'), EBADF, "closed or used the store's file descriptors");
    FAILS_WITH(try_put("kept", 3 * LARGE, 'x'), EBADF, "open the store again");
    FAILS_WITH(eh_checkpoint(store), EBADF, NULL);
    begin_read();
    REQUIRE(is_filled(eh_as_bytes(txn, named("kept"), NULL), LARGE, 'k'));
    FAILS_WITH(eh_pin(txn, named("kept"), &pinned), EBADF, NULL);
    FAILS_WITH(eh_copy(txn, "copy", NULL), EBADF, NULL);
    REQUIRE(access("copy", F_OK) != 0);
    FAILS_WITH(eh_close(store), EBADF, NULL);
    require_decoys_untouched();
    OK(eh_compact(STORE, NULL));
}

TEST(a_daemon_gets_errors_and_its_own_files_are_left_alone)
{
    make_store();
    join(spawn(go_on_as_a_daemon, false));
    join(spawn(go_on_as_a_daemon, true));
    open_store(0);
    require_stored("kept", LARGE, 'k');
    require_stored("before", SMALL, 'b');
}

static void become_a_daemon_inside_a_write(int size)
{
    start();
    become_a_daemon();
    eh_name_put(txn, "kept", filled_bytes((size_t)size, 'x'));
    FAILS_WITH(eh_commit(txn), EBADF, NULL);
    FAILS_WITH(eh_close(store), EBADF, NULL);
    require_decoys_untouched();
}

TEST(the_same_holds_inside_a_write_transaction)
{
    make_store();
    join(spawn(become_a_daemon_inside_a_write, SMALL));
    join(spawn(become_a_daemon_inside_a_write, LARGE));
    open_store(0);
    require_stored("kept", LARGE, 'k');
}

static void open_again_on_the_same_numbers(int unused)
{
    (void)unused;
    closefrom(3);
    open_store(0);
    eh_store *old = store;
    closefrom(3);
    open_store(0);
    FAILS_WITH(eh_close(old), EBADF, NULL);
    OK(try_put("kept", LARGE, 'n'));
    close_store();
}

TEST(closing_the_old_handle_spares_a_new_opening_of_the_same_files)
{
    make_store();
    join(spawn(open_again_on_the_same_numbers, 0));
    open_store(0);
    require_stored("kept", LARGE, 'n');
}

static void read_as_a_daemon(int unused)
{
    (void)unused;
    open_store(EH_OPEN_READ_ONLY);
    begin_read();
    const void *data = eh_as_bytes(txn, named("kept"), NULL);
    become_a_daemon();
    *shared(READY) = 1;
    await(DONE, 1);
    REQUIRE(is_filled(data, LARGE, 'k'));
}

TEST(a_daemon_is_not_taken_for_dead_so_its_snapshot_holds)
{
    make_store();
    pid_t daemon = spawn(read_as_a_daemon, 0);
    await(READY, 1);
    FAILS(eh_compact(STORE, NULL), EH_BUSY, "others are attached");
    open_store(EH_NO_SYNC);
    for (int round = 0; round < 4; round++) {
        OK(try_put("kept", LARGE, round));
        OK(eh_checkpoint(store));
    }
    *shared(DONE) = 1;
    join(daemon);
}

static void write_as_a_daemon(int unused)
{
    (void)unused;
    start();
    become_a_daemon();
    *shared(READY) = 1;
    await(DONE, 1);
}

TEST(a_daemon_keeps_the_writer_lock_until_it_dies)
{
    make_store();
    pid_t daemon = spawn(write_as_a_daemon, 0);
    await(READY, 1);
    open_store(0);
    FAILS(eh_write_within(store, 0.05, &txn), EH_BUSY, NULL);
    kill_child(daemon);
    OK(eh_write_within(store, 60, &txn));
}

static void wait_as_a_daemon(int unused)
{
    (void)unused;
    open_store(0);
    become_a_daemon();
    FAILS_WITH(eh_write_within(store, 60, &txn), EBADF, NULL);
}

/* It could not tell if the holder died. */
TEST(a_daemon_does_not_wait_for_the_writer_lock)
{
    start();
    join(spawn(wait_as_a_daemon, 0));
}

static void use_the_inherited_store_as_a_daemon(int fill)
{
    become_a_daemon();
    OK(try_put("kept", LARGE, fill));
    OK(eh_checkpoint(store));
    close_store();
    require_decoys_untouched();
}

static void only_close_as_a_daemon(int unused)
{
    (void)unused;
    become_a_daemon();
    OK(eh_close(store));
    require_decoys_untouched();
}

TEST(a_forked_child_may_close_everything_before_it_uses_the_store)
{
    start();
    OK(try_put("kept", LARGE, 'k'));
    join(spawn(use_the_inherited_store_as_a_daemon, 'c'));
    join(spawn(only_close_as_a_daemon, 0));
    require_stored("kept", LARGE, 'c');
}

static void write_to_every_descriptor(int unused)
{
    (void)unused;
    static const char rubbish[10000] = "rubbish";
    closefrom(3);
    open_store(0);
    OK(try_put("logged", SMALL, 'l'));
    int hit = 0;
    for (int fd = 3; fd < 64; fd++)
        hit += write(fd, rubbish, sizeof rubbish - 1) > 0;
    REQUIRE(hit >= 6);
    FAILS_WITH(try_put("kept", LARGE, 'x'), EBADF, "closed or used");
}

/* As a program does that goes on logging to a descriptor which it has closed. */
TEST(a_stray_write_to_any_of_its_descriptors_harms_nothing)
{
    make_store();
    join(spawn(write_to_every_descriptor, 0));
    open_store(0);
    require_stored("kept", LARGE, 'k');
    require_stored("logged", SMALL, 'l');
    OK(try_put("more", LARGE, 'm'));
    reopen();
    require_stored("more", LARGE, 'm');
    assert_in_range(file_size(STORE "/log"), 1, 1000000);
}

TEST(no_descriptor_outlives_exec)
{
    start();
    OK(try_put("kept", LARGE, 'k'));
    OK(eh_checkpoint(store));
    shell("! ls -l /proc/$$/fd | grep " STORE);
}

RUN_TESTS(CASE(no_file_is_on_a_standard_descriptor_even_for_a_moment),
          CASE(a_daemon_gets_errors_and_its_own_files_are_left_alone),
          CASE(the_same_holds_inside_a_write_transaction),
          CASE(closing_the_old_handle_spares_a_new_opening_of_the_same_files),
          CASE(a_daemon_is_not_taken_for_dead_so_its_snapshot_holds),
          CASE(a_daemon_keeps_the_writer_lock_until_it_dies),
          CASE(a_daemon_does_not_wait_for_the_writer_lock),
          CASE(a_forked_child_may_close_everything_before_it_uses_the_store),
          CASE(a_stray_write_to_any_of_its_descriptors_harms_nothing),
          CASE(no_descriptor_outlives_exec))
