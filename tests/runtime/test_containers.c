/* Lists, dicts and sets, beyond the small ones that the model test makes. */
#include "fixture.h"

TEST(a_large_dict_keeps_order_through_growth_and_removal)
{
    enum { COUNT = 50000 };
    start();
    eh_ref dict = MADE(eh_dict(txn, NULL, 0));
    OK(eh_name_put(txn, "dict", dict));
    for (int i = 0; i < COUNT; i++) {
        OK(eh_put(txn, dict, num(COUNT - i), num(i)));
        if (i % 3 == 2)
            OK(eh_remove(txn, dict, num(COUNT - i + 1)));
        if (i % 7000 == 0)
            begin_write();
    }
    reopen();
    check_store();
    uint64_t cursor = 0;
    eh_ref key, value;
    for (int i = 0; i < COUNT; i++) {
        if (i % 3 == 1 && i + 1 < COUNT) {
            GIVES_NONE(eh_get(txn, dict, num(COUNT - i)), EH_NOT_FOUND, NULL);
            continue;
        }
        OK(eh_next(txn, dict, &cursor, &key, &value));
        assert_int_equal(int_of(key), COUNT - i);
        assert_int_equal(int_of(value), i);
    }
    FAILS(eh_next(txn, dict, &cursor, &key, &value), EH_END, NULL);
}

TEST(keys_may_be_removed_while_iterating)
{
    start();
    eh_ref dict = MADE(eh_dict(txn, NULL, 0)), key;
    for (int i = 0; i < 100; i++)
        OK(eh_put(txn, dict, num(i), EH_NONE));
    int seen = 0;
    for (uint64_t cursor = 0; eh_next(txn, dict, &cursor, &key, NULL) == EH_OK; seen++) {
        assert_int_equal(int_of(key), seen);
        OK(eh_remove(txn, dict, key));
    }
    assert_int_equal(seen, 100);
    assert_int_equal(describe(dict).bytes, 48);
}

TEST(the_key_order_changes_when_keys_come_go_or_move)
{
    start();
    eh_ref record = EH_DICT(txn, str("a"), num(1), str("b"), num(2), str("c"), num(3));
    eh_ref table = EH_DICT(txn, num(0), num(0), str("a"), num(1), str("b"), num(2));
    OK(eh_name_put(txn, "both", EH_LIST(txn, record, table)));
    for (int i = 0; i < 2; i++) {
        eh_ref dict = i ? table : record;
        uint64_t order = describe(dict).key_order;
        OK(eh_put_str(txn, dict, "a", num(9)));
        reopen();
        begin_write();
        assert_int_equal(describe(dict).key_order, order);
        for (int turn = 0; turn < 100; turn++) {
            eh_ref key = str(turn % 2 ? "b" : "a");
            OK(eh_remove(txn, dict, key));
            OK(eh_put(txn, dict, key, EH_NONE));
            assert_int_not_equal(describe(dict).key_order, order);
            order = describe(dict).key_order;
        }
    }
}

TEST(records_share_their_keys_across_transactions)
{
    start();
    OK(eh_name_put(txn, "people", eh_list(txn, NULL, 0)));
    for (int i = 0; i < 10; i++) {
        if (i == 5)
            reopen();
        begin_write();
        OK(eh_append(txn, named("people"),
                     EH_DICT(txn, str("name"), EH_NONE, str("born"), num(i))));
    }
    check_store();
    assert_int_equal(stats().objects, 1 + 10 + 1 + 2); /* the list, the dicts, the keys, the strs */

    begin_write();
    eh_ref first = eh_at(txn, named("people"), 0), second = eh_at(txn, named("people"), 1);
    OK(eh_put_str(txn, first, "died", num(99)));
    OK(eh_remove(txn, second, str("name")));
    check_store();
    assert_int_equal(length_of(first), 3);
    assert_int_equal(length_of(second), 1);
    assert_int_equal(length_of(eh_at(txn, named("people"), 2)), 2);
}

TEST(of_equal_keys_the_first_key_and_the_last_value_win)
{
    start();
    eh_ref dict = MADE(EH_DICT(txn, num(1), num(10), EH_TRUE, num(20))), key, value;
    OK(eh_next(txn, dict, &(uint64_t){0}, &key, &value));
    assert_true(key == num(1) && value == num(20) && length_of(dict) == 1);
    dict = MADE(EH_DICT(txn, str("twice"), num(1), str("twice"), num(2)));
    assert_true(eh_get_str(txn, dict, "twice") == num(2) && length_of(dict) == 1);
}

TEST(any_hashable_key_can_be_looked_up_in_a_read_transaction)
{
    start();
    eh_ref object = MADE(eh_new(txn, plain_type("Thing"))), dict = MADE(eh_dict(txn, NULL, 0));
    OK(eh_name_put(txn, "dict", dict));
    for (int pass = 0; pass < 2; pass++) {
        eh_ref keys[] = {eh_float(txn, 1.5),
                         eh_complex(txn, 1, 2),
                         eh_bigint(txn, true, "0123456789", 10),
                         str("text"),
                         filled_bytes(100000, 'x'),
                         EH_TUPLE(txn, object, str("in a tuple")),
                         eh_frozenset(txn, EH_REFS(str("one"), num(2)), 2),
                         object,
                         EH_ELLIPSIS,
                         eh_type_of(txn, object)};
        for (int i = 0; i < (int)(sizeof keys / sizeof *keys); i++) {
            if (pass == 0)
                OK(eh_put(txn, dict, keys[i], num(i)));
            assert_int_equal(int_of(eh_get(txn, dict, keys[i])), i);
        }
        check_store();
    }
}

TEST(a_list_works_as_a_queue_from_either_end)
{
    start();
    eh_ref list = MADE(eh_list(txn, NULL, 0));
    OK(eh_name_put(txn, "queue", list));
    for (int i = 0; i < 5000; i++)
        OK(eh_splice(txn, list, 0, 0, EH_REFS(num(4999 - i)), 1));
    begin_write();
    uint64_t logged = stats().unapplied_bytes;
    OK(eh_splice(txn, list, 0, 1, NULL, 0));
    begin_write();
    assert_in_range(stats().unapplied_bytes - logged, 1, 200);

    for (int i = 1; i < 20000; i++) {
        assert_int_equal(int_of(eh_at(txn, list, 0)), i);
        OK(eh_splice(txn, list, 0, 1, NULL, 0));
        OK(eh_append(txn, list, num(4999 + i)));
        if (i % 1000 == 0)
            begin_write();
    }
    check_store();
    assert_in_range(describe(list).bytes, 5000 * 8, 5000 * 16);
}

TEST(a_large_change_to_a_list_is_hidden_from_readers_and_can_be_undone)
{
    start();
    eh_ref list = MADE(eh_list(txn, NULL, 0));
    for (int i = 0; i < 10000; i++)
        OK(eh_append(txn, list, num(i)));
    OK(eh_name_put(txn, "list", list));
    begin_write();
    eh_txn *reader;
    OK(eh_read(store, &reader));

    OK(eh_savepoint(txn));
    OK(eh_splice(txn, list, 100, 9800, NULL, 0));
    assert_in_range(describe(list).bytes, 200 * 8, 200 * 16);
    OK(eh_rollback(txn));
    OK(eh_splice(txn, list, 5000, 1, NULL, 0));
    check_store();
    assert_int_equal(int_of(eh_at(txn, list, 4999)), 4999);
    assert_int_equal(int_of(eh_at(txn, list, 5000)), 5001);
    assert_int_equal(int_of(eh_at(txn, list, -1)), 9999);
    assert_int_equal(int_of(eh_at(reader, list, 5000)), 5000);
}

TEST(what_is_unlinked_is_freed_at_commit_and_borrowed_until_then)
{
    start();
    OK(eh_name_put(txn, "outer", EH_LIST(txn, EH_DICT(txn, str("key"), str("inner text")))));
    str("never linked");
    begin_write();
    assert_int_equal(stats().objects, 5);
    eh_ref inner = eh_at(txn, named("outer"), 0);
    OK(eh_name_remove(txn, "outer"));
    assert_string_equal(eh_as_str(txn, eh_get_str(txn, inner, "key"), NULL), "inner text");
    OK(eh_name_put(txn, "inner", inner));
    check_store();
    assert_int_equal(stats().objects, 4);
    begin_write();
    OK(eh_name_put(txn, "inner", EH_NONE));
    check_store();
    assert_int_equal(stats().objects | stats().live_bytes, 0);
}

TEST(referents_and_objects_can_be_listed)
{
    start();
    eh_ref text = str("text"), big = MADE(filled_bytes(100000, 1)), each;
    eh_ref list = MADE(EH_LIST(txn, text, num(1000), EH_NONE, big));
    OK(eh_name_put(txn, "list", list));
    check_store();
    uint64_t cursor = 0, sum = 0;
    assert_true(eh_next_referent(txn, list, &cursor, &each) == EH_OK && each == text);
    assert_true(eh_next_referent(txn, list, &cursor, &each) == EH_OK && each == big);
    FAILS(eh_next_referent(txn, list, &cursor, &each), EH_END, NULL);
    for (cursor = 0; eh_next_object(txn, &cursor, &each) == EH_OK;)
        sum += describe(each).bytes;
    assert_int_equal(sum, stats().live_bytes);
}

static void expect_items(eh_ref sequence, int first)
{
    eh_ref items[5] = {0};
    size_t count;
    OK(eh_items(txn, sequence, 1, items, 2, &count));
    assert_int_equal(count, 2);
    assert_memory_equal(items, EH_REFS(num(first + 1), num(first + 2), 0), 3 * sizeof *items);
    OK(eh_items(txn, sequence, 2, items, 5, &count));
    assert_int_equal(count, 2);
    assert_memory_equal(items, EH_REFS(num(first + 2), num(first + 3), 0), 3 * sizeof *items);
    OK(eh_items(txn, sequence, 4, items, 5, &count));
    assert_int_equal(count, 0);
    OK(eh_items(txn, sequence, SIZE_MAX, items, 5, &count));
    assert_int_equal(count, 0);
}

TEST(items_are_copied_out_of_every_sequence_new_changed_or_checkpointed)
{
    start();
    eh_ref list = EH_LIST(txn, EH_NONE, num(0), num(1), num(2), num(3));
    eh_ref tuple = EH_TUPLE(txn, num(0), num(1), num(2), num(3));
    eh_type_spec spec = {.name = "Row", .data_size = 4, .flags = EH_TYPE_REF_ITEMS};
    eh_ref row = eh_new_var(txn, eh_type_define(txn, &spec), 4);
    OK(eh_splice(txn, list, 0, 1, NULL, 0));
    OK(eh_name_put(txn, "all", EH_LIST(txn, list, tuple, row)));
    expect_items(list, 0);

    begin_write();
    for (int i = 0; i < 4; i++) {
        OK(eh_put_at(txn, list, i, num(1000 + i)));
        OK(eh_put_at(txn, row, i, num(2000 + i)));
    }
    for (int round = 0; round < 2; round++) {
        begin_read();
        expect_items(list, 1000);
        expect_items(tuple, 0);
        expect_items(row, 2000);
        reopen();
    }
    begin_read();
    expect_items(EH_TUPLE(txn, num(5), num(6), num(7), num(8)), 5);
    size_t count;
    FAILS(eh_items(txn, str("text"), 0, &row, 1, &count), EH_TYPE, "str");
    FAILS(eh_items(txn, list, 0, NULL, 1, &count), EH_INVALID, NULL);
}

RUN_TESTS(CASE(items_are_copied_out_of_every_sequence_new_changed_or_checkpointed),
          CASE(a_large_dict_keeps_order_through_growth_and_removal),
          CASE(keys_may_be_removed_while_iterating),
          CASE(the_key_order_changes_when_keys_come_go_or_move),
          CASE(records_share_their_keys_across_transactions),
          CASE(of_equal_keys_the_first_key_and_the_last_value_win),
          CASE(any_hashable_key_can_be_looked_up_in_a_read_transaction),
          CASE(a_list_works_as_a_queue_from_either_end),
          CASE(a_large_change_to_a_list_is_hidden_from_readers_and_can_be_undone),
          CASE(what_is_unlinked_is_freed_at_commit_and_borrowed_until_then),
          CASE(referents_and_objects_can_be_listed))
