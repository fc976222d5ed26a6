/* Failures that no call of the program's is waiting for, and flushes that nobody would miss. */
#include "store/open/context.h"
#include "store/os/cache_lines.h"
#include "store/os/disk.h"

#include "children.h"
#include "fixture.h"
#include "isolation.h"
#include "wrapped.h"

#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

WRAPPED(statx);
WRAPPED(fdatasync);

enum { READY, DONE, SMALL = 10, LARGE = 100000 };

static int fail_to_flush_the_heap(const struct disk_event *event)
{
    return event->site == FLUSH_APPLIED ? EIO : 0;
}

static int checkpoint_error(void)
{
    begin_read();
    int code = stats().checkpoint_error;
    commit();
    return code;
}

static void see_the_failure(int code)
{
    open_store(EH_OPEN_READ_ONLY);
    REQUIRE(checkpoint_error() == code);
}

static int put_until_refused(void)
{
    int fill = 0;
    while (try_put("data", LARGE, fill + 1) == EH_OK)
        REQUIRE(++fill < 30);
    return fill;
}

TEST(a_checkpoint_that_keeps_failing_stops_the_next_write_and_shows_in_stat)
{
    start();
    disk_observer = fail_to_flush_the_heap;
    int last = put_until_refused();
    FAILS_WITH(eh_write(store, &txn), EIO,
               "checkpoints keep failing: cannot flush the file 'heap'");
    join(spawn(see_the_failure, EIO));
    require_stored("data", LARGE, last);

    disk_observer = NULL;
    OK(try_put("data", LARGE, 'z'));
    assert_int_equal(checkpoint_error(), 0);
    reopen();
    require_stored("data", LARGE, 'z');
}

static void put_names(int first, int count)
{
    begin_write();
    for (int i = first; i < first + count; i++) {
        char name[256];
        snprintf(name, sizeof name, "%0200d", i);
        OK(eh_name_put(txn, name, EH_NONE));
    }
    commit();
}

static void checkpoint_under_a_limit(int limit)
{
    open_store(EH_NO_SYNC);
    put_names(5000, 200);
    REQUIRE(setrlimit(RLIMIT_FSIZE, &(struct rlimit){(rlim_t)limit, RLIM_INFINITY}) == 0);
    FAILS(eh_checkpoint(store), EH_FULL, "File too large");
    FAILS(eh_write(store, &txn), EH_FULL, "checkpoints keep failing");
    REQUIRE(checkpoint_error() == EFBIG);
    sigset_t blocked;
    REQUIRE(sigprocmask(SIG_BLOCK, NULL, &blocked) == 0 && !sigismember(&blocked, SIGXFSZ));
    REQUIRE(setrlimit(RLIMIT_FSIZE, &(struct rlimit){RLIM_INFINITY, RLIM_INFINITY}) == 0);
    close_store();
}

/* The limit holds inside a file too. At the second one, a write is cut short. */
TEST(lmdb_meets_a_limit_on_file_size_with_an_error_and_no_signal)
{
    for (int i = 0; i < 2; i++) {
        start();
        put_names(0, 5000);
        OK(eh_checkpoint(store));
        begin_read();
        OK(eh_next_name(txn, "", &(eh_name){0}));
        struct index_meta meta = snapshot_of(txn_of(txn))->names.index.guard.image.meta;
        close_store();
        uint64_t used = (meta.last_page + 1) * meta.free.page_size;
        join(spawn(checkpoint_under_a_limit, i ? (int)used + 6000 : 100000));
        open_store(0);
        check_store();
        assert_int_equal(stats().names, 5200);
        close_store();
        remove_tree(STORE);
    }
}

static int statx_calls_left = -1;

int __wrap_statx(int fd, const char *name, int flags, unsigned mask, struct statx *status)
{
    if (statx_calls_left-- != 0)
        return __real_statx(fd, name, flags, mask, status);
    errno = EIO;
    return -1;
}

TEST(a_stat_that_fails_once_costs_one_call_at_most)
{
    open_store(EH_CREATE);
    int turn = 0;
    for (bool struck = true; struck; turn++) {
        shell("touch " STORE); /* so that the files are looked at */
        statx_calls_left = turn;
        int failures = (try_put("data", LARGE, turn) != EH_OK) + (eh_checkpoint(store) != EH_OK);
        struck = statx_calls_left < 0;
        statx_calls_left = -1;
        assert_in_range(failures, 0, struck);
        OK(try_put("data", LARGE, turn));
        OK(eh_checkpoint(store));
        require_stored("data", LARGE, turn);
    }
    assert_true(turn > 3);
}

TEST(a_write_that_failed_to_begin_spoils_no_later_transaction)
{
    start();
    disk_observer = fail_to_flush_the_heap;
    int last = put_until_refused();
    disk_observer = NULL;
    int turn = 0;
    for (statx_calls_left = 0; eh_write(store, &txn) != EH_OK; statx_calls_left = ++turn)
        require_stored("data", LARGE, last);
    statx_calls_left = -1;
    assert_true(turn > 0);
}

static _Atomic int flushes[FLUSH_SITES];

static int count_flush(const struct disk_event *event)
{
    flushes[event->site]++;
    return 0;
}

static void *hold_the_lock_then_commit(void *unused)
{
    eh_txn *own;
    OK(eh_write(store, &own));
    OK(eh_name_put(own, "late", EH_TRUE));
    *shared(READY) = 1;
    await(DONE, 1);
    OK(eh_commit(own));
    return unused;
}

/* test_power_cuts.c shows that this flush is enough. */
TEST(closing_flushes_though_another_thread_has_the_lock_and_so_does_that_threads_commit)
{
    pthread_t thread;
    start();
    OK(try_put("data", SMALL, 'a'));
    assert_int_equal(pthread_create(&thread, NULL, hold_the_lock_then_commit, NULL), 0);
    await(READY, 1);
    disk_observer = count_flush;
    OK(eh_close(store));
    assert_int_equal(flushes[FLUSH_CLOSING], 1);
    assert_int_equal(flushes[FLUSH_COMMIT], 0);
    *shared(DONE) = 1;
    pthread_join(thread, NULL);
    disk_observer = NULL;
    assert_int_equal(flushes[FLUSH_COMMIT], 1);
}

static int fail_to_flush_at_close(const struct disk_event *event)
{
    return event->site == FLUSH_CLOSING ? EIO : 0;
}

TEST(closing_tells_if_that_flush_fails_and_the_next_writer_writes_the_log_again)
{
    eh_store *other;
    start();
    OK(try_put("data", SMALL, 'a'));
    OK(eh_open(STORE, 0, &other));
    disk_observer = fail_to_flush_at_close;
    FAILS_WITH(eh_close(store), EIO, "cannot flush 'log'");
    store = other;
    disk_observer = count_flush;
    OK(try_put("data", SMALL, 'b'));
    disk_observer = NULL;
    assert_int_equal(flushes[FLUSH_VOIDED], 1);
}

/* A lookup may have seen a transaction of LMDB's that was then taken back: see lookups.pml. */
TEST(a_checkpoint_waits_for_a_lookup_in_the_transaction_that_it_would_write)
{
    eh_txn *reader;
    start();
    OK(try_put("data", SMALL, 'a'));
    OK(eh_read(store, &reader));
    eh_name_get(reader, "missing");
    struct snapshot *inside = snapshot_of(txn_of(reader));
    inside->peer.slot->index_pin = inside->names.index.id + 2;
    OK(eh_checkpoint(store));
    begin_read();
    assert_true(stats().unapplied_bytes > 0);
    commit();
    inside->peer.slot->index_pin = 0;
    OK(eh_checkpoint(store));
    begin_read();
    assert_int_equal(stats().unapplied_bytes, 0);
}

static int file_flushes;

int __wrap_fdatasync(int fd)
{
    file_flushes++;
    return __real_fdatasync(fd);
}

static bool flushes_the_file_when_forced(void)
{
    setenv("PMEM_IS_PMEM_FORCE", "1", 1);
    open_store(EH_CREATE);
    OK(try_put("data", SMALL, 'a'));
    int before = file_flushes;
    OK(try_put("data", SMALL, 'b'));
    begin_read();
    REQUIRE(stats().persistent_memory == (file_flushes == before));
    return file_flushes > before;
}

static void require_a_real_flush(void)
{
    REQUIRE(flushes_the_file_when_forced());
}

static void require_emulation(void)
{
    REQUIRE(!flushes_the_file_when_forced());
}

TEST(an_inherited_variable_of_libpmems_costs_no_flush_on_a_disk)
{
    on_small_disk("tmpfs", 8 << 20,
                  CAN_FLUSH_CACHE_LINES ? require_emulation : require_a_real_flush);
    on_small_disk("ext4", 8 << 20, require_a_real_flush);
}

RUN_TESTS(CASE(a_checkpoint_that_keeps_failing_stops_the_next_write_and_shows_in_stat),
          CASE(lmdb_meets_a_limit_on_file_size_with_an_error_and_no_signal),
          CASE(a_stat_that_fails_once_costs_one_call_at_most),
          CASE(a_write_that_failed_to_begin_spoils_no_later_transaction),
          CASE(closing_flushes_though_another_thread_has_the_lock_and_so_does_that_threads_commit),
          CASE(closing_tells_if_that_flush_fails_and_the_next_writer_writes_the_log_again),
          CASE(a_checkpoint_waits_for_a_lookup_in_the_transaction_that_it_would_write),
          CASE(an_inherited_variable_of_libpmems_costs_no_flush_on_a_disk))
