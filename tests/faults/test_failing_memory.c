/* Each request for memory, address space, a descriptor or a file's status fails in turn, LMDB's
 * included. */
#include "script.h"

#include "fixture.h"
#include "wrapped.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>

WRAPPED(malloc);
WRAPPED(calloc);
WRAPPED(realloc);
WRAPPED(aligned_alloc);
WRAPPED(strdup);
WRAPPED(mmap);
WRAPPED(open);
WRAPPED(openat);
WRAPPED(fstat);
WRAPPED(fstatat);
WRAPPED(statx);

static struct ledger *ledger; /* NULL while nothing is to fail */
static long requests_left;

static bool refused(int code)
{
    if (!ledger || requests_left-- != 0)
        return false;
    ledger->excuses++;
    errno = code;
    return true;
}

void *__wrap_malloc(size_t size)
{
    return refused(ENOMEM) ? NULL : __real_malloc(size);
}

void *__wrap_calloc(size_t count, size_t size)
{
    return refused(ENOMEM) ? NULL : __real_calloc(count, size);
}

void *__wrap_realloc(void *old, size_t size)
{
    return refused(ENOMEM) ? NULL : __real_realloc(old, size);
}

void *__wrap_aligned_alloc(size_t alignment, size_t size)
{
    return refused(ENOMEM) ? NULL : __real_aligned_alloc(alignment, size);
}

char *__wrap_strdup(const char *text)
{
    return refused(ENOMEM) ? NULL : __real_strdup(text);
}

void *__wrap_mmap(void *address, size_t size, int protection, int flags, int fd, off_t offset)
{
    return refused(ENOMEM) ? MAP_FAILED : __real_mmap(address, size, protection, flags, fd, offset);
}

/* The library makes every file with this mode. */
int __wrap_open(const char *path, int flags, ...)
{
    return refused(EMFILE) ? -1 : __real_open(path, flags, 0666);
}

int __wrap_openat(int directory, const char *path, int flags, ...)
{
    return refused(EMFILE) ? -1 : __real_openat(directory, path, flags, 0666);
}

int __wrap_fstat(int fd, struct stat *status)
{
    return refused(ENOMEM) ? -1 : __real_fstat(fd, status);
}

int __wrap_fstatat(int directory, const char *path, struct stat *status, int flags)
{
    return refused(ENOMEM) ? -1 : __real_fstatat(directory, path, status, flags);
}

int __wrap_statx(int directory, const char *path, int flags, unsigned mask, struct statx *status)
{
    return refused(ENOMEM) ? -1 : __real_statx(directory, path, flags, mask, status);
}

static int open_descriptors(void)
{
    DIR *listing = opendir("/proc/self/fd");
    REQUIRE(listing);
    int count = 0;
    while (readdir(listing))
        count++;
    closedir(listing);
    return count;
}

/* In this process, so that a sanitizer sees any leak. */
static void refuse_each(const char *steps)
{
    int descriptors = open_descriptors();
    uint64_t seed = 1;
    omit_real_flushes();
    long turn = 0, errors = 0;
    for (bool struck = true; struck; turn++) {
        REQUIRE(mkdir("disk", 0777) == 0);
        struct ledger *promises = ledger_new("disk", steps, 1);
        requests_left = turn;
        ledger = promises;
        script_run(promises);
        ledger = NULL;

        const char *fault = ledger_judge(promises, "disk", &seed);
        if (fault)
            fail_msg("when request %ld fails: %s", turn, fault);
        assert_int_equal(open_descriptors(), descriptors);
        struck = promises->excuses;
        errors += promises->errors;
        ledger_free(promises);
        remove_tree("disk");
    }
    print_message("%ld requests failed in turn, and %ld steps with them\n", turn - 1, errors);
    assert_true(errors > 100);
}

TEST(each_request_may_fail_in_creating_writing_reading_and_collecting)
{
    refuse_each("osrnemmgcdgx");
}

TEST(each_request_may_fail_in_compacting_and_copying)
{
    refuse_each("usCYx");
}

RUN_TESTS(CASE(each_request_may_fail_in_creating_writing_reading_and_collecting),
          CASE(each_request_may_fail_in_compacting_and_copying))
