/* Mistakes in calling the library are errors, and change nothing. */
#include "fixture.h"

TEST(the_wrong_kind_of_object_is_named)
{
    start();
    eh_ref tuple = MADE(EH_TUPLE(txn, num(1))), frozen = MADE(eh_frozenset(txn, &tuple, 1));
    FAILS(eh_append(txn, tuple, EH_NONE), EH_TYPE, "expected a list, not tuple");
    FAILS(eh_put_at(txn, tuple, 0, EH_NONE), EH_TYPE, "not tuple");
    FAILS(eh_add(txn, frozen, EH_NONE), EH_TYPE, "not frozenset");
    FAILS(eh_clear(txn, frozen), EH_TYPE, "not frozenset");
    FAILS(eh_as_int(txn, str("12"), &(int64_t){0}), EH_TYPE, "expected an int, not str");
    FAILS(eh_length(txn, eh_new(txn, plain_type("Thing")), &(size_t){0}), EH_TYPE, "not Thing");
    GIVES_NONE(eh_as_str(txn, num(1000), NULL), EH_TYPE, "not int");
    GIVES_NONE(eh_get_str(txn, EH_NONE, "key"), EH_TYPE, "not NoneType");
    GIVES_NONE(eh_attr_get(txn, tuple, "x"), EH_TYPE, NULL);
    GIVES_NONE(eh_weakref(txn, tuple), EH_TYPE, NULL);
    OK(eh_name_put(txn, "still works", tuple));
    check_store();
}

TEST(indexes_out_of_range_are_refused)
{
    start();
    eh_ref list = MADE(EH_LIST(txn, num(1), num(2)));
    assert_int_equal(eh_at(txn, list, -2), num(1));
    GIVES_NONE(eh_at(txn, list, 2), EH_RANGE, "index 2");
    GIVES_NONE(eh_at(txn, list, -3), EH_RANGE, NULL);
    GIVES_NONE(eh_at(txn, list, INT64_MIN), EH_RANGE, NULL);
    FAILS(eh_splice(txn, list, 1, 2, NULL, 0), EH_RANGE, NULL);
    FAILS(eh_splice(txn, list, SIZE_MAX, 2, NULL, 0), EH_RANGE, NULL);
    GIVES_NONE(eh_list(txn, &list, EH_LENGTH_MAX + 1), EH_RANGE, "at most");
    assert_int_equal(length_of(list), 2);
}

TEST(a_read_transaction_changes_nothing)
{
    start();
    eh_ref list = MADE(EH_LIST(txn, num(1))), dict = MADE(eh_dict(txn, NULL, 0));
    eh_ref type = plain_type("Thing"), object = MADE(eh_new(txn, type));
    OK(eh_name_put(txn, "all", EH_LIST(txn, list, dict, object)));
    begin_read();
    FAILS(eh_name_put(txn, "name", EH_NONE), EH_READ_ONLY, "read transaction");
    FAILS(eh_name_remove(txn, "all"), EH_READ_ONLY, NULL);
    FAILS(eh_append(txn, list, EH_NONE), EH_READ_ONLY, NULL);
    FAILS(eh_put_str(txn, dict, "key", EH_NONE), EH_READ_ONLY, NULL);
    FAILS(eh_attr_put(txn, object, "x", EH_NONE), EH_READ_ONLY, NULL);
    FAILS(eh_collect(txn, 0, 0, NULL, NULL), EH_READ_ONLY, NULL);
    GIVES_NONE(eh_list(txn, NULL, 0), EH_READ_ONLY, NULL);
    GIVES_NONE(eh_new(txn, type), EH_READ_ONLY, NULL);
    GIVES_NONE(eh_weakref(txn, object), EH_READ_ONLY, NULL);
    assert_int_equal(length_of(list), 1);
}

TEST(a_finished_transaction_stays_finished)
{
    start();
    eh_txn *finished = txn;
    begin_write();
    FAILS(eh_name_put(finished, "name", EH_NONE), EH_CLOSED, "has ended");
    GIVES_NONE(eh_int(finished, 1), EH_CLOSED, NULL);
    FAILS(eh_commit(finished), EH_CLOSED, NULL);
    FAILS(eh_rollback(finished), EH_CLOSED, NULL);
    eh_abort(finished);
    OK(eh_name_put(txn, "name", EH_NONE));
    FAILS(eh_commit(NULL), EH_CLOSED, NULL);
    eh_abort(NULL);
}

TEST(a_closed_store_stays_closed_and_aborts_what_was_open)
{
    start();
    OK(eh_name_put(txn, "lost", EH_NONE));
    eh_store *closed = store;
    eh_txn *aborted = txn, *other;
    OK(eh_close(store));
    open_store(0);
    FAILS(eh_commit(aborted), EH_CLOSED, NULL);
    FAILS(eh_read(closed, &other), EH_CLOSED, "store is closed");
    FAILS(eh_checkpoint(closed), EH_CLOSED, NULL);
    FAILS(eh_close(closed), EH_CLOSED, NULL);
    FAILS(eh_write(NULL, &other), EH_CLOSED, NULL);
    begin_write();
    GIVES_NONE(eh_name_get(txn, "lost"), EH_NOT_FOUND, NULL);
}

TEST(the_first_error_survives_nested_calls)
{
    start();
    FAILS(eh_name_put(txn, "name", EH_DICT(txn, str("key"), EH_LIST(txn, eh_str(txn, "\xff")))),
          EH_INVALID, "not UTF-8");
    GIVES_NONE(
        eh_as_str(txn, eh_at(txn, eh_get_str(txn, eh_name_get(txn, "absent\n"), "key"), 0), NULL),
        EH_NOT_FOUND, "no name \"absent\\x0a\"");
    assert_int_equal(stats().names, 0);
}

TEST(a_stale_or_made_up_reference_cannot_be_stored)
{
    start();
    eh_ref kept = MADE(eh_list(txn, NULL, 0));
    OK(eh_name_put(txn, "kept", kept));
    OK(eh_savepoint(txn));
    eh_ref undone = MADE(eh_list(txn, NULL, 0));
    OK(eh_rollback(txn));
    begin_read();
    eh_ref scratch = str("made by a reader");
    begin_write();
    const eh_ref bad[] = {undone, scratch, kept + 16, kept + 2,
                          0x5010, 64,      2 * 7 + 1, UINT64_MAX - 15};
    for (size_t i = 0; i < sizeof bad / sizeof *bad; i++) {
        FAILS(eh_append(txn, kept, bad[i]), EH_INVALID, "no object");
        FAILS(eh_append(txn, bad[i], EH_NONE), EH_INVALID, "no object");
        FAILS(eh_name_put(txn, "bad", bad[i]), EH_INVALID, "no object");
    }
    check_store();
}

TEST(reading_outside_the_heap_spoils_the_transaction_until_a_rollback)
{
    start();
    OK(eh_name_put(txn, "kept", EH_NONE));
    OK(eh_savepoint(txn));
    GIVES_NONE(eh_at(txn, (eh_ref)1 << 40, 0), EH_CORRUPT, "outside the heap");
    GIVES_NONE(eh_int(txn, 1), EH_CORRUPT, "outside the heap");
    FAILS(eh_merge(txn), EH_CORRUPT, NULL);
    OK(eh_rollback(txn));
    begin_write();
    OK(eh_name_remove(txn, "kept"));
    GIVES_NONE(eh_kind_of(txn, 0x5010), EH_CORRUPT, "no object");
    FAILS(eh_commit(txn), EH_CORRUPT, "no object");
    check_store();
    named("kept");
}

TEST(null_pointers_and_unknown_flags_are_refused)
{
    eh_store *other;
    FAILS(eh_open(NULL, 0, &other), EH_INVALID, "NULL");
    FAILS(eh_open(STORE, 1 << 20, &other), EH_INVALID, "flags");
    FAILS(eh_open(STORE, EH_CREATE | EH_OPEN_READ_ONLY, &other), EH_INVALID, NULL);
    start();
    GIVES_NONE(eh_str(txn, NULL), EH_INVALID, "NULL");
    GIVES_NONE(eh_name_get(txn, NULL), EH_INVALID, "NULL");
    GIVES_NONE(eh_tuple(txn, NULL, 2), EH_INVALID, "NULL");
    GIVES_NONE(eh_type_define(txn, NULL), EH_INVALID, "NULL");
    FAILS(eh_as_int(txn, num(1), NULL), EH_INVALID, "NULL");
    FAILS(eh_rollback(txn), EH_INVALID, "no savepoint");
    FAILS(eh_collect(txn, 3, 0, NULL, NULL), EH_RANGE, NULL);
    FAILS(eh_check(txn, NULL, NULL, NULL), EH_INVALID, "read transaction");
    OK(eh_savepoint(txn));
    FAILS(eh_sweep(txn), EH_INVALID, "savepoint");
}

TEST(a_thread_does_not_wait_for_itself)
{
    start();
    eh_store *again;
    eh_txn *second;
    OK(eh_open(STORE, 0, &again));
    FAILS(eh_write(store, &second), EH_INVALID, "wait for itself");
    FAILS(eh_write(again, &second), EH_INVALID, "wait for itself");
    FAILS(eh_write_within(again, 0, &second), EH_BUSY, "writer lock");
    OK(eh_close(again));
}

RUN_TESTS(CASE(the_wrong_kind_of_object_is_named), CASE(indexes_out_of_range_are_refused),
          CASE(a_read_transaction_changes_nothing), CASE(a_finished_transaction_stays_finished),
          CASE(a_closed_store_stays_closed_and_aborts_what_was_open),
          CASE(the_first_error_survives_nested_calls),
          CASE(a_stale_or_made_up_reference_cannot_be_stored),
          CASE(reading_outside_the_heap_spoils_the_transaction_until_a_rollback),
          CASE(null_pointers_and_unknown_flags_are_refused),
          CASE(a_thread_does_not_wait_for_itself))
