#include "runtime/collector/collector.h"

#include "runtime/classes/weakref.h"
#include "runtime/collector/disposal.h"
#include "runtime/collector/finalizers.h"
#include "runtime/collector/handles.h"
#include "runtime/collector/sweep.h"
#include "runtime/objects/api_call.h"
#include "runtime/objects/generations.h"
#include "runtime/objects/object.h"
#include "runtime/transactions/transaction.h"
#include "store/os/process.h"

static uint64_t threshold_of(struct txn *txn, int generation)
{
    return word_read(txn, GENERATION(generation) + GENERATION_THRESHOLD);
}

/* A few containers can hold many bytes. Once the heap has grown by 4 MiB since the last collection,
 * that counts as the objects that so many bytes would usually be. */
static uint64_t growth_in_objects(struct txn *txn)
{
    uint64_t live = counter_get(txn, COUNTER_LIVE_BYTES);
    uint64_t growth = live - smaller(live, word_read(txn, BYTES_AFTER_COLLECTION));
    return growth >= 4 * MIB ? growth / 128 : 0;
}

static bool is_due(struct txn *txn, int generation)
{
    uint64_t threshold = threshold_of(txn, generation);
    uint64_t count = word_read(txn, GENERATION(generation) + GENERATION_COUNT);
    if (generation == 0 && count > 0)
        count = larger(count, growth_in_objects(txn));
    if (threshold == 0 || count <= threshold)
        return false;
    /* Waiting for a quarter more keeps the total work linear in the objects ever made. */
    return generation < EH_GENERATION_ALL ||
           word_read(txn, LONG_LIVED_PENDING) >= word_read(txn, LONG_LIVED_TOTAL) / 4;
}

int collector_due_generation(struct txn *txn)
{
    int due = runtime_of(txn)->finalizers.count ? waiting_needs_generation(txn) : -1;
    for (int generation = due + 1; generation < EH_GENERATIONS; generation++)
        if (is_due(txn, generation))
            due = generation;
    return due;
}

static void update(struct txn *txn, uint64_t at, uint64_t value)
{
    if (word_read(txn, at) != value)
        word_write(txn, at, value);
}

/* CPython would have collected many times in a run that made many objects. One collection here
 * counts for as many, or a few large runs could leave much garbage in the older generations. */
static void count_collection(struct txn *txn, int oldest, uint64_t examined)
{
    uint64_t weight = larger(examined, growth_in_objects(txn));
    for (int generation = 0; generation <= oldest; generation++) {
        update(txn, GENERATION(generation) + GENERATION_COUNT, 0);
        weight /= threshold_of(txn, generation) ? threshold_of(txn, generation) : UINT64_MAX;
    }
    uint64_t next = GENERATION(oldest + 1) + GENERATION_COUNT;
    if (oldest < EH_GENERATION_ALL)
        word_write(txn, next, word_read(txn, next) + larger(weight, 1));
}

static void count_survivors(struct txn *txn, int oldest, uint64_t survivors)
{
    if (oldest == EH_GENERATION_ALL) {
        update(txn, LONG_LIVED_TOTAL, survivors);
        update(txn, LONG_LIVED_PENDING, 0);
    } else if (oldest + 1 == EH_GENERATION_ALL) {
        update(txn, LONG_LIVED_PENDING, word_read(txn, LONG_LIVED_PENDING) + survivors);
    }
}

static void promote(struct txn *txn, int oldest)
{
    int target = oldest < EH_GENERATION_ALL ? oldest + 1 : oldest;
    for (int generation = target - 1; generation >= 0; generation--)
        generation_merge(txn, generation, target);
}

#define FOR_EACH_GARBAGE(object, garbage)                                                          \
    for (uint64_t index_ = 0, object;                                                              \
         index_ < (garbage)->objects.count && !(garbage)->txn->failure &&                          \
         ((object) = (garbage)->objects.items[index_], true);                                      \
         index_++)

static void rescue_wanted(struct garbage *garbage)
{
    FOR_EACH_GARBAGE (object, garbage)
        if (is_garbage(garbage, object) && keep_if_wanted(garbage->txn, object))
            garbage_rescue(garbage, object);
    garbage_drop_rescued(garbage);
}

/* Returns whether any of the garbage has yet to be finalized. */
static bool clear_weak_references(struct garbage *garbage)
{
    bool finalizers = false;
    FOR_EACH_GARBAGE (object, garbage) {
        if (kind_of(garbage->txn, object) == EH_KIND_INSTANCE) {
            weak_list_clear(garbage->txn, object);
            finalizers = finalizers || needs_finalizing(garbage->txn, object);
        }
    }
    return finalizers;
}

/* Returns whether any finalizer is left to run. */
static bool put_aside_unfinalizable(struct garbage *garbage)
{
    struct txn *txn = garbage->txn;
    FOR_EACH_GARBAGE (object, garbage) {
        if (needs_finalizing(txn, object) && !can_finalize(txn, object)) {
            waiting_add(txn, object);
            garbage_rescue(garbage, object);
        }
    }
    garbage_drop_rescued(garbage);
    FOR_EACH_GARBAGE (object, garbage)
        if (needs_finalizing(txn, object))
            return true;
    return false;
}

/* The collector holds a count of each, so whatever the finalizers unlink, all are there after. */
static void run_finalizers(struct garbage *garbage)
{
    struct txn *txn = garbage->txn;
    FOR_EACH_GARBAGE (object, garbage) {
        incref(txn, object);
        gc_set_flag(txn, object, GC_COLLECTING, true);
    }
    FOR_EACH_GARBAGE (object, garbage)
        if (needs_finalizing(txn, object))
            finalize(txn, object);
    sweep(txn);

    garbage_find_again(garbage);
    FOR_EACH_GARBAGE (object, garbage) {
        if (!is_garbage(garbage, object)) {
            gc_set_flag(txn, object, GC_COLLECTING, false);
            decref(txn, object);
        }
    }
    garbage_drop_rescued(garbage);
}

static void collect(struct txn *txn, int oldest, const eh_progress *progress, eh_collection *result)
{
    waiting_retry(txn, oldest);
    sweep(txn);

    struct garbage garbage = {.txn = txn, .meter.progress = progress};
    garbage_find(&garbage, oldest);
    promote(txn, oldest);
    count_collection(txn, oldest, garbage.examined);
    if (runtime_of(txn)->wanted)
        rescue_wanted(&garbage);
    if (garbage.instances && clear_weak_references(&garbage) && put_aside_unfinalizable(&garbage))
        run_finalizers(&garbage);
    garbage_dispose(&garbage);

    result->examined = garbage.examined;
    result->collected = garbage.objects.count;
    result->promoted = garbage.examined_young - garbage.young;
    count_survivors(txn, oldest, result->examined - result->collected);
    garbage_free(&garbage);
    sweep(txn);
    update(txn, BYTES_AFTER_COLLECTION, counter_get(txn, COUNTER_LIVE_BYTES));
}

static void collect_and_report(struct txn *txn, int generation, const eh_progress *progress,
                               eh_collection *result)
{
    uint64_t objects = counter_get(txn, COUNTER_OBJECTS),
             bytes = counter_get(txn, COUNTER_LIVE_BYTES);
    uint64_t finalized = writing_of(txn)->finalized;
    keep_prune(txn);
    sweep(txn);
    result->generation =
        generation == EH_GENERATION_AUTO ? collector_due_generation(txn) : generation;
    if (result->generation >= 0) {
        collect(txn, result->generation, progress, result);
        note_change(txn);
    }
    result->objects_freed = objects - smaller(objects, counter_get(txn, COUNTER_OBJECTS));
    result->bytes_freed = bytes - smaller(bytes, counter_get(txn, COUNTER_LIVE_BYTES));
    result->finalized = writing_of(txn)->finalized - finalized;
    result->waiting = waiting_count(txn);
}

static eh_status refuse_generation(int generation)
{
    return fail(EH_RANGE, "the generations are 0, 1 and 2, not %d", generation);
}

static eh_status accept_request(int generation, unsigned flags)
{
    if (generation < EH_GENERATION_AUTO || generation >= EH_GENERATIONS)
        return refuse_generation(generation);
    if (flags & ~(unsigned)(EH_COLLECT_DRY_RUN | EH_COLLECT_DISCARD_WAITING))
        return fail(EH_INVALID, "eh_collect has flags that this version does not know: %#x", flags);
    return EH_OK;
}

eh_status eh_collect(eh_txn *handle, int generation, unsigned flags, const eh_progress *progress,
                     eh_collection *result)
{
    struct txn *txn = accept_request(generation, flags) == EH_OK ? enter_swept(handle) : NULL;
    if (!txn)
        return failed_change(handle);
    if (flags & EH_COLLECT_DRY_RUN)
        TRY(savepoint_make(txn));

    eh_collection report = {0};
    writing_of(txn)->collect_flags = flags;
    int cancel = process_defer_cancel(); /* in a finalizer or a progress function */
    collect_and_report(txn, generation, progress, &report);
    process_allow_cancel(cancel);
    writing_of(txn)->collect_flags = 0;
    eh_status status = leave(txn, EH_OK);
    if (flags & EH_COLLECT_DRY_RUN)
        savepoint_roll_back(txn);
    if (result && status == EH_OK)
        *result = report;
    return status;
}

eh_status eh_set_threshold(eh_txn *handle, int generation, uint64_t threshold)
{
    struct txn *txn = enter_to_build(handle);
    if (!txn)
        return failed_change(handle);
    if (generation < 0 || generation >= EH_GENERATIONS)
        return leave_changed(txn, refuse_generation(generation));
    update(txn, GENERATION(generation) + GENERATION_THRESHOLD, threshold);
    return leave_changed(txn, EH_OK);
}
