/* The power fails at every flush, and any part of what was unflushed reaches the disk. */
#include "tap.h"
#include "trial.h"

#include "fixture.h"

static void survive(const char *steps, int images)
{
    struct outcome outcome = trial_pass(&(struct trial){steps, .seed = 1, .images = images});
    assert_true(outcome.images > images);
}

TEST(creation_leaves_a_store_or_room_for_one)
{
    survive("osx", 4);
}

TEST(a_synced_commit_is_never_lost)
{
    survive("osnsmsmlsgsx", 2);
}

TEST(commits_that_share_flushes_are_never_lost)
{
    survive("ospppcppppx", 2);
}

TEST(unsynced_commits_are_lost_whole_and_from_the_end)
{
    survive("usnsmsmlssgscsmslsx", 3);
}

TEST(closing_makes_its_own_commits_durable_whoever_has_the_lock)
{
    survive("usmskusnskx", 3);
}

TEST(freed_space_is_reused_without_harm)
{
    survive("ulmwlcdswlacmdgwscwslsx", 2);
}

TEST(growth_by_megabytes_and_giving_it_back_are_safe)
{
    survive("ushsdsx", 1);
}

TEST(checkpoints_that_come_by_themselves_or_are_held_back_are_safe)
{
    survive("usrmmcsmemmmsrsmcesx", 2);
}

TEST(compaction_leaves_the_old_store_or_the_new)
{
    survive("unmsdsCssx", 2);
}

TEST(a_copy_appears_whole_or_not_at_all)
{
    survive("unsYsx", 1);
}

TEST(a_second_cut_during_recovery_loses_nothing)
{
    struct trial trial = {"usmscsmsx", .seed = 1, .images = 1, .second_cuts = 2};
    assert_true(trial_pass(&trial).second_images > 50);
}

/* Only the cache lines that were named are flushed. */
TEST(the_path_for_persistent_memory_flushes_enough)
{
    require_libpmem();
    file_pretend_pmem = true;
    survive("usnmlcdsmgcsCsx", 1);
    file_pretend_pmem = false;
}

/* Each takes over what the other left unflushed, in the log and in the heap. */
TEST(builds_with_and_without_libpmem_flush_enough_for_each_other)
{
    require_libpmem();
    tap_mixes_builds = true;
    for (int turn = 3; turn < 15; turn += 2)
        for (int first = 0; first < 2; first++) {
            struct trial trial = {"usmsmscsx",       .seed = 1,
                                  .images = 1,       .exists = true,
                                  .bystander = true, .mishaps = {{MISHAP_KILL, turn}}};
            file_pretend_pmem = first;
            assert_int_equal(trial_pass(&trial).mishaps, 1);
        }
    tap_mixes_builds = file_pretend_pmem = false;
}

static struct outcome run_at_random(uint64_t seed)
{
    static const char choices[] = "ssssssppppppmmmmlllnnddggawwwccccrreoouuxCY";
    char steps[32] = "";
    uint64_t state = seed;
    size_t length = 8 + random_below(&state, sizeof steps - 9);
    steps[0] = "ou"[random_below(&state, 2)];
    for (size_t i = 1; i < length; i++)
        steps[i] = choices[random_below(&state, sizeof choices - 1)];
    if (random_below(&state, 16) == 0)
        steps[1 + random_below(&state, length - 1)] = random_below(&state, 8) ? 'h' : 't';

    struct trial trial = {steps, seed, .images = 1, .second_cuts = 24};
    trial.bystander = random_below(&state, 3) == 0;
    bool pmem = random_below(&state, 8) == 0;
    for (uint64_t i = 0, count = random_below(&state, MISHAPS_MAX + 1); i < count; i++) {
        bool soon = i > 0 && random_below(&state, 2);
        trial.mishaps[i].kind = pmem || random_below(&state, 2) ? MISHAP_KILL : MISHAP_FAILURE;
        trial.mishaps[i].turn = (int)random_below(&state, soon ? 6 : 3 * length);
    }
    /* Most runs spend their images where the mishaps are. */
    trial.exists = random_below(&state, 4);
    if (trial.mishaps[0].kind && random_below(&state, 4))
        trial.window = 8;
    file_pretend_pmem = pmem;
    struct outcome outcome = trial_pass(&trial);
    file_pretend_pmem = false;
    return outcome;
}

TEST(random_work_with_kills_and_failures_before_the_cut_loses_nothing)
{
    long images = 0, second_images = 0, mishaps = 0, runs = 0;
    for (long seed = setting("EVERHEAP_SEED", 1); images < setting("EVERHEAP_IMAGES", 150);
         runs++) {
        struct outcome outcome = run_at_random((uint64_t)(seed + runs));
        images += outcome.images;
        second_images += outcome.second_images;
        mishaps += outcome.mishaps;
    }
    print_message("%ld images, %ld of them from a second cut, in %ld runs with %ld kills and "
                  "failed calls\n",
                  images, second_images, runs, mishaps);
}

RUN_TESTS(CASE(creation_leaves_a_store_or_room_for_one), CASE(a_synced_commit_is_never_lost),
          CASE(commits_that_share_flushes_are_never_lost),
          CASE(unsynced_commits_are_lost_whole_and_from_the_end),
          CASE(closing_makes_its_own_commits_durable_whoever_has_the_lock),
          CASE(freed_space_is_reused_without_harm),
          CASE(growth_by_megabytes_and_giving_it_back_are_safe),
          CASE(checkpoints_that_come_by_themselves_or_are_held_back_are_safe),
          CASE(compaction_leaves_the_old_store_or_the_new),
          CASE(a_copy_appears_whole_or_not_at_all),
          CASE(a_second_cut_during_recovery_loses_nothing),
          CASE(the_path_for_persistent_memory_flushes_enough),
          CASE(builds_with_and_without_libpmem_flush_enough_for_each_other),
          CASE(random_work_with_kills_and_failures_before_the_cut_loses_nothing))
