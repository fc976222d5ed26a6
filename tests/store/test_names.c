/* Names, in the overlay and in LMDB. */
#include "fixture.h"

#include <lmdb.h>

static const char *listing(const char *prefix)
{
    static char text[256];
    size_t size = 0;
    text[0] = '\0';
    for (eh_name name = {0}; eh_next_name(txn, prefix, &name) == EH_OK;)
        size += (size_t)snprintf(text + size, sizeof text - size, "%s=%d ", name.text,
                                 (int)int_of(name.value));
    return text;
}

TEST(listing_merges_the_index_the_log_and_the_transaction_in_order)
{
    start();
    const char *const names[] = {"b", "ba", "bb", "bd", "c", "a"};
    for (int i = 0; i < 6; i++)
        OK(eh_name_put(txn, names[i], num(1)));
    reopen();
    begin_write();
    OK(eh_name_put(txn, "bc", num(2)));
    OK(eh_name_remove(txn, "ba"));
    begin_write();
    OK(eh_name_put(txn, "bb", num(3)));
    OK(eh_name_put(txn, "be", num(3)));
    OK(eh_name_remove(txn, "c"));
    for (int pass = 0; pass < 2; pass++) {
        assert_string_equal(listing("b"), "b=1 bb=3 bc=2 bd=1 be=3 ");
        assert_string_equal(listing(""), "a=1 b=1 bb=3 bc=2 bd=1 be=3 ");
        assert_string_equal(listing("c"), "");
        assert_int_equal(stats().names, 6);
        reopen();
        check_store();
    }
}

TEST(any_bytes_are_kept_exactly_up_to_the_limit)
{
    char longest[EH_NAME_MAX + 1];
    memset(longest, 0xff, sizeof longest);
    const struct {
        const char *text;
        size_t size;
    } names[] = {{"\0", 1},    {"a", 1},      {"a\0", 2},          {"a\0b", 3},
                 {"names", 5}, {"origin", 6}, {"\xe6\x9c\xa8", 3}, {longest, EH_NAME_MAX}};
    enum { COUNT = sizeof names / sizeof *names };
    start();
    for (int i = 0; i < COUNT; i++)
        OK(eh_name_put_n(txn, names[i].text, names[i].size, num(i)));
    FAILS(eh_name_put(txn, "", EH_NONE), EH_RANGE, "1 to 511 bytes, not 0");
    FAILS(eh_name_put_n(txn, longest, sizeof longest, EH_NONE), EH_RANGE,
          "1 to 511 bytes, not 512");
    for (int pass = 0; pass < 2; pass++) {
        check_store();
        eh_name name = {0};
        for (int i = 0; i < COUNT; i++) {
            OK(eh_next_name(txn, "", &name));
            assert_int_equal(name.size, names[i].size);
            assert_memory_equal(name.text, names[i].text, name.size);
            assert_int_equal(eh_name_get_n(txn, name.text, name.size), num(i));
        }
        FAILS(eh_next_name_n(txn, longest, sizeof longest, &(eh_name){0}), EH_END, NULL);
        reopen();
    }
}

TEST(a_snapshot_keeps_its_names_while_the_index_is_rewritten)
{
    start();
    char name[48];
    for (int round = 0; round < 8; round++) {
        for (int i = 0; i < 500; i++) {
            snprintf(name, sizeof name, "round %d, name %d", round, i);
            OK(eh_name_put(txn, name, num(round)));
        }
        begin_write();
    }
    commit();

    /* Each reader lets the checkpoint go one commit further than the one before did. */
    eh_txn *readers[8];
    for (int i = 0; i < 8; i++) {
        begin_write();
        OK(eh_name_put(txn, "round 0, name 0", num(100 + i)));
        commit();
        OK(eh_read(store, &readers[i]));
    }
    for (int ended = 0; ended < 8; eh_abort(readers[ended++])) {
        OK(eh_checkpoint(store));
        for (int i = ended; i < 8; i++) {
            assert_int_equal(eh_name_get(readers[i], "round 0, name 0"),
                             eh_int(readers[i], 100 + i));
            assert_int_equal(eh_name_get(readers[i], "round 7, name 499"), eh_int(readers[i], 7));
        }
    }
}

TEST(a_million_names_work)
{
    enum { COUNT = 1000000 };
    char text[32];
    start();
    for (int i = 0; i < COUNT; i++) {
        int number = (int)((int64_t)i * 7919 % COUNT);
        snprintf(text, sizeof text, "user/%07d", number);
        OK(eh_name_put(txn, text, num(number)));
        if (i % (COUNT / 5) == 0)
            begin_write();
    }
    reopen();
    check_store();
    assert_int_equal(stats().names, COUNT);
    assert_int_equal(int_of(named("user/0765432")), 765432);
    int expected = 123400;
    for (eh_name name = {0}; eh_next_name(txn, "user/01234", &name) == EH_OK;)
        assert_int_equal(int_of(name.value), expected++);
    assert_int_equal(expected, 123500);
}

TEST(the_index_is_an_ordinary_lmdb_file)
{
    start();
    OK(eh_name_put(txn, "answer", EH_TRUE));
    close_store();

    MDB_env *environment;
    MDB_txn *reading;
    MDB_dbi names;
    MDB_val key = {6, "answer"}, value;
    assert_int_equal(mdb_env_create(&environment), 0);
    assert_int_equal(mdb_env_set_maxdbs(environment, 1), 0);
    assert_int_equal(
        mdb_env_open(environment, STORE "/index", MDB_RDONLY | MDB_NOSUBDIR | MDB_NOLOCK, 0), 0);
    assert_int_equal(mdb_txn_begin(environment, NULL, MDB_RDONLY, &reading), 0);
    assert_int_equal(mdb_dbi_open(reading, "names", 0, &names), 0);
    assert_int_equal(mdb_get(reading, names, &key, &value), 0);
    assert_memory_equal(value.mv_data, &(eh_ref){EH_TRUE}, sizeof(eh_ref));
    mdb_txn_abort(reading);
    mdb_env_close(environment);
}

RUN_TESTS(CASE(listing_merges_the_index_the_log_and_the_transaction_in_order),
          CASE(any_bytes_are_kept_exactly_up_to_the_limit),
          CASE(a_snapshot_keeps_its_names_while_the_index_is_rewritten), CASE(a_million_names_work),
          CASE(the_index_is_an_ordinary_lmdb_file))
