/* Readers that may not write the store's files: alone, after a crash, and beside live writers. */
#include "store/os/disk.h"

#include "children.h"
#include "fixture.h"
#include "killer.h"
#include "ledger.h"

#include <fcntl.h>
#include <signal.h>
#include <sys/stat.h>
#include <unistd.h>

#define FLAGS (EH_CREATE | EH_NO_AUTO_COLLECT)

enum { READY, GO, SEEN, ACKNOWLEDGED, PAUSED, RESUME, DONE, HOST_READY, HOST_GO, HOST_DONE };

static const char *const paths[] = {STORE "/heap", STORE "/log", STORE "/index", STORE "/lock"};

static void set_modes(mode_t mode)
{
    for (size_t i = 0; i < 4; i++)
        REQUIRE(chmod(paths[i], mode) == 0);
    REQUIRE(chmod(STORE, mode | 0111) == 0);
}

static void stop_being_root(void)
{
    if (geteuid() == 0)
        become_nobody();
}

/* In a child. Without root there is no other user to become, so the modes change for a moment. */
static eh_status open_as_guest(unsigned flags)
{
    stop_being_root();
    bool own = access(paths[0], W_OK) == 0;
    if (own)
        set_modes(0444);
    eh_status status = eh_open(STORE, flags, &store);
    if (own)
        set_modes(0644);
    return status;
}

static void write_and_close(int commits)
{
    eh_store *own;
    OK(eh_open(STORE, FLAGS, &own));
    ledger_advance(own, commits);
    OK(eh_close(own));
}

static void make_store(void)
{
    umask(022);
    write_and_close(4);
}

static void reset_counters(void)
{
    for (int i = 0; i < SHARED_COUNTERS; i++)
        *shared(i) = 0;
}

static void read_once(int unused)
{
    (void)unused;
    OK(open_as_guest(EH_OPEN_READ_ONLY));
    check_store();
    *shared(SEEN) = ledger_read(txn);
    close_store();
}

static int64_t value_to_a_guest(void)
{
    join(spawn(read_once, 0));
    return *shared(SEEN);
}

static int64_t value_to_a_writer(void)
{
    open_store(FLAGS);
    check_store();
    int64_t value = ledger_read(txn);
    close_store();
    return value;
}

/* ---- Alone ---- */

static void do_all_that_a_reader_can(int unused)
{
    (void)unused;
    FAILS(open_as_guest(0), EH_IO, "Permission denied");
    FAILS(open_as_guest(EH_CREATE), EH_IO, "Permission denied");
    OK(open_as_guest(EH_OPEN_READ_ONLY));
    FAILS(eh_write(store, &txn), EH_READ_ONLY, NULL);
    FAILS(eh_checkpoint(store), EH_READ_ONLY, NULL);
    FAILS(eh_wait(store, 4, 0.001), EH_BUSY, "timed out");
    check_store();
    REQUIRE(ledger_read(txn) == 4 && stats().names == 3);
    OK(eh_copy(txn, "open/copy.heap", NULL));
    eh_pinned pinned;
    OK(eh_pin(txn, named("data"), &pinned));
    close_store();
    REQUIRE(is_filled(pinned.data, pinned.size, 4));
    OK(eh_open("open/copy.heap", 0, &store));
    REQUIRE(ledger_value(store) == 4);
}

TEST(a_user_who_may_not_write_can_read_check_pin_and_copy)
{
    make_store();
    assert_int_equal(mkdir("open", 0777) | chmod("open", 0777), 0);
    join(spawn(do_all_that_a_reader_can, 0));
}

/* ---- After a crash ---- */

static void write_until(int event)
{
    die_at_disk_event(event);
    open_store(FLAGS);
    for (int i = 0; i < 4; i++) {
        ledger_advance(store, 1);
        ++*shared(ACKNOWLEDGED);
        if (i == 1)
            OK(eh_checkpoint(store));
    }
    close_store();
}

TEST(after_a_kill_at_any_step_a_guest_sees_what_the_next_writer_will)
{
    int event = 0;
    for (bool killed = true; killed; event++) {
        make_store();
        *shared(ACKNOWLEDGED) = 4;
        killed = was_killed(spawn(write_until, event));
        int64_t value = value_to_a_guest();
        assert_in_range(value, *shared(ACKNOWLEDGED), *shared(ACKNOWLEDGED) + 1);
        assert_int_equal(value_to_a_writer(), value);
        remove_tree(STORE);
    }
    assert_true(event > 20);
}

static void write_and_vanish(int commits)
{
    open_store(FLAGS);
    for (int i = 0; i < commits; i++)
        ledger_advance(store, 1);
}

static void copy_file(const char *from, const char *to)
{
    char buffer[65536];
    FILE *in = fopen(from, "r"), *out = fopen(to, "w");
    REQUIRE(in && out);
    for (size_t size; (size = fread(buffer, 1, sizeof buffer, in));)
        REQUIRE(fwrite(buffer, 1, size, out) == size);
    REQUIRE(fclose(in) == 0 && fclose(out) == 0);
}

/* Commits 5 to 16 are in the log, but neither their blocks nor the heap's growth reached the disk.
 */
static void cut_the_power(void)
{
    make_store();
    copy_file(paths[0], "flushed");
    join(spawn(write_and_vanish, 12));
    assert_true(file_size(paths[0]) > file_size("flushed"));
    copy_file("flushed", paths[0]);
}

static void hold_a_snapshot(int value)
{
    OK(open_as_guest(EH_OPEN_READ_ONLY));
    check_store();
    eh_pinned pinned;
    OK(eh_pin(txn, named("data"), &pinned));
    *shared(READY) = 1;
    await(GO, 1);
    REQUIRE(ledger_read(txn) == value);
    OK(eh_check(txn, NULL, NULL, NULL));
    commit();
    *shared(READY) = 2;
    await(GO, 2);
    check_store();
    REQUIRE(is_filled(pinned.data, pinned.size, value));
    *shared(SEEN) = ledger_read(txn);
}

TEST(after_a_power_cut_a_reader_restores_the_heap_in_private)
{
    cut_the_power();
    assert_int_equal(value_to_a_guest(), 16);

    open_store(EH_OPEN_READ_ONLY); /* by one who could write */
    assert_int_equal(ledger_value(store), 16);
    close_store();
    FILE *before = fopen("flushed", "r"), *after = fopen(paths[0], "r");
    int byte;
    while ((byte = getc(before)) == getc(after) && byte != EOF)
        continue;
    assert_true(feof(before) && feof(after));
    fclose(before);
    fclose(after);
}

TEST(a_private_snapshot_stands_while_a_writer_recovers_and_goes_on)
{
    cut_the_power();
    pid_t guest = spawn(hold_a_snapshot, 16);
    await(READY, 1);
    write_and_close(20);
    *shared(GO) = 1;
    await(READY, 2);
    write_and_close(20);
    *shared(GO) = 2;
    join(guest);
    assert_int_equal(*shared(SEEN), 56);
}

/* ---- Beside writers ---- */

static uint64_t unapplied_after_checkpoint(void)
{
    OK(eh_checkpoint(store));
    begin_read();
    uint64_t bytes = stats().unapplied_bytes;
    commit();
    return bytes;
}

TEST(a_sleeping_guest_holds_back_checkpoints_and_no_commit_until_it_dies)
{
    make_store();
    pid_t guest = spawn(hold_a_snapshot, 4);
    await(READY, 1);
    FAILS(eh_compact(STORE, NULL), EH_BUSY, NULL);
    open_store(FLAGS);
    ledger_advance(store, 100);
    assert_true(unapplied_after_checkpoint() > 0);
    kill_child(guest);
    assert_int_equal(unapplied_after_checkpoint(), 0);
}

static void follow(int waits)
{
    OK(open_as_guest(EH_OPEN_READ_ONLY));
    ++*shared(READY);
    for (int64_t seen = 0, last = 0; !last || seen < last; last = *shared(DONE)) {
        if (waits && eh_wait(store, (uint64_t)seen, 0.05) != EH_OK)
            FAILS(eh_last_status(), EH_BUSY, "timed out");
        int64_t least = *shared(ACKNOWLEDGED), value = ledger_value(store);
        REQUIRE(value >= seen && value >= least);
        seen = value;
        usleep(50);
    }
}

static void write_a_while(int seed)
{
    uint64_t state = (uint64_t)seed;
    if (seed % 2)
        die_at_disk_event((int)random_below(&state, 80));
    open_store(FLAGS);
    ledger_advance(store, 1 + (int)random_below(&state, 8));
    *shared(ACKNOWLEDGED) = ledger_value(store);
    close_store();
}

TEST(guests_see_whole_commits_while_writers_come_go_and_die)
{
    make_store();
    pid_t guests[3];
    for (int i = 0; i < 3; i++) {
        guests[i] = spawn(follow, i == 0);
        await(READY, i + 1);
    }
    int kills = 0;
    for (int round = 0; round < 120; round++)
        kills += was_killed(spawn(write_a_while, round));
    *shared(DONE) = value_to_a_writer();
    for (int i = 0; i < 3; i++)
        join(guests[i]);
    assert_true(kills > 5 && *shared(DONE) > 120);
}

static void be_refused(int missing)
{
    stop_being_root();
    if (missing)
        FAILS(eh_open(STORE, EH_OPEN_READ_ONLY, &store), EH_BUSY, "not through its file 'lock'");
    else
        FAILS(eh_open(STORE, EH_OPEN_READ_ONLY, &store), EH_IO, "'lock': Permission denied");
}

TEST(a_guest_that_cannot_see_the_writers_lock_file_is_refused)
{
    make_store();
    open_store(FLAGS);
    assert_int_equal(chmod(paths[3], 0), 0);
    join(spawn(be_refused, false));
    assert_int_equal(unlink(paths[3]), 0);
    join(spawn(be_refused, true));
}

/* ---- Every interleaving with one pause ---- */

static int calls_left = -1;

int __real_fcntl(int fd, int command, ...);
int __wrap_fcntl(int fd, int command, void *argument);

/* All that guests and members know of each other, they learn through this call. */
int __wrap_fcntl(int fd, int command, void *argument)
{
    bool about_locks = command == F_OFD_SETLK || command == F_OFD_GETLK;
    if (about_locks && calls_left >= 0 && calls_left-- == 0) {
        *shared(PAUSED) = 1;
        await(RESUME, 1);
    }
    return __real_fcntl(fd, command, argument);
}

/* Tells the test if there were too few calls to pause at. */
static void stop_counting(void)
{
    if (calls_left >= 0)
        *shared(PAUSED) = 2;
    calls_left = -1;
}

static void read_with_a_pause(int call)
{
    OK(open_as_guest(EH_OPEN_READ_ONLY));
    *shared(READY) = 1;
    await(GO, 1);
    calls_left = call;
    int64_t first = ledger_value(store), second = ledger_value(store);
    stop_counting();
    REQUIRE(first >= 6 && second >= first);
    await(RESUME, 1);
    REQUIRE(ledger_value(store) == 13);
}

enum company { NOBODY_THEN_A_VISIT, NOBODY_THEN_ONE_STAYS, ONE_WHO_LEAVES, COMPANIES };

static bool interleave(enum company company, int call)
{
    make_store();
    reset_counters();
    pid_t guest = spawn(read_with_a_pause, call);
    await(READY, 1);
    join(spawn(write_and_vanish, 2));
    if (company == ONE_WHO_LEAVES)
        open_store(FLAGS);
    *shared(GO) = 1;
    await(PAUSED, 1);
    if (company != ONE_WHO_LEAVES)
        open_store(FLAGS);
    ledger_advance(store, 7);
    if (company != NOBODY_THEN_ONE_STAYS)
        close_store();
    *shared(RESUME) = 1;
    join(guest);
    close_store();
    remove_tree(STORE);
    return *shared(PAUSED) == 1;
}

TEST(a_writer_may_come_or_go_at_any_step_of_a_guests_transaction)
{
    for (enum company company = 0; company < COMPANIES; company++) {
        int call = 0;
        while (interleave(company, call))
            call++;
        assert_true(call > 10);
    }
}

/* The first commit makes the shared history, between writing its record and taking its ticket. */
static int stall_before_the_ticket(const struct disk_event *event)
{
    if (event->action == DISK_RESERVE && strcmp(event->name, "lock") == 0) {
        *shared(HOST_READY) = 1;
        await(HOST_GO, 1);
    }
    return 0;
}

static void write_but_never_publish(int value)
{
    open_store(FLAGS);
    begin_write();
    ledger_write(txn, value);
    disk_observer = stall_before_the_ticket;
    commit();
}

static void join_with_a_pause(int call)
{
    calls_left = call;
    open_store(FLAGS);
    stop_counting();
    await(RESUME, 1);
    begin_write();
    ledger_write(txn, 77);
    commit();
    *shared(HOST_DONE) = 1;
}

static void read_across_the_joining(int unused)
{
    (void)unused;
    eh_status status = open_as_guest(EH_OPEN_READ_ONLY);
    if (status == EH_OK)
        begin_read();
    else
        FAILS(status, EH_BUSY, "others have the store open");
    int64_t value = txn ? ledger_read(txn) : 0;
    *shared(RESUME) = 1;
    await(HOST_DONE, 1);
    if (txn) {
        REQUIRE(ledger_read(txn) == value);
        commit();
        REQUIRE(ledger_value(store) == 77);
    }
}

/* With nobody there, a guest takes a dead writer's last record as committed. So one who was about
 * to join that writer must not go on to void the record. */
TEST(a_guest_never_reads_a_record_that_a_joining_writer_will_void)
{
    int call = 0;
    for (bool paused = true; paused; call++) {
        make_store();
        reset_counters();
        pid_t doomed = spawn(write_but_never_publish, 5);
        await(HOST_READY, 1);
        pid_t joiner = spawn(join_with_a_pause, call);
        await(PAUSED, 1);
        kill_child(doomed);
        join(spawn(read_across_the_joining, 0));
        join(joiner);
        paused = *shared(PAUSED) == 1;
        remove_tree(STORE);
    }
    assert_true(call > 5);
}

RUN_TESTS(CASE(a_user_who_may_not_write_can_read_check_pin_and_copy),
          CASE(after_a_kill_at_any_step_a_guest_sees_what_the_next_writer_will),
          CASE(after_a_power_cut_a_reader_restores_the_heap_in_private),
          CASE(a_private_snapshot_stands_while_a_writer_recovers_and_goes_on),
          CASE(a_sleeping_guest_holds_back_checkpoints_and_no_commit_until_it_dies),
          CASE(guests_see_whole_commits_while_writers_come_go_and_die),
          CASE(a_guest_that_cannot_see_the_writers_lock_file_is_refused),
          CASE(a_writer_may_come_or_go_at_any_step_of_a_guests_transaction),
          CASE(a_guest_never_reads_a_record_that_a_joining_writer_will_void))
