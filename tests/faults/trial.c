#include "trial.h"

#include "medium.h"
#include "script.h"

#include "fixture.h"

#include <errno.h>
#include <inttypes.h>
#include <sys/stat.h>

/* Recovering, settling, reusing space, and the checkpoint of closing. */
#define AFTER_THE_CUT "osx"

struct run {
    const struct trial *trial;
    struct outcome *outcome;
    struct ledger *ledger;
    struct medium *medium;
    const char *image;
    uint64_t seed;
    bool is_second, flush_has_failed;
    int mishaps, turn, cuts_left;
};

static void conduct(struct run *run);

/* What the first recovery would find is on the disk, so the second must find no less. */
static void cut_again(struct run *first)
{
    struct trial trial = {.images = 1};
    struct ledger *ledger = ledger_new(NULL, NULL, 0);
    *ledger = *first->ledger;
    ledger->root = first->image;
    ledger->steps = AFTER_THE_CUT;
    ledger->excuses = ledger->errors = 0;
    int64_t held = attempt_held(first->image);
    ledger->durable = held > ledger->durable ? held : ledger->durable;
    conduct(&(struct run){.trial = &trial,
                          .outcome = first->outcome,
                          .ledger = ledger,
                          .image = "second",
                          .seed = random_next(&first->seed),
                          .is_second = true});
    ledger_free(ledger);
}

static void cut(struct run *run)
{
    const struct trial *trial = run->trial;
    struct outcome *outcome = run->outcome;
    if (trial->window && run->cuts_left-- <= 0)
        return;
    for (int i = 0; i < trial->images && !outcome->fault; i++) {
        medium_write_image(run->medium, run->image, &run->seed);
        outcome->images++;
        outcome->second_images += run->is_second;
        if (trial->second_cuts && random_below(&run->seed, (uint64_t)trial->second_cuts) == 0)
            cut_again(run);
        else
            outcome->fault = ledger_judge(run->ledger, run->image, &run->seed);
        remove_tree(run->image);
    }
}

static enum mishap_kind mishap_at(struct run *run, const struct action *action)
{
    if (run->mishaps == MISHAPS_MAX)
        return MISHAP_NONE;
    const struct mishap *next = &run->trial->mishaps[run->mishaps];
    if (next->kind == MISHAP_NONE || (next->kind == MISHAP_FAILURE && !action->can_fail) ||
        (next->site && next->site != action->site) || run->turn++ < next->turn)
        return MISHAP_NONE;
    run->outcome->mishaps = ++run->mishaps;
    run->turn = 0;
    run->cuts_left = run->trial->window;
    return next->kind;
}

static bool omits(struct run *run, const struct action *action)
{
    const struct trial *trial = run->trial;
    if (!trial->omitted_site || action->site != trial->omitted_site ||
        (trial->omitted_name && strcmp(action->name, trial->omitted_name) != 0))
        return false;
    run->cuts_left = trial->window;
    return true;
}

static void flush(struct run *run, const struct action *action, bool fails)
{
    REQUIRE(action->site != FLUSH_NONE);
    run->outcome->flushed[action->site] = true;
    run->flush_has_failed |= fails;
    if (!fails && omits(run, action))
        return;
    for (size_t i = 0; i < action->flushed_count; i++)
        (fails ? medium_fail_flush : medium_flush)(
            run->medium, action->inode, action->flushed[i].offset, action->flushed[i].size);
}

/* False if the process is to die. */
static bool attend(struct run *run, struct tap *tap)
{
    const struct action *action = tap->action;
    medium_look(run->medium);
    for (size_t i = 0; i < action->dirtied_count; i++) {
        const struct touch *touch = &action->dirtied[i];
        medium_dirty(run->medium, touch->inode, touch->range.offset, touch->range.size);
    }
    if (action->is_flush)
        cut(run);

    enum mishap_kind mishap = mishap_at(run, action);
    if (mishap == MISHAP_KILL || run->outcome->fault)
        return false;
    bool fails = mishap == MISHAP_FAILURE;
    run->ledger->excuses += fails;
    if (action->is_flush)
        flush(run, action, fails);
    tap_answer(tap, !fails ? 0 : action->is_flush ? EIO : ENOSPC);
    return true;
}

static void conduct(struct run *run)
{
    struct outcome *outcome = run->outcome;
    run->medium = medium_open(run->ledger->root);
    while (*run->ledger->steps && !outcome->fault) {
        struct tap tap;
        tap_start(&tap, script_run, run->ledger, run->flush_has_failed);
        bool alive = true;
        while (alive && tap_next(&tap))
            alive = attend(run, &tap);
        if (!alive)
            tap_kill(&tap);
    }
    if (!run->is_second)
        close_store();
    medium_look(run->medium);
    run->cuts_left = 1;
    cut(run);
    medium_close(run->medium);
    if (!outcome->fault)
        outcome->fault = ledger_judge(run->ledger, run->ledger->root, &run->seed);
}

struct outcome trial_run(const struct trial *trial)
{
    struct outcome outcome = {0};
    REQUIRE(mkdir("disk", 0777) == 0);
    omit_real_flushes();
    tap_seed(trial->seed);
    struct ledger *ledger = ledger_new("disk", trial->steps, trial->seed);
    if (trial->exists || trial->bystander) {
        OK(eh_open("disk/store", EH_CREATE, &store));
        close_store();
        ledger->created = true;
    }
    if (trial->bystander)
        OK(eh_open("disk/store", EH_OPEN_READ_ONLY, &store));
    conduct(&(struct run){.trial = trial,
                          .outcome = &outcome,
                          .ledger = ledger,
                          .image = "image",
                          .seed = ~trial->seed});
    ledger_free(ledger);
    remove_tree("disk");
    return outcome;
}

struct outcome trial_pass(const struct trial *trial)
{
    struct outcome outcome = trial_run(trial);
    if (!outcome.fault)
        return outcome;
    for (int i = 0; i < outcome.mishaps; i++)
        fprintf(stderr, "a %s at turn %d, site %d\n",
                trial->mishaps[i].kind == MISHAP_KILL ? "kill" : "failure", trial->mishaps[i].turn,
                trial->mishaps[i].site);
    stop_test(__FILE__, __LINE__, "\"%s\" with seed %" PRIu64 ", image %ld: %s", trial->steps,
              trial->seed, outcome.images, outcome.fault);
}
