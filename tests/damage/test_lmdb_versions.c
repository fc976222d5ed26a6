/* Neither of LMDB 0.9 and 1.0 reads the other's files. Meeting the wrong one is not damage. */
#include "specimen.h"

#include <unistd.h>

static struct {
    int major, minor;
} loaded = {0, 9};

/* Takes the place of the shared library's. */
char *mdb_version(int *major, int *minor, int *patch)
{
    *major = loaded.major;
    *minor = loaded.minor;
    *patch = 2;
    return NULL;
}

static void refused_and_left_alone(const char *words)
{
    struct files before = files_read();
    FAILS(eh_open(STORE, EH_CREATE, &store), EH_UNSUPPORTED, words);
    FAILS(eh_open(STORE, EH_OPEN_READ_ONLY, &store), EH_UNSUPPORTED, words);
    FAILS(eh_compact(STORE, NULL), EH_UNSUPPORTED, words);
    struct files after = files_read();
    for (enum part part = 0; part < PARTS; part++) {
        assert_int_equal(after.part[part].size, before.part[part].size);
        assert_memory_equal(after.part[part].data, before.part[part].data, before.part[part].size);
    }
    files_free(&before);
    files_free(&after);
}

TEST(another_lmdb_is_named_and_touches_nothing)
{
    specimen_make();
    loaded.minor = 10;
    refused_and_left_alone("has loaded LMDB 0.10.2");
    loaded.major = 1;
    loaded.minor = 0;
    refused_and_left_alone("has loaded LMDB 1.0.2");
    FAILS(eh_open("new.heap", EH_CREATE, &store), EH_UNSUPPORTED, "load 0.9 in its place");
    assert_int_equal(access("new.heap", F_OK), -1);

    loaded.major = 0;
    loaded.minor = 9;
    open_store(0);
    check_store();
}

TEST(an_index_in_the_format_of_lmdb_1_0_is_named)
{
    /* The page's number, its transaction, its flags, and the magic number with the data version. */
    static const uint64_t words[] = {0, 0, 8 << 16, UINT64_C(0x3beefc0de)};
    specimen_make();
    for (size_t i = 0; i < sizeof words / WORD; i++)
        poke(INDEX, i * WORD, words[i]);
    refused_and_left_alone("'index' was written by LMDB 1.0");
}

RUN_TESTS(CASE(another_lmdb_is_named_and_touches_nothing),
          CASE(an_index_in_the_format_of_lmdb_1_0_is_named))
