/* Writing through a const pointer, and not looking at a status. */
#include "children.h"
#include "fixture.h"

#include <signal.h>
#include <unistd.h>

static void pass_by_faulting(int number)
{
    (void)number;
    _exit(0);
}

static const void *victim;

static void scribble(int unused)
{
    (void)unused;
    signal(SIGSEGV, pass_by_faulting);
    *(volatile char *)victim = '!';
    stop_test(__FILE__, __LINE__, "the memory is writable");
}

static void require_read_only(const void *pointer)
{
    assert_non_null(victim = pointer);
    join(spawn(scribble, 0));
}

static void require_all_read_only(void)
{
    eh_type_info type;
    OK(eh_type_describe(txn, named("type"), &type));
    require_read_only(type.name);
    require_read_only(eh_as_str(txn, named("text"), NULL));
    require_read_only(eh_as_str(txn, str(""), NULL));
    require_read_only(eh_as_bytes(txn, named("large"), NULL));
}

TEST(pointers_into_the_heap_are_read_only_memory_in_every_kind_of_transaction)
{
    start();
    OK(eh_name_put(txn, "text", str("key=value")));
    OK(eh_name_put(txn, "large", filled_bytes(1000000, 1)));
    OK(eh_name_put(txn, "type", plain_type("Thing")));
    require_all_read_only();
    begin_read();
    require_all_read_only();
    begin_write();
    require_all_read_only();
    reopen();
    begin_read();
    require_all_read_only();
    check_store();
    assert_string_equal(eh_as_str(txn, named("text"), NULL), "key=value");
}

enum { WAYS_TO_FAIL = 27 };

static eh_status status_of(eh_ref made)
{
    return made ? EH_OK : eh_last_status();
}

/* Every function that changes something is here, and each way out of it that is its own. */
static eh_status fail_to_change(int way)
{
    eh_ref list = named("list"), dict = named("dict"), set = named("set"), thing = named("thing");
    /* clang-format off */
    switch (way) {
    case 0: return eh_put(txn, dict, list, EH_NONE);
    case 1: return eh_put(txn, dict, num(1), eh_get_str(txn, dict, "missing"));
    case 2: return eh_put_str(txn, dict, "\xff", EH_NONE);
    case 3: return eh_put_str(txn, dict, "key", eh_str(txn, "\xff"));
    case 4: return eh_put_at(txn, list, 5, EH_NONE);
    case 5: return eh_put_at(txn, list, 0, 0);
    case 6: return eh_append(txn, dict, EH_NONE);
    case 7: return eh_splice(txn, dict, 0, 0, NULL, 0);
    case 8: return eh_splice(txn, list, 5, 1, NULL, 0);
    case 9: return eh_splice(txn, list, 0, 0, NULL, 1);
    case 10: return eh_add(txn, set, list);
    case 11: return eh_remove(txn, dict, num(1));
    case 12: return eh_remove(txn, list, num(1));
    case 13: return eh_clear(txn, thing);
    case 14: return eh_name_put(txn, "", EH_NONE);
    case 15: return eh_name_remove(txn, "");
    case 16: return eh_name_remove(txn, "missing");
    case 17: return eh_attr_put(txn, list, "name", EH_NONE);
    case 18: return eh_attr_put(txn, thing, "name", EH_NONE);
    case 19: return eh_attr_remove(txn, thing, "missing");
    case 20: return eh_data_write(txn, thing, 100, "x", 1);
    case 21: return eh_data_write(txn, list, 0, "x", 1);
    case 22: return eh_type_forget(txn, "Missing");
    case 23: return status_of(eh_type_define(txn, &(eh_type_spec){.name = "Thing", .data_size = 8}));
    case 24: return eh_cancel_finalizer(txn, list);
    case 25: return eh_set_threshold(txn, 7, 1);
    default: return eh_collect(txn, 7, 0, NULL, NULL);
    }
    /* clang-format on */
}

static void open_with_things(unsigned flags)
{
    open_store(EH_CREATE | EH_NO_SYNC | flags);
    begin_write();
    eh_ref type = eh_type_define(txn, &(eh_type_spec){.name = "Thing", .flags = EH_TYPE_NO_DICT});
    OK(eh_name_put(txn, "thing", eh_new(txn, type)));
    OK(eh_name_put(txn, "list", EH_LIST(txn, EH_NONE)));
    OK(eh_name_put(txn, "dict", eh_dict(txn, NULL, 0)));
    OK(eh_name_put(txn, "set", eh_set(txn, NULL, 0)));
    OK(eh_name_put(txn, "half", num(-1)));
}

TEST(under_strict_any_failed_change_fails_the_commit_and_says_why)
{
    open_with_things(EH_STRICT);
    for (int way = 0; way < WAYS_TO_FAIL; way++) {
        begin_write();
        OK(eh_name_put(txn, "half", num(way)));
        eh_status status = fail_to_change(way);
        assert_int_not_equal(status, EH_OK);
        char message[1024];
        snprintf(message, sizeof message, "an earlier change failed: %s", eh_last_message());
        FAILS(eh_commit(txn), status, message);
        check_store();
        assert_int_equal(int_of(named("half")), -1);
    }
}

TEST(without_it_the_rest_is_committed_as_ever)
{
    open_with_things(0);
    for (int way = 0; way < WAYS_TO_FAIL; way++) {
        begin_write();
        OK(eh_name_put(txn, "half", num(way)));
        assert_int_not_equal(fail_to_change(way), EH_OK);
        check_store();
        assert_int_equal(int_of(named("half")), way);
    }
}

TEST(a_failed_lookup_or_a_change_that_was_rolled_back_spoils_nothing)
{
    open_with_things(EH_STRICT);
    GIVES_NONE(eh_name_get(txn, "missing"), EH_NOT_FOUND, NULL);
    GIVES_NONE(eh_at(txn, named("list"), 5), EH_RANGE, NULL);
    FAILS(eh_as_int(txn, named("list"), &(int64_t){0}), EH_TYPE, NULL);
    OK(eh_savepoint(txn));
    FAILS(eh_name_remove(txn, "missing"), EH_NOT_FOUND, "no name");
    FAILS(eh_merge(txn), EH_NOT_FOUND, "an earlier change failed");
    OK(eh_rollback(txn));
    check_store();
    assert_int_equal(int_of(named("half")), -1);
}

TEST(a_commit_keeps_what_was_done_in_savepoints_that_are_still_open)
{
    open_with_things(EH_STRICT);
    OK(eh_savepoint(txn));
    OK(eh_name_put(txn, "outer", num(1)));
    OK(eh_savepoint(txn));
    OK(eh_name_put(txn, "inner", num(2)));
    commit();
    begin_write();
    assert_int_equal(int_of(named("outer")) + int_of(named("inner")), 3);

    OK(eh_name_put(txn, "outer", num(4)));
    OK(eh_savepoint(txn));
    FAILS(eh_name_remove(txn, "missing"), EH_NOT_FOUND, "no name");
    FAILS(eh_commit(txn), EH_NOT_FOUND, "an earlier change failed");
    begin_read();
    assert_int_equal(int_of(named("outer")), 1);
}

TEST(under_strict_a_change_in_a_read_transaction_fails_its_commit_too)
{
    open_with_things(EH_STRICT);
    begin_read();
    eh_name_put(txn, "half", EH_NONE);
    FAILS(eh_commit(txn), EH_READ_ONLY, "read transaction");
}

RUN_TESTS(CASE(pointers_into_the_heap_are_read_only_memory_in_every_kind_of_transaction),
          CASE(under_strict_any_failed_change_fails_the_commit_and_says_why),
          CASE(without_it_the_rest_is_committed_as_ever),
          CASE(a_failed_lookup_or_a_change_that_was_rolled_back_spoils_nothing),
          CASE(a_commit_keeps_what_was_done_in_savepoints_that_are_still_open),
          CASE(under_strict_a_change_in_a_read_transaction_fails_its_commit_too))
