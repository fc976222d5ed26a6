/* An open store is its files, whatever becomes of their names. */
#include "children.h"
#include "fixture.h"

#include <unistd.h>

enum { GO, SMALL = 10, LARGE = 300000 };

static const char *const parts[] = {"heap", "log", "index"};

static void make_store(const char *path, int fill)
{
    OK(eh_open(path, EH_CREATE, &store));
    OK(try_put("data", LARGE, fill));
    close_store();
}

static void require_store(const char *path, int fill)
{
    OK(eh_open(path, 0, &store));
    require_stored("data", LARGE, fill);
    close_store();
}

static void put_and_close(int fill)
{
    OK(try_put("data", LARGE, fill));
    close_store();
}

TEST(a_renamed_store_goes_on_working_and_leaves_its_successor_alone)
{
    make_store("other", 'o');
    make_store(STORE, 'a');
    open_store(0);
    shell("mkdir away && mv " STORE " away/moved && mv other " STORE);
    OK(try_put("data", LARGE, 'b'));
    OK(eh_checkpoint(store));
    join(spawn(put_and_close, 'c'));

    eh_pinned pinned;
    begin_read();
    OK(eh_pin(txn, named("data"), &pinned));
    OK(eh_copy(txn, "copy", NULL));
    close_store();
    assert_true(is_filled(pinned.data, LARGE, 'c'));
    eh_unpin(&pinned);
    require_store("away/moved", 'c');
    require_store("copy", 'c');
    require_store(STORE, 'o');
}

static bool deploy(void *done, const char *stage, uint64_t step, uint64_t total)
{
    (void)stage, (void)step, (void)total;
    if (!*(bool *)done)
        shell("mv " STORE " moved && mv other " STORE);
    return *(bool *)done = true;
}

TEST(a_store_may_be_renamed_while_it_is_compacted)
{
    bool done = false;
    make_store("other", 'o');
    make_store(STORE, 'a');
    OK(eh_compact(STORE, &(eh_progress){deploy, &done}));
    assert_true(done);
    require_store("moved", 'a');
    require_store(STORE, 'o');
}

static void require_lost(int code)
{
    const char *words = "deleted, moved or replaced";
    FAILS_WITH(try_put("data", SMALL, 'x'), code, words);
    FAILS_WITH(eh_write(store, &txn), code, words);
    FAILS_WITH(eh_checkpoint(store), code, words);
    require_stored("data", LARGE, 'a');
    FAILS_WITH(eh_close(store), code, words);
    store = NULL;
}

static void open_and_write(unsigned flags)
{
    shell("rm -rf " STORE);
    open_store(EH_CREATE | flags);
    OK(try_put("data", LARGE, 'a'));
}

TEST(a_durable_commit_to_a_deleted_or_replaced_store_fails_at_once)
{
    open_and_write(0);
    remove_tree(STORE);
    require_lost(ENOENT);

    open_and_write(0);
    shell("cp -al " STORE " linked && rm -r " STORE " && mkdir " STORE);
    require_lost(ENOENT);

    for (size_t i = 0; i < 3; i++) {
        open_and_write(0);
        shell("rm " STORE "/%s", parts[i]);
        require_lost(ENOENT);
        open_and_write(0);
        shell("cd " STORE " && mv %s old && cp old %s", parts[i], parts[i]);
        require_lost(ESTALE);
    }
}

/* Commits then ask only whether the directory has changed. */
static void let_the_directory_age(void)
{
    usleep(50000);
    OK(try_put("data", LARGE, 'a'));
}

TEST(the_same_holds_when_nothing_has_happened_there_for_a_while)
{
    open_and_write(0);
    let_the_directory_age();
    remove_tree(STORE);
    require_lost(ENOENT);

    open_and_write(0);
    shell("cp " STORE "/log copied");
    let_the_directory_age();
    assert_int_equal(rename("copied", STORE "/log"), 0);
    require_lost(ESTALE);

    open_and_write(0);
    shell("mv " STORE "/heap elsewhere && ln -s ../elsewhere " STORE "/heap");
    let_the_directory_age();
    assert_int_equal(unlink("elsewhere"), 0);
    require_lost(ENOENT);
}

TEST(an_unsynced_commit_fails_soon_after)
{
    open_and_write(EH_NO_SYNC);
    remove_tree(STORE);
    usleep(20000);
    require_lost(ENOENT);

    open_and_write(EH_NO_SYNC);
    remove_tree(STORE);
    for (int commits = 1; try_put("other", SMALL, commits) == EH_OK; commits++)
        assert_true(commits < 500);
    require_lost(ENOENT);
}

TEST(a_file_that_is_put_back_is_not_held_against_the_store)
{
    open_and_write(0);
    shell("mv " STORE "/heap aside");
    FAILS_WITH(try_put("data", LARGE, 'x'), ENOENT, "'heap'");
    shell("mv aside " STORE "/heap");
    put_and_close('b');
    require_store(STORE, 'b');
}

TEST(a_backup_that_is_copied_over_an_open_store_is_not_written_to)
{
    static const char *const restores[] = {"other/*", "other/heap other/log other/index", "older/*",
                                           "older/heap older/log older/index"};
    make_store("other", 'o');
    for (size_t i = 0; i < 4; i++) {
        make_store(STORE, 'o');
        shell("cp -r " STORE " older");
        open_store(0);
        OK(try_put("data", LARGE, 'a'));
        OK(eh_checkpoint(store));
        shell("cp %s " STORE, restores[i]);
        FAILS_WITH(try_put("data", LARGE, 'x'), ESTALE, "overwritten");
        eh_close(store);
        require_store(STORE, 'o');
        shell("rm -r older " STORE);
    }
}

TEST(nobody_joins_a_store_with_other_files_than_its_users_have)
{
    eh_store *second;
    for (size_t i = 0; i < 3; i++) {
        open_and_write(0);
        shell("cd " STORE " && mv %s old && cp old %s", parts[i], parts[i]);
        FAILS(eh_open(STORE, 0, &second), EH_BUSY, "replaced while it was open");
        FAILS(eh_open(STORE, EH_OPEN_READ_ONLY, &second), EH_BUSY, NULL);
        shell("cd " STORE " && mv old %s", parts[i]);
        OK(eh_open(STORE, 0, &second));
        OK(eh_close(second));
        put_and_close('b');
        require_store(STORE, 'b');
    }
}

TEST(a_heap_that_is_linked_into_two_stores_is_not_written_through_one_beside_the_other)
{
    eh_store *second;
    make_store(STORE, 'a');
    shell("mv " STORE "/heap elsewhere && ln -s ../elsewhere " STORE "/heap && cp -a " STORE
          " twin");
    open_store(EH_OPEN_READ_ONLY);
    FAILS(eh_open("twin", 0, &second), EH_BUSY, "linked into another store");
    OK(eh_open("twin", EH_OPEN_READ_ONLY, &second));
    OK(eh_close(second));
    close_store();
    open_store(0);
    FAILS(eh_open("twin", 0, &second), EH_BUSY, "linked into another store");
    FAILS(eh_open("twin", EH_OPEN_READ_ONLY, &second), EH_BUSY, NULL);
}

TEST(hard_links_to_all_its_files_are_the_same_store)
{
    eh_store *second;
    open_and_write(0);
    shell("cp -al " STORE " twin");
    OK(eh_open("twin", 0, &second));
    begin_write();
    FAILS(eh_write_within(second, 0.02, &(eh_txn *){NULL}), EH_BUSY, NULL);
    OK(eh_close(second));
    put_and_close('b');
    require_store("twin", 'b');
}

/* ---- A forked child that first uses the store later ---- */

enum { KEEPS_DESCRIPTORS = 0, CLOSES_DESCRIPTORS = 1 };

static void wait_to_go(int habit)
{
    if (habit == CLOSES_DESCRIPTORS)
        closefrom(3);
    await(GO, 1);
}

static void find_the_parents_store(int habit)
{
    wait_to_go(habit);
    require_stored("data", LARGE, 'a');
}

static void be_refused(int habit)
{
    wait_to_go(habit);
    for (int attempt = 0; attempt < 2; attempt++) {
        FAILS_WITH(eh_read(store, &txn), ESTALE, "replaced");
        FAILS_WITH(eh_write(store, &txn), ESTALE, "replaced");
    }
    OK(eh_close(store));
    require_store(STORE, (int)*shared(GO));
}

TEST(after_a_deployment_a_child_has_its_parents_store_or_an_error)
{
    make_store("other", 'o');
    open_and_write(0);
    pid_t keeper = spawn(find_the_parents_store, KEEPS_DESCRIPTORS);
    pid_t closer = spawn(be_refused, CLOSES_DESCRIPTORS);
    close_store();
    shell("mv " STORE " old && mv other " STORE);
    *shared(GO) = 'o';
    join(keeper);
    join(closer);
}

TEST(a_child_reads_a_deleted_store_for_as_long_as_its_parent_has_it)
{
    make_store("other", 'o');
    open_and_write(0);
    shell("rm -r " STORE " && mv other " STORE);
    *shared(GO) = 1;
    join(spawn(find_the_parents_store, KEEPS_DESCRIPTORS));
}

TEST(after_a_compaction_a_child_is_told_to_open_the_store_again)
{
    for (int habit = KEEPS_DESCRIPTORS; habit <= CLOSES_DESCRIPTORS; habit++) {
        *shared(GO) = 0;
        open_and_write(0);
        pid_t child = spawn(be_refused, habit);
        close_store();
        OK(eh_compact(STORE, NULL));
        open_store(0);
        OK(try_put("data", LARGE, 'c'));
        *shared(GO) = 'c';
        join(child);
        close_store();
    }
}

RUN_TESTS(CASE(a_renamed_store_goes_on_working_and_leaves_its_successor_alone),
          CASE(a_store_may_be_renamed_while_it_is_compacted),
          CASE(a_durable_commit_to_a_deleted_or_replaced_store_fails_at_once),
          CASE(the_same_holds_when_nothing_has_happened_there_for_a_while),
          CASE(an_unsynced_commit_fails_soon_after),
          CASE(a_file_that_is_put_back_is_not_held_against_the_store),
          CASE(a_backup_that_is_copied_over_an_open_store_is_not_written_to),
          CASE(nobody_joins_a_store_with_other_files_than_its_users_have),
          CASE(a_heap_that_is_linked_into_two_stores_is_not_written_through_one_beside_the_other),
          CASE(hard_links_to_all_its_files_are_the_same_store),
          CASE(after_a_deployment_a_child_has_its_parents_store_or_an_error),
          CASE(a_child_reads_a_deleted_store_for_as_long_as_its_parent_has_it),
          CASE(after_a_compaction_a_child_is_told_to_open_the_store_again))
