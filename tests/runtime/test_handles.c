/* What outlasts a transaction: handles, kept objects and pins. */
#include "children.h"
#include "fixture.h"

enum { LARGE = 300000 };

static eh_handle handle_to(eh_ref object)
{
    eh_handle handle;
    OK(eh_handle_of(txn, object, &handle));
    return handle;
}

TEST(a_handle_finds_its_object_in_a_later_run)
{
    start();
    OK(eh_name_put(txn, "list", eh_list(txn, NULL, 0)));
    const eh_handle handles[] = {handle_to(named("list")), handle_to(EH_NONE),
                                 handle_to(num(1000))};
    reopen();
    begin_read();
    for (size_t i = 0; i < 3; i++)
        assert_int_equal(eh_resolve(txn, handles[i]), handles[i].ref);
    FAILS(eh_handle_of(txn, str("scratch"), &(eh_handle){0}), EH_INVALID, "read transaction");
}

TEST(a_handle_never_gives_the_next_object_at_its_offset)
{
    start();
    OK(eh_savepoint(txn));
    eh_handle undone = handle_to(eh_list(txn, NULL, 0));
    OK(eh_rollback(txn));
    eh_handle aborted = handle_to(eh_list(txn, NULL, 0));
    eh_abort(txn);
    begin_write();
    OK(eh_name_put(txn, "list", eh_list(txn, NULL, 0)));
    eh_handle freed = handle_to(named("list"));
    begin_write();
    OK(eh_name_remove(txn, "list"));
    reopen();
    begin_write();
    eh_ref last = MADE(eh_list(txn, NULL, 0));

    const eh_handle stale[] = {undone, aborted, freed};
    for (size_t i = 0; i < 3; i++) {
        assert_int_equal(stale[i].ref, last);
        GIVES_NONE(eh_resolve(txn, stale[i]), EH_STALE, "no longer");
    }
}

TEST(data_that_looks_like_a_header_does_not_pass_for_one)
{
    start();
    eh_ref first = MADE(eh_list(txn, NULL, 0)), list = MADE(eh_list(txn, NULL, 0));
    eh_handle handle = handle_to(list);
    eh_word refcnt, type;
    OK(eh_next_word(txn, list, &(uint64_t){2}, &refcnt));
    OK(eh_next_word(txn, list, &(uint64_t){3}, &type));
    eh_abort(txn);

    begin_write();
    uint64_t forged[16];
    for (size_t i = 0; i < 16; i++)
        forged[i] = i % 2 ? type.value : refcnt.value;
    assert_int_equal(eh_bytes(txn, forged, sizeof forged), first - 16);
    assert_int_equal(eh_kind_of(txn, list), EH_KIND_LIST);
    GIVES_NONE(eh_resolve(txn, handle), EH_STALE, NULL);
}

TEST(compaction_makes_handles_stale)
{
    start();
    OK(eh_name_put(txn, "list", eh_list(txn, NULL, 0)));
    eh_handle handle = handle_to(named("list"));
    close_store();
    OK(eh_compact(STORE, NULL));
    start();
    assert_int_equal(named("list"), handle.ref);
    GIVES_NONE(eh_resolve(txn, handle), EH_STALE, NULL);
}

static eh_handle held;

static bool is_held(void *context, eh_handle handle)
{
    (void)context;
    return handle.ref == held.ref && handle.stamp == held.stamp;
}

static void unlink_while_holding(int cyclic)
{
    open_store(EH_CREATE | EH_NO_SYNC);
    OK(eh_keep_if(store, is_held, NULL));
    begin_write();
    eh_ref item = MADE(EH_LIST(txn, str("payload")));
    OK(eh_append(txn, item, cyclic ? item : EH_NONE));
    OK(eh_name_put(txn, "queue", EH_LIST(txn, item)));
    held = handle_to(item);
    begin_write();
    OK(eh_name_remove(txn, "queue"));
    collect(EH_GENERATION_ALL, 0);
    REQUIRE(stats().kept == 1 && length_of(eh_resolve(txn, held)) == 2);
}

TEST(an_unlinked_object_stays_until_its_handle_is_released)
{
    for (int cyclic = 0; cyclic < 2; cyclic++) {
        unlink_while_holding(cyclic);
        eh_handle released = held;
        held = (eh_handle){0};
        OK(eh_release(store, released));
        begin_write();
        OK(eh_sweep(txn));
        eh_abort(txn);
        collect(EH_GENERATION_ALL, 0);
        GIVES_NONE(eh_resolve(txn, released), EH_STALE, NULL);
        assert_int_equal(stats().objects, 0);
        close_store();
    }
}

TEST(closing_lets_go_of_what_was_kept)
{
    unlink_while_holding(false);
    reopen();
    check_store();
    assert_int_equal(stats().objects, 0);
}

static void hold_until_killed(int cyclic)
{
    unlink_while_holding(cyclic);
    commit();
    *shared(0) = 1;
    await(1, 1);
}

TEST(what_a_process_keeps_lasts_as_long_as_it_does)
{
    pid_t holder = spawn(hold_until_killed, false);
    await(0, 1);
    start();
    collect(EH_GENERATION_ALL, 0);
    assert_int_equal(stats().kept, 1);
    kill_child(holder);
    collect(EH_GENERATION_ALL, 0);
    assert_int_equal(stats().objects, 0);
}

static void churn(int rounds)
{
    start();
    for (int round = 0; round < rounds; round++) {
        OK(eh_name_put(txn, "large", filled_bytes(LARGE, 'z')));
        OK(eh_name_put(txn, "small", filled_bytes(100, 'z')));
        for (int i = 0; i < 100; i++)
            OK(eh_name_put(txn, "litter", EH_LIST(txn, filled_bytes(4000, 'z'))));
        commit();
        OK(eh_checkpoint(store));
        begin_write();
        REQUIRE(stats().unapplied_bytes == 0);
    }
    close_store();
}

static eh_pinned large, small;

static void pin_both(void)
{
    start();
    OK(eh_name_put(txn, "large", filled_bytes(LARGE, 'L')));
    OK(eh_name_put(txn, "small", filled_bytes(100, 's')));
    begin_read();
    OK(eh_pin(txn, named("large"), &large));
    OK(eh_pin(txn, named("small"), &small));
    close_store();
}

static void require_pins_intact(int wait)
{
    await(0, wait);
    REQUIRE(large.size == LARGE && is_filled(large.data, LARGE, 'L'));
    REQUIRE(small.size == 100 && is_filled(small.data, 100, 's'));
    eh_unpin(&large);
    eh_unpin(&small);
}

TEST(a_pin_outlasts_its_object_and_its_store)
{
    pin_both();
    join(spawn(churn, 5));
    OK(eh_compact(STORE, NULL));
    require_pins_intact(0);
}

TEST(a_forked_child_keeps_a_pin_that_its_parent_drops)
{
    pin_both();
    pid_t child = spawn(require_pins_intact, 1);
    require_pins_intact(0);
    churn(5);
    *shared(0) = 1;
    join(child);
}

TEST(a_pin_on_an_aborted_object_holds_and_its_space_returns_afterwards)
{
    start();
    eh_ref aborted = MADE(filled_bytes(LARGE, 'L'));
    OK(eh_pin(txn, aborted, &large));
    OK(eh_pin(txn, filled_bytes(100, 's'), &small));
    eh_abort(txn);
    close_store();
    churn(3);
    require_pins_intact(0);
    start();
    assert_int_equal(filled_bytes(LARGE, 'n'), aborted);
}

TEST(what_is_written_to_a_private_pin_reaches_nothing_else)
{
    eh_pinned other;
    pin_both();
    start();
    for (int i = 0; i < 2; i++) {
        eh_ref bytes = named(i ? "large" : "small");
        eh_pinned mine;
        OK(eh_pin_private(txn, bytes, &mine));
        memset((void *)mine.data, 'w', mine.size / 2);
        OK(eh_pin_private(txn, bytes, &other));
        REQUIRE(is_filled(mine.data, mine.size / 2, 'w'));
        REQUIRE(is_filled(other.data, other.size, i ? 'L' : 's'));
        REQUIRE(is_filled(eh_as_bytes(txn, bytes, NULL), other.size, i ? 'L' : 's'));
        eh_unpin(&mine);
        eh_unpin(&other);
    }
    require_pins_intact(0);
    OK(eh_pin_private(txn, named("large"), &other));
    close_store();
    churn(5);
    REQUIRE(is_filled(other.data, LARGE, 'L'));
    eh_unpin(&other);
}

RUN_TESTS(CASE(a_handle_finds_its_object_in_a_later_run),
          CASE(a_handle_never_gives_the_next_object_at_its_offset),
          CASE(data_that_looks_like_a_header_does_not_pass_for_one),
          CASE(compaction_makes_handles_stale),
          CASE(an_unlinked_object_stays_until_its_handle_is_released),
          CASE(closing_lets_go_of_what_was_kept),
          CASE(what_a_process_keeps_lasts_as_long_as_it_does),
          CASE(a_pin_outlasts_its_object_and_its_store),
          CASE(a_forked_child_keeps_a_pin_that_its_parent_drops),
          CASE(a_pin_on_an_aborted_object_holds_and_its_space_returns_afterwards),
          CASE(what_is_written_to_a_private_pin_reaches_nothing_else))
