/* Numbers, text and tuples, and Python's rules for comparing and hashing them. */
#include "fixture.h"

#include <float.h>
#include <math.h>

static uint64_t hash_of(eh_ref object)
{
    uint64_t hash;
    OK(eh_hash(txn, object, &hash));
    return hash;
}

/* (2^exponent + low), with a sign. */
static eh_ref power_of_two(bool negative, unsigned exponent, unsigned char low)
{
    unsigned char magnitude[160] = {low};
    magnitude[exponent / 8] |= (unsigned char)(1 << exponent % 8);
    return MADE(eh_bigint(txn, negative, magnitude, sizeof magnitude));
}

static void assert_one_key(eh_ref left, eh_ref right)
{
    assert_true(equal(left, right) && equal(right, left));
    assert_int_equal(hash_of(left), hash_of(right));
    assert_int_equal(length_of(EH_SET(txn, left, right)), 1);
}

TEST(ints_round_trip_at_every_boundary)
{
    static const int64_t values[] = {0,
                                     -5,
                                     -6,
                                     256,
                                     257,
                                     INT64_MAX / 2,
                                     INT64_MAX / 2 + 1,
                                     INT64_MIN / 2,
                                     INT64_MIN / 2 - 1,
                                     INT64_MAX,
                                     INT64_MIN};
    enum { COUNT = sizeof values / sizeof *values };
    start();
    eh_ref list = MADE(eh_list(txn, NULL, 0));
    for (size_t i = 0; i < COUNT; i++)
        OK(eh_append(txn, list, num(values[i])));
    OK(eh_name_put(txn, "ints", list));
    reopen();
    check_store();
    for (size_t i = 0; i < COUNT; i++) {
        assert_int_equal(eh_kind_of(txn, eh_at(txn, list, (int64_t)i)), EH_KIND_INT);
        assert_int_equal(int_of(eh_at(txn, list, (int64_t)i)), values[i]);
    }
}

TEST(big_ints_keep_every_byte)
{
    start();
    unsigned char magnitude[41], back[41];
    for (size_t size = 1; size <= sizeof magnitude; size++) {
        memset(magnitude, (int)(0x80 + size), size);
        eh_ref big = MADE(eh_bigint(txn, size % 2, magnitude, size));
        OK(eh_name_put_n(txn, (const char *)magnitude, size, big));
        bool negative;
        size_t needed;
        FAILS(eh_as_bigint(txn, big, &negative, back, size - 1, &needed), EH_RANGE, "room");
        assert_int_equal(needed, size);
        OK(eh_as_bigint(txn, big, &negative, back, sizeof back, &needed));
        assert_memory_equal(back, magnitude, size);
        assert_int_equal(negative, size % 2);
    }
    FAILS(eh_as_int(txn, power_of_two(false, 63, 0), &(int64_t){0}), EH_RANGE, "64 bits");
    assert_int_equal(int_of(power_of_two(true, 63, 0)), INT64_MIN);
    assert_int_equal(eh_bigint(txn, true, "\0\0", 2), num(0));
    check_store();
}

TEST(floats_keep_their_bits)
{
    const double values[] = {0.1, -0.0, INFINITY, DBL_MIN / 4, DBL_MAX, NAN};
    start();
    for (size_t i = 0; i < sizeof values / sizeof *values; i++) {
        double back[2];
        OK(eh_as_float(txn, eh_float(txn, values[i]), &back[0]));
        assert_memory_equal(&back[0], &values[i], sizeof(double));
        OK(eh_as_complex(txn, eh_complex(txn, 2.5, values[i]), &back[0], &back[1]));
        assert_true(back[0] == 2.5);
        assert_memory_equal(&back[1], &values[i], sizeof(double));
    }
}

TEST(equal_numbers_are_one_key)
{
    start();
    assert_one_key(num(1), EH_TRUE);
    assert_one_key(EH_FALSE, eh_float(txn, -0.0));
    assert_one_key(num(-1000), eh_complex(txn, -1000, -0.0));
    assert_one_key(eh_float(txn, 0.5), eh_complex(txn, 0.5, 0));
    assert_one_key(eh_complex(txn, 0.0, 1), eh_complex(txn, -0.0, 1));
    assert_one_key(eh_float(txn, INFINITY), eh_complex(txn, INFINITY, 0));
    assert_one_key(num(INT64_MIN), eh_float(txn, -0x1p63));
    for (unsigned exponent = 0; exponent < 1024; exponent++)
        assert_one_key(power_of_two(exponent % 2, exponent, 0),
                       eh_float(txn, ldexp(exponent % 2 ? -1 : 1, (int)exponent)));
    assert_one_key(EH_TUPLE(txn, num(1), num(2)), EH_TUPLE(txn, EH_TRUE, eh_float(txn, 2)));
}

TEST(numbers_that_only_round_to_each_other_differ)
{
    start();
    assert_false(equal(power_of_two(false, 53, 1), eh_float(txn, 0x1p53)));
    assert_false(equal(power_of_two(false, 200, 1), eh_float(txn, 0x1p200)));
    assert_false(equal(power_of_two(true, 200, 0), eh_float(txn, 0x1p200)));
    assert_false(equal(num(INT64_MAX), eh_float(txn, 0x1p63)));
    assert_false(equal(power_of_two(false, 1024, 0), eh_float(txn, INFINITY)));
    assert_false(equal(num(1), eh_complex(txn, 1, 1)));
    assert_false(equal(num(0), EH_NONE));
}

TEST(nan_is_a_key_by_identity)
{
    start();
    eh_ref nan = MADE(eh_float(txn, NAN)), other = MADE(eh_float(txn, NAN));
    eh_ref dict = MADE(EH_DICT(txn, nan, num(1), other, num(2), nan, num(3)));
    assert_int_equal(length_of(dict), 2);
    assert_int_equal(int_of(eh_get(txn, dict, nan)), 3);
    GIVES_NONE(eh_get(txn, dict, eh_float(txn, NAN)), EH_NOT_FOUND, "float");
    assert_true(equal(EH_LIST(txn, nan), EH_LIST(txn, nan)));
    assert_false(equal(EH_LIST(txn, nan), EH_LIST(txn, other)));
}

TEST(text_keeps_nuls_and_lone_surrogates)
{
    static const char text[] = "a\0\xed\xa0\x80\xc3\xa9\xf0\x9f\x8c\xb3";
    start();
    OK(eh_name_put(txn, "text", eh_str_n(txn, text, sizeof text - 1)));
    reopen();
    check_store();
    size_t size;
    const char *back = eh_as_str(txn, named("text"), &size);
    assert_int_equal(size, sizeof text - 1);
    assert_memory_equal(back, text, sizeof text);
    assert_int_equal((uintptr_t)back % 16, 0);
    assert_int_equal(length_of(named("text")), 5);
    assert_false(equal(str("same"), eh_bytes(txn, "same", 4)));
}

TEST(text_that_is_not_utf8_is_refused)
{
    static const char *const bad[] = {"\x80",
                                      "\xc0\x80",
                                      "\xc3",
                                      "\xe0\x9f\xbf",
                                      "\xe2\x82x",
                                      "\xf0\x8f\xbf\xbf",
                                      "\xf4\x90\x80\x80",
                                      "\xff"};
    start();
    for (size_t i = 0; i < sizeof bad / sizeof *bad; i++)
        GIVES_NONE(eh_str(txn, bad[i]), EH_INVALID, "byte 0 ");
    GIVES_NONE(eh_str(txn, "eleven byte\xe9s and more"), EH_INVALID, "byte 11 is 0xe9");
    FAILS(eh_put_str(txn, eh_dict(txn, NULL, 0), "\xff", EH_NONE), EH_INVALID, "UTF-8");
    FAILS(eh_attr_put(txn, eh_new(txn, plain_type("T")), "\xff", EH_NONE), EH_INVALID, "UTF-8");
}

TEST(a_transaction_stores_equal_strings_once)
{
    start();
    eh_ref list = MADE(eh_list(txn, NULL, 0));
    char text[16];
    for (int i = 0; i < 30000; i++) {
        snprintf(text, sizeof text, "word %d", i % 10000);
        OK(eh_append(txn, list, str(text)));
    }
    OK(eh_name_put(txn, "words", list));
    check_store();
    assert_int_equal(stats().objects, 10001);
    assert_int_equal(describe(eh_at(txn, list, 17)).references, 3);
}

TEST(hashes_agree_between_openings_but_not_between_stores)
{
    start();
    uint64_t hash = hash_of(EH_TUPLE(txn, str("some text"), num(5)));
    reopen();
    begin_read();
    assert_int_equal(hash_of(EH_TUPLE(txn, str("some text"), num(5))), hash);
    close_store();
    OK(eh_open("other.heap", EH_CREATE, &store));
    begin_read();
    assert_int_not_equal(hash_of(EH_TUPLE(txn, str("some text"), num(5))), hash);
}

TEST(mutable_containers_have_no_hash)
{
    start();
    eh_ref list = MADE(eh_list(txn, NULL, 0)), dict = MADE(eh_dict(txn, NULL, 0));
    FAILS(eh_hash(txn, dict, &(uint64_t){0}), EH_TYPE, "unhashable type: dict");
    FAILS(eh_put(txn, dict, EH_TUPLE(txn, num(1), EH_TUPLE(txn, list)), EH_NONE), EH_TYPE,
          "unhashable type: list");
    GIVES_NONE(EH_SET(txn, eh_set(txn, NULL, 0)), EH_TYPE, "unhashable type: set");
    GIVES_NONE(EH_DICT(txn, list, EH_NONE), EH_TYPE, "unhashable");
    assert_int_equal(length_of(dict), 0);
}

TEST(containers_compare_as_in_python)
{
    start();
    eh_ref one = num(1), two = num(2), a = str("alpha"), b = str("beta");
    eh_ref frozen = MADE(eh_frozenset(txn, EH_REFS(one, two), 2));
    assert_one_key(frozen, eh_frozenset(txn, EH_REFS(two, EH_TRUE, two), 3));
    assert_true(equal(EH_TUPLE(txn, frozen), EH_TUPLE(txn, EH_SET(txn, two, one))));
    assert_false(equal(EH_LIST(txn, one, two), EH_TUPLE(txn, one, two)));
    assert_false(equal(EH_LIST(txn, one, two), EH_LIST(txn, two, one)));
    assert_false(equal(EH_SET(txn, one), EH_DICT(txn, one, one)));

    eh_ref record = MADE(EH_DICT(txn, a, one, b, two)), table = MADE(eh_dict(txn, NULL, 0));
    OK(eh_put(txn, table, b, eh_float(txn, 2)));
    assert_false(equal(record, table));
    OK(eh_put(txn, table, a, one));
    assert_true(equal(record, table) && equal(table, record));
    OK(eh_put(txn, table, a, two));
    assert_false(equal(record, table));
}

TEST(comparing_ends_on_cycles_and_on_heavy_sharing)
{
    start();
    eh_ref loop = MADE(EH_LIST(txn, num(1))), twice = MADE(EH_LIST(txn, num(1)));
    OK(eh_append(txn, loop, loop));
    OK(eh_append(txn, twice, EH_LIST(txn, num(1), twice)));
    assert_true(equal(loop, twice));
    OK(eh_put_at(txn, eh_at(txn, twice, 1), 0, num(2)));
    assert_false(equal(loop, twice));

    eh_ref left = EH_NONE, right = EH_NONE;
    for (int level = 0; level < 200; level++) {
        left = MADE(EH_TUPLE(txn, left, left));
        right = MADE(EH_TUPLE(txn, right, right));
    }
    assert_true(equal(left, right));
}

TEST(an_alias_is_the_same_key_as_what_it_stands_for)
{
    start();
    eh_ref type =
        MADE(eh_type_define(txn, &(eh_type_spec){.name = "Alias", .flags = EH_TYPE_ALIAS}));
    eh_ref red = MADE(EH_TUPLE(txn, type, str("red"), str("Colour.RED")));
    assert_one_key(red, str("red"));
    assert_one_key(EH_TUPLE(txn, type, num(1), eh_list(txn, NULL, 0)), eh_float(txn, 1));
    assert_false(equal(EH_TUPLE(txn, plain_type("Plain"), num(1)), num(1)));

    eh_ref by_alias = MADE(EH_DICT(txn, red, num(1))),
           record = MADE(EH_DICT(txn, str("red"), num(1)));
    assert_int_equal(eh_get_str(txn, by_alias, "red"), num(1));
    assert_int_equal(eh_get(txn, record, red), num(1));
    assert_true(equal(by_alias, record) && equal(record, by_alias));
    OK(eh_name_put(txn, "both", EH_LIST(txn, by_alias, record)));
    check_store();
}

TEST(only_tuples_that_could_be_in_a_cycle_are_tracked)
{
    start();
    eh_ref atoms = MADE(EH_TUPLE(txn, str("text"), EH_TUPLE(txn, eh_float(txn, 1.5))));
    assert_false(describe(atoms).tracked);
    assert_false(describe(eh_frozenset(txn, &atoms, 1)).tracked);
    assert_true(describe(EH_TUPLE(txn, EH_TUPLE(txn, eh_list(txn, NULL, 0)))).tracked);
}

RUN_TESTS(CASE(ints_round_trip_at_every_boundary), CASE(big_ints_keep_every_byte),
          CASE(floats_keep_their_bits), CASE(equal_numbers_are_one_key),
          CASE(numbers_that_only_round_to_each_other_differ), CASE(nan_is_a_key_by_identity),
          CASE(text_keeps_nuls_and_lone_surrogates), CASE(text_that_is_not_utf8_is_refused),
          CASE(a_transaction_stores_equal_strings_once),
          CASE(hashes_agree_between_openings_but_not_between_stores),
          CASE(mutable_containers_have_no_hash), CASE(containers_compare_as_in_python),
          CASE(comparing_ends_on_cycles_and_on_heavy_sharing),
          CASE(an_alias_is_the_same_key_as_what_it_stands_for),
          CASE(only_tuples_that_could_be_in_a_cycle_are_tracked))
