#include "fixture.h"

#include "children.h"

#include <ftw.h>
#include <limits.h>
#include <linux/magic.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

eh_store *store;
eh_txn *txn;

static char directory[PATH_MAX];
static pid_t tester;
static unsigned last_flags;

int fixture_set_up(void **state)
{
    (void)state;
    const char *base = getenv("TMPDIR");
    snprintf(directory, sizeof directory, "%s/everheap-test-XXXXXX", base ? base : "/tmp");
    tester = getpid();
    return mkdtemp(directory) && chmod(directory, 0755) == 0 && chdir(directory) == 0 ? 0 : -1;
}

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *place)
{
    (void)status, (void)kind, (void)place;
    return remove(path);
}

void remove_tree(const char *path)
{
    REQUIRE(nftw(path, remove_entry, 16, FTW_DEPTH | FTW_PHYS) == 0);
}

int fixture_tear_down(void **state)
{
    (void)state;
    end_children();
    eh_close(store);
    store = NULL;
    txn = NULL;
    remove_tree(directory);
    return chdir("/");
}

void stop_test(const char *file, int line, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    fprintf(stderr, "%s:%d: ", file, line);
    vfprintf(stderr, format, arguments);
    fputc('\n', stderr);
    va_end(arguments);
    if (gettid() == tester)
        _fail(file, line);
    _exit(1);
}

void expect_status(eh_status got, eh_status wanted, const char *words, const char *call,
                   const char *file, int line)
{
    const char *message = got == EH_OK || got == EH_END ? "" : eh_last_message();
    if (got != wanted || (words && !strstr(message, words)))
        stop_test(file, line, "%s gave %d \"%s\", not %d \"%s\"", call, got, message, wanted,
                  words ? words : "");
}

void expect_errno(eh_status got, int wanted, const char *words, const char *call, const char *file,
                  int line)
{
    int code = errno;
    expect_status(got, EH_IO, words, call, file, line);
    if (code != wanted)
        stop_test(file, line, "%s left errno %d, not %d", call, code, wanted);
}

eh_ref expect_object(eh_ref object, const char *call, const char *file, int line)
{
    if (!object)
        stop_test(file, line, "%s failed: %s", call, eh_last_message());
    return object;
}

void open_store(unsigned flags)
{
    last_flags = flags;
    txn = NULL;
    OK(eh_open(STORE, flags, &store));
}

void commit(void)
{
    eh_txn *ending = txn;
    txn = NULL;
    eh_status status = eh_commit(ending);
    if (status != EH_CLOSED)
        OK(status);
}

void close_store(void)
{
    commit();
    OK(eh_close(store));
    store = NULL;
}

void reopen(void)
{
    close_store();
    open_store(last_flags);
}

void begin_read(void)
{
    commit();
    OK(eh_read(store, &txn));
}

void begin_write(void)
{
    commit();
    OK(eh_write(store, &txn));
}

void start(void)
{
    open_store(EH_CREATE | EH_NO_SYNC | EH_NO_AUTO_COLLECT);
    begin_write();
}

static void print_fault(void *context, const char *message)
{
    (void)context;
    fprintf(stderr, "check: %s\n", message);
}

void check_store(void)
{
    begin_read();
    OK(eh_check(txn, print_fault, NULL, NULL));
}

eh_stats stats(void)
{
    eh_stats result;
    OK(eh_stat(txn, &result));
    return result;
}

eh_object_info describe(eh_ref object)
{
    eh_object_info info;
    OK(eh_describe(txn, object, &info));
    return info;
}

eh_collection collect(int generation, unsigned flags)
{
    eh_collection result;
    begin_write();
    OK(eh_collect(txn, generation, flags, NULL, &result));
    check_store();
    return result;
}

eh_ref named(const char *name)
{
    return MADE(eh_name_get(txn, name));
}

eh_ref str(const char *text)
{
    return MADE(eh_str(txn, text));
}

eh_ref num(int64_t value)
{
    return MADE(eh_int(txn, value));
}

int64_t int_of(eh_ref object)
{
    int64_t value;
    OK(eh_as_int(txn, object, &value));
    return value;
}

size_t length_of(eh_ref object)
{
    size_t length;
    OK(eh_length(txn, object, &length));
    return length;
}

bool equal(eh_ref left, eh_ref right)
{
    bool result;
    OK(eh_equal(txn, left, right, &result));
    return result;
}

eh_ref plain_type(const char *name)
{
    return MADE(eh_type_define(txn, &(eh_type_spec){.name = name}));
}

eh_ref filled_bytes(size_t size, int fill)
{
    char *data = malloc(size + 1);
    REQUIRE(data);
    memset(data, fill, size);
    eh_ref bytes = eh_bytes(txn, data, size);
    free(data);
    return bytes;
}

bool is_filled(const void *data, size_t size, int fill)
{
    const unsigned char *bytes = data;
    return bytes && (size == 0 ||
                     (bytes[0] == (unsigned char)fill && memcmp(bytes, bytes + 1, size - 1) == 0));
}

eh_status try_put(const char *name, size_t size, int fill)
{
    commit();
    eh_status status = eh_write(store, &txn);
    if (status == EH_OK) {
        eh_name_put(txn, name, filled_bytes(size, fill));
        status = eh_commit(txn);
    }
    txn = NULL;
    return status;
}

void require_stored(const char *name, size_t size, int fill)
{
    size_t found = 0;
    check_store();
    const void *data = eh_as_bytes(txn, named(name), &found);
    REQUIRE(found == size && is_filled(data, size, fill));
    commit();
}

void shell(const char *format, ...)
{
    char line[1024];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(line, sizeof line, format, arguments);
    va_end(arguments);
    if (system(line) != 0)
        stop_test(__FILE__, __LINE__, "`%s` failed", line);
}

static struct stat status_of(const char *path)
{
    struct stat status;
    REQUIRE(stat(path, &status) == 0);
    return status;
}

uint64_t file_size(const char *path)
{
    return (uint64_t)status_of(path).st_size;
}

uint64_t disk_use(const char *path)
{
    return (uint64_t)status_of(path).st_blocks * 512;
}

uint64_t unreturned_bytes(void)
{
    struct statfs status;
    REQUIRE(statfs(".", &status) == 0);
    uint64_t page = (uint64_t)sysconf(_SC_PAGESIZE), pages = page / 8 < 2048 ? page / 8 : 2048;
    return status.f_type == TMPFS_MAGIC ? 0 : 2 * pages * page;
}

uint64_t random_next(uint64_t *seed)
{
    *seed = *seed * UINT64_C(6364136223846793005) + UINT64_C(1442695040888963407);
    uint64_t mixed = (*seed ^ *seed >> 32) * UINT64_C(0xd6e8feb86659fd93);
    return mixed ^ mixed >> 32;
}

uint64_t random_below(uint64_t *seed, uint64_t limit)
{
    return random_next(seed) % limit;
}

void require_libpmem(void)
{
#ifdef EVERHEAP_NO_PMEM
    print_message("skipped: this needs a build with libpmem\n");
    skip();
#endif
}

void require_small_pages(const char *otherwise)
{
    if (getpagesize() == 4096)
        return;
    print_message("skipped: with pages above 4 KiB, %s\n", otherwise);
    skip();
}

long setting(const char *variable, long otherwise)
{
    const char *text = getenv(variable);
    return text ? strtol(text, NULL, 10) : otherwise;
}
