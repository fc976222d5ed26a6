/* Limits on the process, and file systems that lack something or keep it in their own way. */
#include "store/os/cache_lines.h"

#include "../faults/isolation.h"
#include "children.h"
#include "fixture.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/magic.h>
#include <sched.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

#define MIB (UINT64_C(1) << 20)

enum { LARGE = 100000, REFUSED = 0 };

static void put_bytes(size_t size, int fill)
{
    begin_write();
    OK(eh_name_put(txn, "data", filled_bytes(size, fill)));
    commit();
}

static void make_store(int size)
{
    start();
    put_bytes((size_t)size, 'a');
    close_store();
}

static void require_bytes(int fill)
{
    size_t size;
    check_store();
    const void *data = eh_as_bytes(txn, named("data"), &size);
    REQUIRE(is_filled(data, size, fill));
    commit();
}

/* ---- Limits ---- */

static uint64_t address_space_in_use(void)
{
    char text[4096] = "";
    FILE *file = fopen("/proc/self/status", "r");
    REQUIRE(file && fread(text, 1, sizeof text - 1, file) && fclose(file) == 0);
    const char *line = strstr(text, "VmSize:");
    REQUIRE(line);
    return strtoull(line + strlen("VmSize:"), NULL, 10) * 1024;
}

static void allow_address_space(uint64_t more)
{
    struct rlimit limit = {address_space_in_use() + more, RLIM_INFINITY};
    REQUIRE(setrlimit(RLIMIT_AS, &limit) == 0);
}

static void grow_until_refused(int unused)
{
    (void)unused;
    static const char data[MIB];
    allow_address_space(64 * MIB);
    make_store(LARGE);
    start();
    OK(eh_name_put(txn, "list", eh_list(txn, NULL, 0)));
    commit();
    while (eh_write(store, &txn) == EH_OK) {
        eh_ref list = named("list");
        if (eh_append(txn, list, eh_bytes(txn, data, sizeof data)) != EH_OK ||
            eh_commit(txn) != EH_OK)
            break;
    }
    FAILS(eh_last_status(), EH_NO_MEMORY, "no address space to map");
    eh_abort(txn);
    require_bytes('a');
    begin_read();
    REQUIRE(length_of(named("list")) >= 8);
}

TEST(under_a_limit_on_address_space_a_small_store_works_and_growth_ends_in_an_error)
{
    skip_if_emulated("ignores RLIMIT_AS");
    join(spawn(grow_until_refused, 0));
    open_store(0);
    require_bytes('a');
}

static void open_in_too_little(int flags)
{
    allow_address_space(16 * MIB);
    FAILS(eh_open(STORE, (unsigned)flags, &store), EH_NO_MEMORY, "no address space to map");
    REQUIRE(strstr(eh_last_message(), "'heap'"));
}

TEST(a_store_larger_than_the_address_space_is_refused)
{
    skip_if_emulated("ignores RLIMIT_AS");
    make_store(32 * MIB);
    join(spawn(open_in_too_little, 0));
    join(spawn(open_in_too_little, EH_OPEN_READ_ONLY));
}

static uint64_t pretended_top;

unsigned long __real_getauxval(unsigned long type);
unsigned long __wrap_getauxval(unsigned long type);

unsigned long __wrap_getauxval(unsigned long type)
{
    return pretended_top && type == AT_RANDOM ? pretended_top - MIB : __real_getauxval(type);
}

static void open_among_few_addresses(int bits)
{
    pretended_top = UINT64_C(1) << bits;
    uint64_t before = address_space_in_use();
    open_store(0);
    REQUIRE(address_space_in_use() - before < pretended_top / 1000);
    require_bytes('a');
}

TEST(an_opening_takes_a_small_share_of_a_small_address_space)
{
    make_store(LARGE);
    join(spawn(open_among_few_addresses, 39));
    join(spawn(open_among_few_addresses, 42));
}

static void run_out_of_descriptors(int unused)
{
    (void)unused;
    struct rlimit limit;
    REQUIRE(getrlimit(RLIMIT_NOFILE, &limit) == 0);
    for (limit.rlim_cur = 0;; limit.rlim_cur++) {
        REQUIRE(setrlimit(RLIMIT_NOFILE, &limit) == 0);
        if (eh_open(STORE, 0, &store) == EH_OK)
            break;
        FAILS(eh_last_status(), EH_IO, "Too many open files");
    }
    put_bytes(LARGE, 'b');
    OK(eh_checkpoint(store));
    require_bytes('b');
    eh_pinned pinned;
    begin_read();
    FAILS(eh_pin(txn, named("data"), &pinned), EH_IO, "Too many open files");
}

TEST(a_lack_of_descriptors_is_named_and_stops_no_checkpoint)
{
    make_store(LARGE);
    join(spawn(run_out_of_descriptors, 0));
    open_store(0);
    require_bytes('b');
}

/* ---- File systems that cannot hold a store. The linker puts these in front of the real calls. */

static struct {
    long type;
    int lock_error, map_error;
    bool has_map_sync;
} pretended;
static int synchronous_mappings;

int __real_fstatfs(int fd, struct statfs *status);
int __wrap_fstatfs(int fd, struct statfs *status);
int __real_fcntl(int fd, int command, ...);
int __wrap_fcntl(int fd, int command, void *argument);
void *__real_mmap(void *address, size_t size, int protection, int flags, int fd, off_t offset);
void *__wrap_mmap(void *address, size_t size, int protection, int flags, int fd, off_t offset);

int __wrap_fstatfs(int fd, struct statfs *status)
{
    int result = __real_fstatfs(fd, status);
    if (pretended.type)
        status->f_type = pretended.type;
    return result;
}

int __wrap_fcntl(int fd, int command, void *argument)
{
    if (!pretended.lock_error || (command != F_OFD_SETLK && command != F_OFD_GETLK))
        return __real_fcntl(fd, command, argument);
    errno = pretended.lock_error;
    return -1;
}

void *__wrap_mmap(void *address, size_t size, int protection, int flags, int fd, off_t offset)
{
    if (pretended.has_map_sync && flags & MAP_SYNC) {
        synchronous_mappings++;
        flags = MAP_SHARED;
    }
    if (!pretended.map_error || fd < 0)
        return __real_mmap(address, size, protection, flags, fd, offset);
    errno = pretended.map_error;
    return MAP_FAILED;
}

/* Also ends the pretence, after which both stores work. */
static void unsupported(const char *words)
{
    FAILS(eh_open(STORE, 0, &store), EH_UNSUPPORTED, words);
    FAILS(eh_open(STORE, EH_OPEN_READ_ONLY, &store), EH_UNSUPPORTED, words);
    FAILS(eh_compact(STORE, NULL), EH_UNSUPPORTED, words);
    FAILS(eh_open("new.heap", EH_CREATE, &store), EH_UNSUPPORTED, words);
    memset(&pretended, 0, sizeof pretended);
    OK(eh_open("new.heap", EH_CREATE, &store));
    close_store();
    remove_tree("new.heap");
    open_store(0);
    require_bytes('a');
    close_store();
}

TEST(every_build_asks_for_map_sync_but_only_libpmem_makes_that_persistent_memory)
{
    pretended.has_map_sync = true;
    open_store(EH_CREATE);
    pretended.has_map_sync = false;
    begin_read();
    assert_true(synchronous_mappings > 0);
    assert_int_equal(stats().persistent_memory, CAN_FLUSH_CACHE_LINES);
}

TEST(a_network_file_system_is_refused_by_name)
{
    make_store(LARGE);
    pretended.type = NFS_SUPER_MAGIC;
    unsupported("a network file system (NFS)");
    pretended.type = SMB_SUPER_MAGIC;
    unsupported("a network file system (SMB)");
}

TEST(a_file_system_without_locks_is_refused)
{
    static const int errors[] = {EINVAL, ENOLCK, ENOSYS, EOPNOTSUPP};
    make_store(LARGE);
    for (size_t i = 0; i < sizeof errors / sizeof *errors; i++) {
        pretended.lock_error = errors[i];
        unsupported("gives no open-file-description locks");
    }
}

TEST(a_file_system_without_shared_mappings_is_refused)
{
    static const int errors[] = {ENODEV, EINVAL};
    make_store(LARGE);
    for (size_t i = 0; i < sizeof errors / sizeof *errors; i++) {
        pretended.map_error = errors[i];
        unsupported("cannot map files into shared memory");
    }
}

static void grow_and_reuse(void)
{
    make_store(LARGE);
    open_store(0);
    for (int fill = 0; fill < 4; fill++) {
        put_bytes(5 * MIB, fill);
        OK(eh_checkpoint(store));
    }
    reopen();
    require_bytes(3);
    REQUIRE(file_size(STORE "/heap") < 12 * MIB);
}

TEST(a_file_system_that_cannot_reserve_space_has_it_written)
{
    on_small_disk("ext3", 0, grow_and_reuse);
}

/* ---- overlayfs, which is what a container's own files are on ---- */

static bool write_text(const char *path, const char *format, unsigned number)
{
    FILE *file = fopen(path, "w");
    return file && (fprintf(file, format, number) > 0) + (fclose(file) == 0) == 2;
}

static bool own_the_mounts(void)
{
    unsigned user = geteuid(), group = getegid();
    if (unshare(CLONE_NEWNS) != 0 && (unshare(CLONE_NEWUSER | CLONE_NEWNS) != 0 ||
                                      !write_text("/proc/self/uid_map", "0 %u 1", user) ||
                                      !write_text("/proc/self/setgroups", "deny", 0) ||
                                      !write_text("/proc/self/gid_map", "0 %u 1", group)))
        return false;
    return mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) == 0;
}

static void (*overlay_work)(void);

/* The mounts are this child's alone, and go with it. STORE starts in the lower layer. */
static void work_on_overlay(int unused)
{
    (void)unused;
    REQUIRE(mkdir("layers", 0777) == 0);
    *shared(REFUSED) = 1;
    if (!own_the_mounts() || mount("layers", "layers", "tmpfs", 0, NULL) != 0)
        return;
    REQUIRE(chdir("layers") == 0 && mkdir("lower", 0777) == 0 && mkdir("upper", 0777) == 0 &&
            mkdir("work", 0777) == 0 && mkdir("merged", 0777) == 0 && chdir("lower") == 0);
    make_store(LARGE);
    REQUIRE(chdir("..") == 0);
    if (mount("overlay", "merged", "overlay", 0, "lowerdir=lower,upperdir=upper,workdir=work"))
        return;
    *shared(REFUSED) = 0;
    REQUIRE(chdir("merged") == 0);
    overlay_work();
}

static void on_overlay(void (*work)(void))
{
    overlay_work = work;
    join(spawn(work_on_overlay, 0));
    if (*shared(REFUSED))
        skip();
}

static void churn(int fill)
{
    open_store(EH_NO_SYNC);
    for (int round = 0; round < 4; round++) {
        put_bytes(LARGE, fill);
        OK(eh_checkpoint(store));
    }
    close_store();
}

static int open_descriptors(void)
{
    int count = 0;
    for (int fd = 0; fd < 256; fd++)
        count += __real_fcntl(fd, F_GETFD) >= 0;
    return count;
}

static void pin_and_churn(void)
{
    eh_pinned pinned;
    int before = open_descriptors();
    start();
    OK(eh_pin(txn, named("data"), &pinned));
    close_store();
    join(spawn(churn, 'b'));
    REQUIRE(is_filled(pinned.data, LARGE, 'a'));
    eh_unpin(&pinned);
    REQUIRE(open_descriptors() == before);
}

TEST(a_pin_holds_on_overlayfs)
{
    on_overlay(pin_and_churn);
}

static void read_while_copied_up(void)
{
    struct statx status;
    *shared(REFUSED) =
        statx(AT_FDCWD, STORE, 0, STATX_BTIME, &status) != 0 || !(status.stx_mask & STATX_BTIME);
    if (*shared(REFUSED))
        return;
    usleep(20000); /* files take their times from a coarse clock */
    open_store(EH_OPEN_READ_ONLY);
    require_bytes('a');
    join(spawn(churn, 'b'));
    FAILS(eh_read(store, &txn), EH_IO, "open the store again");
    eh_close(store);
    open_store(EH_OPEN_READ_ONLY);
    require_bytes('b');
    join(spawn(churn, 'c'));
    require_bytes('c');
}

TEST(a_reader_of_a_lower_layer_is_told_when_a_writer_copies_it_up)
{
    on_overlay(read_while_copied_up);
}

static void close_descriptors_and_go_on(void)
{
    open_store(EH_NO_SYNC);
    put_bytes(LARGE, 'b');
    require_bytes('b');
    closefrom(3);
    FAILS_WITH(eh_write(store, &txn), EBADF, "open the store again");
    usleep(20000);
    FAILS_WITH(eh_read(store, &txn), EBADF, "open the store again");

    /* Others have taken it for dead, and one of them has its slot. */
    eh_store *old = store;
    open_store(EH_NO_SYNC);
    begin_read();
    const void *data = eh_as_bytes(txn, named("data"), NULL);
    FAILS_WITH(eh_close(old), EBADF, NULL);
    join(spawn(churn, 'c'));
    REQUIRE(is_filled(data, LARGE, 'b'));
}

TEST(on_overlayfs_a_daemon_has_lost_its_locks_and_can_begin_nothing)
{
    on_overlay(close_descriptors_and_go_on);
}

RUN_TESTS(CASE(under_a_limit_on_address_space_a_small_store_works_and_growth_ends_in_an_error),
          CASE(a_store_larger_than_the_address_space_is_refused),
          CASE(an_opening_takes_a_small_share_of_a_small_address_space),
          CASE(a_lack_of_descriptors_is_named_and_stops_no_checkpoint),
          CASE(every_build_asks_for_map_sync_but_only_libpmem_makes_that_persistent_memory),
          CASE(a_network_file_system_is_refused_by_name),
          CASE(a_file_system_without_locks_is_refused),
          CASE(a_file_system_without_shared_mappings_is_refused),
          CASE(a_file_system_that_cannot_reserve_space_has_it_written),
          CASE(a_pin_holds_on_overlayfs),
          CASE(a_reader_of_a_lower_layer_is_told_when_a_writer_copies_it_up),
          CASE(on_overlayfs_a_daemon_has_lost_its_locks_and_can_begin_nothing))
