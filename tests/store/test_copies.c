/* Where a copy may go, and who may then read it. What is in one is runtime/test_copy.c's matter. */
#include "children.h"
#include "fixture.h"

#include <sys/stat.h>
#include <unistd.h>

enum { SIZE = 1000 };

static void make_store(mode_t mask)
{
    mode_t before = umask(mask);
    start();
    OK(try_put("data", SIZE, 'a'));
    umask(before);
}

static void copy_under(mode_t mask, const char *destination, const eh_progress *progress)
{
    mode_t before = umask(mask);
    begin_read();
    OK(eh_copy(txn, destination, progress));
    umask(before);
}

/* Of the directory, and then of heap, index, lock and log. */
static void require_all(const char *path, const char *format, const char *expected)
{
    shell("cd %s && found=$(echo $(stat -c %s . *)) && [ \"$found\" = '%s' ] || ! echo $found",
          path, format, expected);
}

static bool require_private(void *calls, const char *stage, uint64_t done, uint64_t total)
{
    (void)stage, (void)done, (void)total;
    struct stat status;
    REQUIRE((stat("copy/next", &status) == 0 || stat(STORE "/next", &status) == 0) &&
            (status.st_mode & 077) == 0);
    return ++*(int *)calls;
}

TEST(a_private_store_is_never_seen_through_its_copy)
{
    int copying = 0, compacting = 0;
    make_store(077);
    copy_under(0, "copy", &(eh_progress){require_private, &copying});
    require_all("copy", "%a", "700 600 600 600 600");

    close_store();
    mode_t before = umask(0);
    shell("chmod 755 " STORE);
    OK(eh_compact(STORE, &(eh_progress){require_private, &compacting}));
    umask(before);
    require_all(STORE, "%a", "755 600 600 600 600");
    assert_true(copying > 0 && compacting > 0);
}

TEST(a_shared_store_stays_shared_whatever_the_umask)
{
    make_store(007);
    shell("chmod g+s " STORE);
    copy_under(077, "copy", NULL);
    require_all("copy", "%a", "2770 660 660 660 660");
}

TEST(a_directory_that_was_there_keeps_its_mode_and_lets_nobody_else_in)
{
    make_store(022);
    shell("chmod 750 " STORE " && mkdir -m 755 copy");
    copy_under(022, "copy", NULL);
    require_all("copy", "%a", "755 640 640 640 640");
}

static void copy_as_nobody(int unused)
{
    (void)unused;
    become_nobody();
    open_store(EH_OPEN_READ_ONLY);
    copy_under(0, "public/copy", NULL);
}

TEST(root_keeps_the_owner_and_others_hand_no_rights_to_their_own_group)
{
    require_root();
    make_store(002);
    close_store();
    shell("chown -R 12:34 " STORE " && mkdir -m 777 public");
    open_store(0);
    copy_under(022, "copy", NULL);
    require_all("copy", "%u:%g", "12:34 12:34 12:34 12:34 12:34");
    join(spawn(copy_as_nobody, 0));
    require_all("public/copy", "%a", "755 644 644 644 644");
}

TEST(access_lists_are_kept_and_not_inherited)
{
    make_store(077);
    if (system("setfacl -R -m user:12:rX " STORE " && setfacl -d -m user:34:rwX .") != 0)
        skip();
    shell("cd " STORE " && getfacl . * > ../before");
    copy_under(022, "copy", NULL);
    close_store();
    OK(eh_compact(STORE, NULL));
    shell("cd " STORE " && getfacl . * | diff ../before -");
    shell("cd copy && getfacl . * | diff ../before -");
}

TEST(no_store_is_made_under_a_name_that_another_would_clear_away)
{
    static const char *const claimed[] = {STORE "/next", STORE "/next/", "link/./next",
                                          "other/next", "other/lock"};
    eh_store *made;
    make_store(022);
    copy_under(022, "other", NULL);
    shell("ln -s " STORE " link && rm other/lock");
    for (size_t i = 0; i < sizeof claimed / sizeof *claimed; i++) {
        FAILS(eh_copy(txn, claimed[i], NULL), EH_INVALID, "for its own use");
        FAILS(eh_open(claimed[i], EH_CREATE, &made), EH_INVALID, "for its own use");
        assert_int_equal(access(claimed[i], F_OK), -1);
    }
    assert_int_equal(mkdir(STORE "/next", 0777), 0);
    FAILS(eh_copy(txn, STORE "/next", NULL), EH_INVALID, NULL);
    FAILS(eh_copy(txn, STORE "/next/next", NULL), EH_INVALID, NULL);

    copy_under(022, STORE "/backup", NULL);
    copy_under(022, "next", NULL);
    close_store();
    OK(eh_compact(STORE, NULL));
    OK(eh_open(STORE "/backup", 0, &store));
    require_stored("data", SIZE, 'a');
}

TEST(compaction_breaks_no_link)
{
    make_store(022);
    close_store();
    for (int i = 0; i < 2; i++) {
        const char *part = i ? "index" : "heap";
        shell("cd " STORE " && mv %s ../elsewhere && ln -s ../elsewhere %s", part, part);
        FAILS(eh_compact(STORE, NULL), EH_UNSUPPORTED, "is a symbolic link");
        open_store(0);
        OK(try_put("data", SIZE, i));
        close_store();
        shell("cd " STORE " && test -L %s && mv ../elsewhere %s", part, part);
    }
    shell("cp -al " STORE " twin");
    FAILS(eh_compact(STORE, NULL), EH_UNSUPPORTED, "hard link");
    shell("rm -r twin && ln -s " STORE " link");
    OK(eh_compact("link", NULL));
    open_store(0);
    require_stored("data", SIZE, 1);
}

static void linger(int unused)
{
    (void)unused;
    await(0, 1);
}

static bool fork_a_worker(void *forked, const char *stage, uint64_t done, uint64_t total)
{
    (void)stage, (void)done, (void)total;
    return (*(pid_t *)forked = spawn(linger, 0));
}

TEST(a_child_that_was_forked_meanwhile_keeps_nobody_out)
{
    pid_t copying = 0, compacting = 0;
    make_store(022);
    copy_under(022, "copy", &(eh_progress){fork_a_worker, &copying});
    close_store();
    OK(eh_compact(STORE, &(eh_progress){fork_a_worker, &compacting}));
    assert_true(copying && compacting);
    for (int i = 0; i < 2; i++) {
        OK(eh_open(i ? "copy" : STORE, 0, &store));
        require_stored("data", SIZE, 'a');
        close_store();
    }
}

RUN_TESTS(CASE(a_child_that_was_forked_meanwhile_keeps_nobody_out),
          CASE(a_private_store_is_never_seen_through_its_copy),
          CASE(a_shared_store_stays_shared_whatever_the_umask),
          CASE(a_directory_that_was_there_keeps_its_mode_and_lets_nobody_else_in),
          CASE(root_keeps_the_owner_and_others_hand_no_rights_to_their_own_group),
          CASE(access_lists_are_kept_and_not_inherited),
          CASE(no_store_is_made_under_a_name_that_another_would_clear_away),
          CASE(compaction_breaks_no_link))
