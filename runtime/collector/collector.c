#include "runtime/collector/collector.h"

#include "runtime/classes/weakref.h"
#include "runtime/collector/cycles.h"
#include "runtime/collector/finalizers.h"
#include "runtime/collector/handles.h"
#include "runtime/objects/object.h"
#include "runtime/values/intern.h"

/* ---- By counts ---- */

static void deallocate(struct txn *txn, eh_ref object)
{
    struct shape shape;
    if (!shape_of(txn, object, &shape))
        return;
    if (kind_rows[shape.kind]->gc && is_tracked(txn, object))
        object_untrack(txn, object);
    FOR_EACH_REFERENCE (at, &shape)
        decref(txn, word_read(txn, at));
    object_del(txn, object, &shape);
}

/* Whether an object with only the transaction's count is to go on existing for now. */
static bool is_reprieved(struct txn *txn, eh_ref object)
{
    if (unlikely(runtime_of(txn)->keeper->wanted) && keep_if_wanted(txn, object))
        return true;
    if (likely(!needs_finalizing(txn, object)))
        return false;
    weak_list_clear(txn, object);
    if (can_finalize(txn, object))
        finalize(txn, object);
    else
        waiting_add(txn, object);
    return true;
}

void sweep(struct txn *txn)
{
    struct writing *writing = writing_of(txn);
    intern_clear(runtime_of(txn)->interned);
    while (writing->owned.count && !txn->failure) {
        eh_ref object = writing->owned.items[--writing->owned.count];
        if (writing->owned.count >= OBJECTS_AHEAD)
            prefetch_object(txn, writing->owned.items[writing->owned.count - OBJECTS_AHEAD]);
        uint32_t count = count_of(txn, object);
        if (unlikely(count == 0))
            txn_damaged(txn, "a reference count is too low", object);
        else if (count > 1 || is_reprieved(txn, object))
            decref(txn, object);
        else
            deallocate(txn, object);
    }
    writing->trim_at = 0;
}

/* ---- Cycles ---- */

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
    int due = runtime_of(txn)->finalizers->known.count ? waiting_needs_generation(txn) : -1;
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
            cycles_rescue(garbage, object);
    cycles_drop_rescued(garbage);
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
            cycles_rescue(garbage, object);
        }
    }
    cycles_drop_rescued(garbage);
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

    cycles_find_again(garbage);
    FOR_EACH_GARBAGE (object, garbage) {
        if (!is_garbage(garbage, object)) {
            gc_set_flag(txn, object, GC_COLLECTING, false);
            decref(txn, object);
        }
    }
    cycles_drop_rescued(garbage);
}

static void collect(struct txn *txn, int oldest, const eh_progress *progress, eh_collection *result)
{
    waiting_retry(txn, oldest);
    sweep(txn);

    struct garbage garbage = {.txn = txn, .meter.progress = progress};
    cycles_find(&garbage, oldest);
    promote(txn, oldest);
    count_collection(txn, oldest, garbage.examined);
    if (runtime_of(txn)->keeper->wanted)
        rescue_wanted(&garbage);
    if (garbage.instances && clear_weak_references(&garbage) && put_aside_unfinalizable(&garbage))
        run_finalizers(&garbage);
    cycles_free(&garbage);

    result->examined = garbage.examined;
    result->collected = garbage.objects.count;
    result->promoted = garbage.examined_young - garbage.young;
    count_survivors(txn, oldest, result->examined - result->collected);
    cycles_end(&garbage);
    sweep(txn);
    update(txn, BYTES_AFTER_COLLECTION, counter_get(txn, COUNTER_LIVE_BYTES));
}

void collector_run(struct txn *txn, int generation, unsigned flags, const eh_progress *progress,
                   eh_collection *result)
{
    uint64_t objects = counter_get(txn, COUNTER_OBJECTS),
             bytes = counter_get(txn, COUNTER_LIVE_BYTES);
    struct finalizers *finalizers = runtime_of(txn)->finalizers;
    uint64_t finalized = finalizers->now.count;
    finalizers->now.collect_flags = flags;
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
    result->finalized = finalizers->now.count - finalized;
    result->waiting = waiting_count(txn);
    finalizers->now.collect_flags = 0;
}

static eh_status refuse_generation(int generation)
{
    return fail(EH_RANGE, "the generations are 0, 1 and 2, not %d", generation);
}

eh_status collector_accept(int generation, unsigned flags)
{
    if (generation < EH_GENERATION_AUTO || generation >= EH_GENERATIONS)
        return refuse_generation(generation);
    if (flags & ~(unsigned)(EH_COLLECT_DRY_RUN | EH_COLLECT_DISCARD_WAITING))
        return fail(EH_INVALID, "eh_collect has flags that this version does not know: %#x", flags);
    return EH_OK;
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
