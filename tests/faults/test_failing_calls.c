/*
 * Each reservation, resize, rename, write and flush fails in turn, or its process dies, and soon
 * afterwards the power is cut. A step may then fail once for each failure, and no more: so the work
 * goes on by itself. Whatever was reported durable must be there, and a commit that failed must
 * not.
 */
#include "trial.h"

#include "fixture.h"

#include <limits.h>

/* Tries the trial's last mishap at each turn. Returns the turn at which that ended. */
static int at_each_turn(struct trial trial, int last, int limit)
{
    trial.images = 1;
    trial.window = trial.window ? trial.window : 3;
    int *turn = &trial.mishaps[last].turn;
    for (; *turn < limit; ++*turn) {
        trial.seed++;
        if (trial_pass(&trial).mishaps <= last)
            break;
    }
    return *turn;
}

static void strike_each(enum mishap_kind kind, struct trial trial, int at_least)
{
    trial.mishaps[0].kind = kind;
    int turns = at_each_turn(trial, 0, INT_MAX);
    print_message("\"%s\": %d turns\n", trial.steps, turns);
    assert_true(turns >= at_least);
}

TEST(each_call_may_fail_in_creating_and_in_synced_commits)
{
    strike_each(MISHAP_FAILURE, (struct trial){.steps = "osnlmmcs"}, 30);
}

TEST(each_call_may_fail_in_unsynced_commits_and_checkpoints)
{
    strike_each(MISHAP_FAILURE, (struct trial){"usmlcdmmcsl", .bystander = true}, 20);
}

TEST(each_call_may_fail_or_be_killed_while_commits_share_flushes)
{
    strike_each(MISHAP_FAILURE, (struct trial){"ospppps", .bystander = true, .window = 5}, 15);
    strike_each(MISHAP_KILL, (struct trial){"osppops", .bystander = true}, 20);
}

TEST(each_call_may_fail_in_compacting_and_copying)
{
    strike_each(MISHAP_FAILURE, (struct trial){"usCs", .exists = true}, 40);
    strike_each(MISHAP_FAILURE, (struct trial){"usY", .exists = true}, 40);
}

TEST(a_kill_at_each_step_may_be_followed_by_a_power_cut)
{
    strike_each(MISHAP_KILL, (struct trial){.steps = "usCs"}, 80);
    strike_each(MISHAP_KILL, (struct trial){"usmcolss", .bystander = true}, 20);
}

TEST(the_repair_after_a_failed_flush_may_itself_fail_or_be_killed)
{
    static const int sites[] = {FLUSH_NEW_BLOCKS, FLUSH_COMMIT,     FLUSH_LOG_TO_APPLY,
                                FLUSH_APPLIED,    FLUSH_CHECKPOINT, SITE_LMDB_PAGES,
                                SITE_LMDB_META,   FLUSH_INDEX_META};
    for (size_t i = 0; i < sizeof sites / sizeof *sites; i++) {
        struct trial trial = {"uslcusscosscs", .bystander = true, .window = 4};
        trial.mishaps[0] = (struct mishap){MISHAP_FAILURE, .site = sites[i]};
        trial.mishaps[1].kind = MISHAP_FAILURE;
        assert_int_equal(at_each_turn(trial, 1, 3), 3);
        trial.mishaps[1].kind = MISHAP_KILL;
        assert_int_equal(at_each_turn(trial, 1, 7), 7);
    }
}

RUN_TESTS(CASE(each_call_may_fail_in_creating_and_in_synced_commits),
          CASE(each_call_may_fail_in_unsynced_commits_and_checkpoints),
          CASE(each_call_may_fail_or_be_killed_while_commits_share_flushes),
          CASE(each_call_may_fail_in_compacting_and_copying),
          CASE(a_kill_at_each_step_may_be_followed_by_a_power_cut),
          CASE(the_repair_after_a_failed_flush_may_itself_fail_or_be_killed))
