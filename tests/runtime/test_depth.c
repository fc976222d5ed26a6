/* Chains and rings of a million links, on a stack of 64 KiB. */
#include "children.h"
#include "fixture.h"

enum { LINKS = 1000000 };

static eh_ref in_list(eh_ref next)
{
    return EH_LIST(txn, next);
}

static eh_ref in_hashable(eh_ref next)
{
    return eh_kind_of(txn, next) == EH_KIND_TUPLE ? eh_frozenset(txn, &next, 1)
                                                  : EH_TUPLE(txn, next);
}

static eh_ref in_each_kind(eh_ref next)
{
    switch (eh_kind_of(txn, next)) {
    case EH_KIND_LIST:
        return EH_DICT(txn, str("next"), next);
    case EH_KIND_DICT:
        return EH_TUPLE(txn, next);
    default:
        return EH_LIST(txn, next);
    }
}

static eh_ref chain(eh_ref (*link)(eh_ref next), eh_ref end)
{
    for (int i = 0; i < LINKS; i++)
        end = MADE(link(end));
    return end;
}

static void chains(void)
{
    start();
    OK(eh_name_put(txn, "left", chain(in_each_kind, num(1))));
    OK(eh_name_put(txn, "right", chain(in_each_kind, eh_float(txn, 1))));
    reopen();
    check_store();
    REQUIRE(equal(named("left"), named("right")));
    int links = 0;
    for (eh_ref at = named("left"); at != num(1); links++)
        OK(eh_next(txn, at, &(uint64_t){0}, NULL, &at));
    REQUIRE(links == LINKS);

    begin_write();
    OK(eh_name_remove(txn, "left"));
    OK(eh_name_remove(txn, "right"));
    check_store();
    REQUIRE(stats().objects == 0);
    close_store();
}

static void deep_keys(void)
{
    start();
    OK(eh_name_put(txn, "dict", EH_DICT(txn, chain(in_hashable, num(1)), EH_TRUE)));
    begin_read();
    REQUIRE(eh_get(txn, named("dict"), chain(in_hashable, num(1))) == EH_TRUE);
    close_store();
}

static void rings(void)
{
    start();
    for (int i = 0; i < 2; i++) {
        eh_ref last = MADE(eh_list(txn, NULL, 0));
        OK(eh_append(txn, last, chain(in_list, last)));
        OK(eh_name_put(txn, i ? "left" : "right", last));
    }
    REQUIRE(equal(named("left"), named("right")));
    OK(eh_name_remove(txn, "right"));
    REQUIRE(collect(EH_GENERATION_ALL, 0).collected == LINKS + 1);
    close_store();
    OK(eh_compact(STORE, NULL));

    start();
    REQUIRE(stats().objects == LINKS + 1);
    OK(eh_name_remove(txn, "left"));
    REQUIRE(collect(EH_GENERATION_ALL, 0).collected == LINKS + 1);
    close_store();
}

TEST(a_chain_is_stored_read_compared_checked_and_freed)
{
    on_small_stack(chains);
}

TEST(a_deep_key_is_hashed_and_found)
{
    on_small_stack(deep_keys);
}

TEST(a_ring_is_compared_copied_and_collected)
{
    on_small_stack(rings);
}

RUN_TESTS(CASE(a_chain_is_stored_read_compared_checked_and_freed),
          CASE(a_deep_key_is_hashed_and_found), CASE(a_ring_is_compared_copied_and_collected))
