/* Making, finding and losing a store's files. */
#include "children.h"
#include "fixture.h"
#include "killer.h"

#include <sys/stat.h>
#include <unistd.h>

static const char *const files[] = {STORE "/heap", STORE "/log", STORE "/index", STORE "/lock"};

static void write_file(const char *path, const char *text)
{
    FILE *file = fopen(path, "w");
    REQUIRE(file && fputs(text, file) >= 0 && fclose(file) == 0);
}

static void add_one(int unused)
{
    (void)unused;
    start();
    eh_ref count = eh_name_get(txn, "count");
    OK(eh_name_put(txn, "count", num(count ? int_of(count) + 1 : 1)));
    close_store();
}

TEST(only_create_makes_a_store)
{
    FAILS(eh_open(STORE, 0, &store), EH_NOT_FOUND, "'test.heap': no such store");
    FAILS(eh_open(STORE, EH_OPEN_READ_ONLY, &store), EH_NOT_FOUND, NULL);
    assert_int_equal(access(STORE, F_OK), -1);
    FAILS(eh_open("absent/" STORE, EH_CREATE, &store), EH_IO, "No such file");
    assert_int_equal(mkdir(STORE, 0777), 0);
    FAILS(eh_open(STORE, 0, &store), EH_NOT_FOUND, "empty");
    add_one(0);
}

TEST(a_store_is_never_made_among_other_files)
{
    write_file("file", "mine");
    FAILS(eh_open("file", EH_CREATE, &store), EH_CORRUPT, "not a directory");
    assert_int_equal(mkdir(STORE, 0777), 0);
    write_file(STORE "/log", "my diary");
    FAILS(eh_open(STORE, EH_CREATE, &store), EH_CORRUPT, "other files");
    assert_int_equal(file_size(STORE "/log"), 8);

    assert_int_equal(unlink(STORE "/log"), 0);
    add_one(0);
    assert_int_equal(unlink(STORE "/heap"), 0);
    FAILS(eh_open(STORE, EH_CREATE, &store), EH_CORRUPT, "'heap' is missing");
}

static void add_one_together(int round)
{
    await(0, round);
    add_one(0);
}

TEST(thirty_two_processes_create_one_store)
{
    for (int round = 1; round <= 10; round++) {
        pid_t children[32];
        if (round > 5)
            write_file(STORE, "");
        for (int i = 0; i < 32; i++)
            children[i] = spawn(add_one_together, round);
        *shared(0) = round;
        for (int i = 0; i < 32; i++)
            join(children[i]);
        open_store(0);
        check_store();
        assert_int_equal(int_of(named("count")), 32);
        close_store();
        remove_tree(STORE);
    }
}

static void create_until(int event)
{
    die_at_disk_event(event);
    open_store(EH_CREATE);
}

TEST(a_creator_may_be_killed_at_any_step)
{
    int event = 0;
    for (; was_killed(spawn(create_until, event)); event++) {
        eh_status status = eh_open(STORE, EH_OPEN_READ_ONLY, &store);
        assert_true(status == EH_OK || status == EH_NOT_FOUND);
        if (status == EH_OK)
            check_store();
        close_store();
        add_one(0);
        open_store(0);
        check_store();
        close_store();
        remove_tree(STORE);
    }
    assert_in_range(event, 10, 100);
}

static void require_locked(int unused)
{
    (void)unused;
    open_store(0);
    FAILS(eh_write_within(store, 0.05, &txn), EH_BUSY, NULL);
}

TEST(closing_a_second_opening_or_reading_the_files_drops_no_lock)
{
    start();
    OK(eh_name_put(txn, "name", EH_TRUE));
    assert_int_equal(symlink(STORE, "link"), 0);
    eh_store *again;
    OK(eh_open("./link/../link/", EH_OPEN_READ_ONLY, &again));
    OK(eh_close(again));
    for (size_t i = 0; i < 4; i++)
        fclose(fopen(files[i], "r"));
    join(spawn(require_locked, 0));
    check_store();
}

static uint64_t digest(void)
{
    uint64_t sum = 0;
    for (size_t i = 0; i < 4; i++) {
        FILE *file = fopen(files[i], "r");
        for (int byte; (byte = getc(file)) != EOF;)
            sum = sum * 1099511628211 + (uint64_t)byte + 1;
        fclose(file);
    }
    return sum;
}

TEST(reading_changes_no_byte)
{
    add_one(0);
    uint64_t before = digest();
    for (int writable = 0; writable < 2; writable++) {
        open_store(writable ? 0 : EH_OPEN_READ_ONLY);
        check_store();
        commit();
        if (!writable)
            FAILS(eh_write(store, &txn), EH_READ_ONLY, "opened read-only");
        close_store();
        assert_int_equal(digest(), before);
    }
}

TEST(the_lock_file_can_be_done_without_but_not_removed_in_use)
{
    add_one(0);
    assert_int_equal(unlink(STORE "/lock"), 0);
    open_store(EH_OPEN_READ_ONLY);
    assert_int_equal(access(STORE "/lock", F_OK), -1);
    join(spawn(add_one, 0));
    check_store();
    assert_int_equal(int_of(named("count")), 2);
    close_store();

    start();
    assert_int_equal(unlink(STORE "/lock"), 0);
    eh_store *other;
    FAILS(eh_open(STORE, 0, &other), EH_BUSY, "'lock' was removed");
}

TEST(an_empty_file_is_no_store_yet)
{
    shell("umask 077; touch " STORE);
    FAILS(eh_open(STORE, 0, &store), EH_NOT_FOUND, "the file is empty");
    FAILS(eh_open(STORE, EH_OPEN_READ_ONLY, &store), EH_NOT_FOUND, NULL);
    shell("test -f " STORE);
    add_one(0);
    shell("test $(stat -c %%a " STORE ") = 700");

    remove_tree(STORE);
    shell("touch target && ln -s target " STORE);
    add_one(0);
    shell("test -L " STORE " -a -f target/heap");
}

static void require_mode(mode_t mode)
{
    struct stat status;
    for (size_t i = 0; i < 4; i++) {
        assert_int_equal(stat(files[i], &status), 0);
        assert_int_equal(status.st_mode & 0777, mode);
    }
}

TEST(files_follow_the_umask_and_keep_their_mode)
{
    mode_t before = umask(007);
    start();
    OK(eh_name_put(txn, "large", filled_bytes(5000000, 1)));
    close_store();
    require_mode(0660);

    umask(077);
    assert_int_equal(unlink(STORE "/lock"), 0);
    OK(eh_compact(STORE, NULL));
    require_mode(0660);
    umask(before);
}

RUN_TESTS(CASE(only_create_makes_a_store), CASE(a_store_is_never_made_among_other_files),
          CASE(thirty_two_processes_create_one_store), CASE(a_creator_may_be_killed_at_any_step),
          CASE(closing_a_second_opening_or_reading_the_files_drops_no_lock),
          CASE(reading_changes_no_byte),
          CASE(the_lock_file_can_be_done_without_but_not_removed_in_use),
          CASE(an_empty_file_is_no_store_yet), CASE(files_follow_the_umask_and_keep_their_mode))
