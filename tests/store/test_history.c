/* The index of the log that processes share, and working off the log after a long reader. */
#include "store/open/context.h"
#include "store/os/disk.h"

#include "children.h"
#include "fixture.h"

#include <inttypes.h>
#include <signal.h>
#include <sys/resource.h>
#include <unistd.h>

enum { CELLS = 1000, NAMES = 50, NAME_SIZE = 32 };

static const char *name_of(int64_t number)
{
    static char name[NAME_SIZE];
    snprintf(name, sizeof name, "name/%02" PRId64, number % NAMES);
    return name;
}

/* Change n goes to a word that all change, and to a cell as new bytes. Each tenth binds a name, and
 * removes the next. */
static void change(int64_t number)
{
    begin_write();
    eh_ref cells = named("cells");
    OK(eh_put_at(txn, cells, CELLS, num(number)));
    OK(eh_put_at(txn, cells, number % CELLS, eh_bytes(txn, &number, sizeof number)));
    if (number % 10 == 0) {
        OK(eh_name_put(txn, name_of(number / 10), num(number)));
        eh_name_remove(txn, name_of(number / 10 + 1));
    }
    commit();
}

static int64_t changes;

static void make_changes(int64_t count)
{
    for (; count > 0; count--)
        change(changes++);
}

static void found(void)
{
    start();
    OK(eh_name_put(txn, "cells", eh_list(txn, NULL, 0)));
    for (int i = 0; i <= CELLS; i++)
        OK(eh_append(txn, named("cells"), EH_NONE));
    commit();
    changes = 0;
    make_changes(CELLS);
    OK(eh_checkpoint(store));
}

struct reader {
    eh_txn *txn;
    int64_t last;
};

static struct reader begin_reader(eh_store *opened)
{
    struct reader reader = {.last = changes - 1};
    OK(eh_read(opened, &reader.txn));
    return reader;
}

static void end_reader(struct reader reader)
{
    int64_t value, names = 0;
    eh_ref cells = eh_name_get(reader.txn, "cells");
    OK(eh_as_int(reader.txn, eh_at(reader.txn, cells, CELLS), &value));
    REQUIRE(value == reader.last);
    for (int64_t number = reader.last; number > reader.last - CELLS; number--) {
        const int64_t *bytes =
            eh_as_bytes(reader.txn, eh_at(reader.txn, cells, number % CELLS), NULL);
        REQUIRE(bytes && *bytes == number);
    }
    for (eh_name name = {0}; eh_next_name(reader.txn, "name/", &name) == EH_OK; names++) {
        OK(eh_as_int(reader.txn, name.value, &value));
        REQUIRE(value <= reader.last && value / 10 > reader.last / 10 - (NAMES - 1));
        REQUIRE(eh_name_get(reader.txn, name_of(value / 10)) == name.value);
    }
    REQUIRE(names == NAMES - 1 && !eh_name_get(reader.txn, name_of(reader.last / 10 + 1)));
    OK(eh_check(reader.txn, NULL, NULL, NULL));
    eh_abort(reader.txn);
}

/* Whether a new snapshot had to read the log for itself. */
static bool replays(eh_store *opened)
{
    struct reader reader = begin_reader(opened);
    bool own = snapshot_of(txn_of(reader.txn))->own.replay.view.history;
    end_reader(reader);
    return own;
}

static uint64_t backlog(void)
{
    begin_read();
    uint64_t bytes = stats().unapplied_bytes;
    commit();
    return bytes;
}

TEST(snapshots_of_every_age_each_see_their_own_commit)
{
    enum { READERS = 40 };
    uint64_t seed = 1;
    struct reader readers[READERS];
    found();
    for (int i = 0; i < READERS; i++)
        readers[i] = begin_reader(store);
    for (int round = 0; round < 400; round++) {
        make_changes((int64_t)random_below(&seed, round % 8 ? 10 : 2000));
        struct reader *reader =
            &readers[round % 2 ? round / 2 % READERS : (int)random_below(&seed, READERS)];
        end_reader(*reader);
        *reader = begin_reader(store);
        if (random_below(&seed, 16) == 0)
            OK(eh_checkpoint(store));
    }
    for (int i = 0; i < READERS; i++)
        end_reader(readers[i]);
}

static void open_and_look(int flags)
{
    eh_store *opened;
    OK(eh_open(STORE, (unsigned)flags, &opened));
    REQUIRE(!replays(opened));
    OK(eh_close(opened));
}

TEST(opening_reads_none_of_a_log_that_is_held_back)
{
    found();
    struct reader old = begin_reader(store);
    make_changes(20000);
    join(spawn(open_and_look, EH_OPEN_READ_ONLY));
    join(spawn(open_and_look, 0));
    end_reader(old);
}

TEST(a_read_only_opening_cannot_write_to_it)
{
    found();
    make_changes(10);
    eh_store *opened;
    OK(eh_open(STORE, EH_OPEN_READ_ONLY, &opened));
    struct reader reader = begin_reader(opened);
    int zeros = open("/dev/zero", O_RDONLY);
    assert_int_equal(read(zeros, &txn_of(reader.txn)->committed.history->random, 1), -1);
    assert_int_equal(errno, EFAULT);
    close(zeros);
    end_reader(reader);
    OK(eh_close(opened));
}

TEST(the_file_stays_level_under_readers_that_always_overlap_and_is_short_again_at_rest)
{
    found();
    close_store();
    uint64_t at_rest = file_size(STORE "/lock"), early = 0, late = 0;
    open_store(EH_NO_SYNC);
    struct reader older = begin_reader(store);
    for (int round = 0; round < 100; round++) {
        struct reader newer = begin_reader(store);
        make_changes(1500);
        end_reader(older);
        older = newer;
        uint64_t *peak = round < 50 ? &early : &late;
        *peak = larger(*peak, file_size(STORE "/lock"));
    }
    end_reader(older);
    assert_true(early > at_rest);
    assert_in_range(late, 0, early + early / 4);
    close_store();
    assert_int_equal(file_size(STORE "/lock"), at_rest);
}

static int refuse_room(const struct disk_event *event)
{
    return event->action == DISK_RESERVE && strcmp(event->name, "lock") == 0 ? ENOSPC : 0;
}

TEST(without_room_for_it_all_read_the_log_for_themselves_until_a_checkpoint)
{
    found();
    make_changes(10);
    struct reader before = begin_reader(store);
    disk_observer = refuse_room;
    make_changes(3000);
    disk_observer = NULL;
    assert_true(replays(store));
    struct reader during = begin_reader(store);
    make_changes(100);
    end_reader(before);
    OK(eh_checkpoint(store));
    assert_true(backlog() > 0);
    assert_false(replays(store));
    end_reader(during);
}

/* It cannot map all that the history may grow to. */
static void read_while_the_history_grows(int unused)
{
    (void)unused;
    FILE *figures = fopen("/proc/self/statm", "r");
    char line[128];
    REQUIRE(figures && fgets(line, sizeof line, figures));
    unsigned long pages = strtoul(line, NULL, 10);
    fclose(figures);
    rlim_t limit = pages * (rlim_t)getpagesize() + 512 * MIB;
    REQUIRE(setrlimit(RLIMIT_AS, &(struct rlimit){limit, limit}) == 0);
    open_store(EH_NO_SYNC);
    make_changes(10);
    struct reader reader = begin_reader(store);
    *shared(0) = 1;
    await(1, 1);
    end_reader(reader);
    changes += 20000;
    make_changes(10);
    REQUIRE(replays(store));
}

TEST(a_process_with_little_address_space_writes_to_it_but_reads_the_log_for_itself)
{
    skip_if_emulated("ignores a limit on address space");
    found();
    close_store();
    pid_t child = spawn(read_while_the_history_grows, 0);
    await(0, 1);
    open_store(EH_NO_SYNC);
    changes += 10;
    make_changes(20000);
    *shared(1) = 1;
    join(child);
    changes += 10;
    assert_false(replays(store));
}

TEST(what_a_reader_held_back_is_worked_off_in_slices_and_the_files_shrink_again)
{
    found();
    struct reader old = begin_reader(store);
    while (backlog() < 40 * MIB)
        make_changes(1000);
    end_reader(old);
    assert_true(file_size(STORE "/lock") > 30 * MIB);

    uint64_t left = backlog(), lock = file_size(STORE "/lock"), log = file_size(STORE "/log");
    for (int i = 0; i < 100000; i++) {
        make_changes(1);
        uint64_t now = backlog();
        assert_true(now + 3 * MIB > left);
        left = now;
        if (i % 64)
            continue;
        assert_true(file_size(STORE "/lock") + 20 * MIB > lock);
        assert_true(file_size(STORE "/log") + 20 * MIB > log);
        lock = file_size(STORE "/lock");
        log = file_size(STORE "/log");
    }
    assert_in_range(larger(lock, log), 0, 12 * MIB);
    assert_false(replays(store));
}

/* Reading it all again after each slice would pin the checkpoint for most of the time. */
TEST(a_reader_that_reads_the_log_for_itself_keeps_what_it_has_from_slice_to_slice)
{
    found();
    disk_observer = refuse_room;
    struct reader old = begin_reader(store);
    while (backlog() < 10 * MIB)
        make_changes(1000);
    uint64_t held = eh_commit_number(old.txn);
    end_reader(old);
    for (uint64_t before = backlog(); backlog() >= before;)
        make_changes(1);
    struct reader reader = begin_reader(store);
    const struct snapshot *inside = snapshot_of(txn_of(reader.txn));
    disk_observer = NULL;
    assert_true(inside->checkpoint.at.commit > held);
    assert_int_equal(inside->own.replay.view.history->first, held);
    end_reader(reader);
}

static void fill_and_die(int unused)
{
    (void)unused;
    open_store(EH_NO_SYNC);
    begin_reader(store);
    make_changes(20000);
    raise(SIGKILL);
}

TEST(what_a_crash_left_of_it_is_given_back_and_the_first_writer_makes_it_anew)
{
    found();
    close_store();
    REQUIRE(was_killed(spawn(fill_and_die, 0)));
    changes += 20000;
    assert_true(file_size(STORE "/lock") > 4 * MIB);
    open_store(EH_NO_SYNC);
    assert_true(file_size(STORE "/lock") < MIB);
    assert_true(replays(store));
    begin_write();
    commit();
    assert_false(replays(store));
}

RUN_TESTS(CASE(a_reader_that_reads_the_log_for_itself_keeps_what_it_has_from_slice_to_slice),
          CASE(what_a_crash_left_of_it_is_given_back_and_the_first_writer_makes_it_anew),
          CASE(snapshots_of_every_age_each_see_their_own_commit),
          CASE(opening_reads_none_of_a_log_that_is_held_back),
          CASE(a_read_only_opening_cannot_write_to_it),
          CASE(the_file_stays_level_under_readers_that_always_overlap_and_is_short_again_at_rest),
          CASE(without_room_for_it_all_read_the_log_for_themselves_until_a_checkpoint),
          CASE(a_process_with_little_address_space_writes_to_it_but_reads_the_log_for_itself),
          CASE(what_a_reader_held_back_is_worked_off_in_slices_and_the_files_shrink_again))
