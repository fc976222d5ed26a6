/* Large containers have shorter ways to be read and to grow, which must heed the overlay. */
#include "fixture.h"

enum { KEYS = 20000, KEY_MAX = 40, ABSENT = -1 };

/* Of every length from 4 to 39 bytes, and telling keys apart at each end and in the middle. */
static const char *key_of(int number)
{
    static char key[KEY_MAX];
    size_t size = 4 + (size_t)number % (KEY_MAX - 4), at = (size_t)number / KEY_MAX % (size - 3);
    memset(key, '-', size);
    key[size] = '\0';
    for (int i = 0; i < 4; i++)
        key[at + (size_t)i] = (char)('a' + (number >> 4 * i & 15));
    return key;
}

struct model {
    int64_t values[2 * KEYS];
};

static void expect_model(eh_txn *in, const struct model *model)
{
    eh_ref dict = eh_name_get(in, "dict"), other = eh_name_get(in, "other");
    for (int number = 0; number < 2 * KEYS; number++) {
        int64_t value = ABSENT;
        eh_as_int(in, eh_get_str(in, dict, key_of(number)), &value);
        assert_int_equal(value, model->values[number]);
        if (number % 100 == 0)
            assert_int_equal(eh_get_str(in, other, key_of(number)), number < KEYS ? EH_TRUE : 0);
    }
}

static void set(struct model *model, int number, int64_t value)
{
    if (value != ABSENT)
        OK(eh_put_str(txn, named("dict"), key_of(number), num(value)));
    else if (model->values[number] != ABSENT)
        OK(eh_remove(txn, named("dict"), str(key_of(number))));
    model->values[number] = value;
}

TEST(lookups_agree_with_a_model_in_old_and_new_snapshots_across_checkpoints)
{
    static struct model now, then;
    uint64_t seed = 1;
    start();
    OK(eh_name_put(txn, "dict", eh_dict(txn, NULL, 0)));
    OK(eh_name_put(txn, "other", eh_dict(txn, NULL, 0)));
    for (int number = 0; number < KEYS; number++) {
        now.values[KEYS + number] = ABSENT;
        set(&now, number, number);
        OK(eh_put_str(txn, named("other"), key_of(number), EH_TRUE));
    }
    commit();
    for (int round = 0; round < 12; round++) {
        eh_txn *old;
        OK(eh_read(store, &old));
        expect_model(old, memcpy(&then, &now, sizeof then));
        begin_write();
        for (int i = 0; i < 3000; i++) {
            int number = (int)random_below(&seed, 2 * KEYS);
            set(&now, number, random_below(&seed, 3) ? (int64_t)random_below(&seed, 1000) : ABSENT);
            if (i % 5 == 0) /* so that the last entry is used again */
                set(&now, number, ABSENT);
        }
        expect_model(txn, &now);
        commit();
        if (round % 3 == 2)
            OK(eh_checkpoint(store));
        expect_model(old, &then);
        eh_abort(old);
    }
    begin_read();
    expect_model(txn, &now);
    GIVES_NONE(eh_get_str(txn, 0, "key"), EH_NOT_FOUND, NULL);
}

enum { MANY = 600000 };

/* Some are changed by a checkpoint, some by a later commit, and some by the one that grows it. */
static void grow_with_changes_everywhere(eh_ref (*make)(void), void (*put)(int index, eh_ref value),
                                         eh_ref (*get)(int index))
{
    start();
    OK(eh_name_put(txn, "large", make()));
    for (int i = 0; i < MANY; i++)
        put(i, EH_NONE);
    for (int stage = 0; stage < 3; stage++) {
        commit();
        if (stage == 1)
            OK(eh_checkpoint(store));
        begin_write();
        for (int i = 0; i < MANY; i += 101 + stage)
            put(i, num(stage));
    }
    for (int i = MANY; i < 3 * MANY / 2 + MANY / 4; i++)
        put(i, EH_NONE);
    check_store();
    for (int i = 0; i < MANY; i++)
        REQUIRE(get(i) == (i % 103 == 0   ? num(2)
                           : i % 102 == 0 ? num(1)
                           : i % 101 == 0 ? num(0)
                                          : EH_NONE));
}

static eh_ref make_dict(void)
{
    return eh_dict(txn, NULL, 0);
}

static void put_in_dict(int index, eh_ref value)
{
    OK(eh_put(txn, named("large"), num(index), value));
}

static eh_ref get_from_dict(int index)
{
    return eh_get(txn, named("large"), num(index));
}

TEST(a_dict_that_grows_keeps_every_change)
{
    grow_with_changes_everywhere(make_dict, put_in_dict, get_from_dict);
}

static eh_ref make_list(void)
{
    return eh_list(txn, NULL, 0);
}

static void put_in_list(int index, eh_ref value)
{
    eh_ref list = named("large");
    OK((size_t)index < length_of(list) ? eh_put_at(txn, list, index, value)
                                       : eh_append(txn, list, value));
}

static eh_ref get_from_list(int index)
{
    return eh_at(txn, named("large"), index);
}

TEST(a_list_that_grows_keeps_every_change)
{
    grow_with_changes_everywhere(make_list, put_in_list, get_from_list);
}

RUN_TESTS(CASE(lookups_agree_with_a_model_in_old_and_new_snapshots_across_checkpoints),
          CASE(a_dict_that_grows_keeps_every_change), CASE(a_list_that_grows_keeps_every_change))
