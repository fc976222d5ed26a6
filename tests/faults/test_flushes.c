/* Every flush is needed, and the power cuts can tell: leaving out any one is caught. */
#include "trial.h"

#include "fixture.h"

struct need {
    int site;
    struct mishap mishap; /* that calls for the flush */
    const char *name;     /* where the site flushes two directories */
    const char *steps;
};

static const struct need needs[] = {
    {FLUSH_NEW_BLOCKS, .steps = "ols"},
    {FLUSH_COMMIT, .steps = "oss"},
    {FLUSH_LOG_TO_APPLY, .steps = "uscssc"},
    {FLUSH_APPLIED, .steps = "usc"},
    {FLUSH_CHECKPOINT, .steps = "oscsscsss"},
    {FLUSH_SECOND_COPY, .steps = "ummmc"},
    {FLUSH_LOG_HELD_BACK, .steps = "uscrsc"},
    {FLUSH_VOIDED, .steps = "oss", .mishap = {MISHAP_FAILURE, 1, FLUSH_COMMIT}},
    {FLUSH_AFFIRMED, .steps = "osssscls", .mishap = {MISHAP_FAILURE, 0, FLUSH_CHECKPOINT}},
    {FLUSH_INDEX_META, .steps = "usc"},
    {FLUSH_INDEX_IN_DOUBT, .steps = "onrndcec", .mishap = {MISHAP_FAILURE, 1, SITE_LMDB_META}},
    {FLUSH_CLOSING, .steps = "ussk"},
    {FLUSH_NEW_HEAP, .steps = "o"},
    {FLUSH_LOG_MADE, .steps = "o"},
    {FLUSH_LOG_OF_COPY, .steps = "usY"},
    {FLUSH_NEXT_GONE, .steps = "usY", .mishap = {MISHAP_FAILURE, 1, FLUSH_NEW_HEAP}},
    {FLUSH_PARENT, .steps = "o"},
    {FLUSH_NEXT_BUILT, .name = "next", .steps = "o"},
    {FLUSH_NEXT_BUILT, .name = ".", .steps = "o"},
    {FLUSH_HEAP_MOVED, .name = "next", .steps = "usC"},
    {FLUSH_HEAP_MOVED, .name = ".", .steps = "usC"},
    {FLUSH_INDEX_GONE, .name = "next", .steps = "o"},
    {FLUSH_INDEX_GONE, .name = ".", .steps = "o"},
    {SITE_LMDB_PAGES, .steps = "usc"},
};

enum { NEEDS = sizeof needs / sizeof *needs, SEEDS = 200 };

static bool is_caught(const struct need *need)
{
    struct trial trial = {need->steps, .images = 6, .mishaps = {need->mishap}, .window = 3};
    trial.omitted_site = need->site;
    trial.omitted_name = need->name;
    for (trial.seed = 1; trial.seed <= SEEDS; trial.seed++) {
        const char *fault = trial_run(&trial).fault;
        if (!fault)
            continue;
        print_message("without flush %d: %s\n", need->site, fault);
        /* The omission, and nothing else, must be to blame. */
        trial.omitted_site = trial.window = 0;
        trial.images = 1;
        assert_true(trial_pass(&trial).flushed[need->site]);
        return true;
    }
    return false;
}

TEST(leaving_out_any_one_flush_is_caught)
{
    bool shown[SITES] = {false};
    for (const struct need *need = needs; need < needs + NEEDS; need++) {
        if (!is_caught(need))
            fail_msg("no power cut missed the flush at site %d", need->site);
        shown[need->site] = true;
    }
    for (int site = FLUSH_NONE + 1; site < SITES; site++)
        if (!shown[site])
            fail_msg("nothing shows that the flush at site %d is needed", site);
}

/* Linux does not tell a later opening that an earlier one's flush has failed. */
TEST(a_newcomer_that_does_not_dirty_the_log_anew_is_caught)
{
    struct trial trial = {.images = 6, .exists = true, .window = 3};
    trial.mishaps[0] = (struct mishap){MISHAP_FAILURE, 1, FLUSH_COMMIT};
    for (trial.seed = 1; trial.seed <= SEEDS; trial.seed++) {
        trial.steps = "osP";
        if (trial_run(&trial).fault)
            break;
    }
    assert_true(trial.seed <= SEEDS);
    trial.steps = "osp";
    trial_pass(&trial);
}

RUN_TESTS(CASE(leaving_out_any_one_flush_is_caught),
          CASE(a_newcomer_that_does_not_dirty_the_log_anew_is_caught))
