/*
 * What every C test needs: a scratch directory with a store in it, and assertions that show the
 * library's message when they fail.
 */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#undef fail /* a test may have included the library's inner headers first */
#include <cmocka.h>
#include <errno.h>
#include <everheap.h>
#include <stdio.h>
#include <stdlib.h>

/* Each test starts in an empty directory of its own. These are NULL until it opens them. */
#define STORE "test.heap"
extern eh_store *store;
extern eh_txn *txn;

int fixture_set_up(void **state);
int fixture_tear_down(void **state);

/* Skips the test in a build that cannot take a file for persistent memory. */
void require_libpmem(void);
/* And on a machine whose pages are above 4 KiB. `otherwise` says what is different there. */
void require_small_pages(const char *otherwise);

/* A size or a seed from the environment, where tools/torture turns them up. */
long setting(const char *variable, long otherwise);

#define TEST(name) static void name(__attribute__((unused)) void **state)
#define CASE(name) cmocka_unit_test_setup_teardown(name, fixture_set_up, fixture_tear_down)
/* An argument, such as "*cycle*", picks tests by name. */
#define RUN_TESTS(...)                                                                             \
    int main(int count, char **arguments)                                                          \
    {                                                                                              \
        const struct CMUnitTest tests[] = {__VA_ARGS__};                                           \
        if (count > 1)                                                                             \
            cmocka_set_test_filter(arguments[1]);                                                  \
        return cmocka_run_group_tests(tests, NULL, NULL);                                          \
    }

/* Fails the test; in a child process, ends that with a message instead. */
_Noreturn void stop_test(const char *file, int line, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

void expect_status(eh_status got, eh_status wanted, const char *words, const char *call,
                   const char *file, int line);
void expect_errno(eh_status got, int wanted, const char *words, const char *call, const char *file,
                  int line);
eh_ref expect_object(eh_ref object, const char *call, const char *file, int line);

/* Unlike cmocka's own, these also work in a child process. */
#define REQUIRE(condition)                                                                         \
    ((condition) ? (void)0 : stop_test(__FILE__, __LINE__, "%s is false", #condition))
#define OK(call) expect_status(call, EH_OK, NULL, #call, __FILE__, __LINE__)
#define MADE(call) expect_object(call, #call, __FILE__, __LINE__)
/* The call gives `status`, with `words` in the message. FAILS_WITH is for EH_IO and its errno,
 * and GIVES_NONE for calls that return 0. */
#define FAILS(call, status, words) expect_status(call, status, words, #call, __FILE__, __LINE__)
#define FAILS_WITH(call, code, words)                                                              \
    expect_errno((errno = 0, call), code, words, #call, __FILE__, __LINE__)
#define GIVES_NONE(call, status, words)                                                            \
    expect_status((call) ? EH_OK : eh_last_status(), status, words, #call, __FILE__, __LINE__)

/* These act on `store` and `txn`. Beginning a transaction commits the one before. */
void open_store(unsigned flags);
void close_store(void);
void reopen(void);
void begin_read(void);
void begin_write(void);
void commit(void);
/* Opens a store that neither syncs nor collects by itself, and begins to write. */
void start(void);
/* Commits, and holds the store to eh_check. Leaves a read transaction open. */
void check_store(void);

eh_stats stats(void);
eh_object_info describe(eh_ref object);
eh_collection collect(int generation, unsigned flags);
eh_ref named(const char *name);
eh_ref str(const char *text);
eh_ref num(int64_t value);
int64_t int_of(eh_ref object);
size_t length_of(eh_ref object);
bool equal(eh_ref left, eh_ref right);
eh_ref plain_type(const char *name);
/* `size` bytes, all `fill`. */
eh_ref filled_bytes(size_t size, int fill);
bool is_filled(const void *data, size_t size, int fill);

/* Each is a transaction of its own, which stores filled_bytes under a name, or finds them there. */
eh_status try_put(const char *name, size_t size, int fill);
void require_stored(const char *name, size_t size, int fill);

/* Runs a line of the shell, which must succeed. */
void shell(const char *format, ...) __attribute__((format(printf, 1, 2)));
void remove_tree(const char *path);
uint64_t file_size(const char *path);
uint64_t disk_use(const char *path);
/* What a free extent of the heap may keep at its two ends, on this test's file system. */
uint64_t unreturned_bytes(void);

/* A small generator, so that a seed means the same everywhere. */
uint64_t random_next(uint64_t *seed);
uint64_t random_below(uint64_t *seed, uint64_t limit);
