#include "runtime/collector/collector.h"

#include "runtime/classes/weakref.h"
#include "runtime/collector/cycles.h"
#include "runtime/collector/finalizers.h"
#include "runtime/collector/handles.h"
#include "runtime/collector/schedule.h"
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
    schedule_note_examined(txn, oldest, garbage.examined);
    if (runtime_of(txn)->keeper->wanted)
        rescue_wanted(&garbage);
    if (garbage.instances && clear_weak_references(&garbage) && put_aside_unfinalizable(&garbage))
        run_finalizers(&garbage);
    cycles_free(&garbage);

    result->examined = garbage.examined;
    result->collected = garbage.objects.count;
    result->promoted = garbage.examined_young - garbage.young;
    cycles_end(&garbage);
    sweep(txn);
    schedule_note_survivors(txn, oldest, result->examined - result->collected);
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
        generation == EH_GENERATION_AUTO ? schedule_due_generation(txn) : generation;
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

eh_status collector_accept(int generation, unsigned flags)
{
    if (generation < EH_GENERATION_AUTO || generation >= EH_GENERATIONS)
        return refuse_generation(generation);
    if (flags & ~(unsigned)(EH_COLLECT_DRY_RUN | EH_COLLECT_DISCARD_WAITING | EH_COLLECT_IF_GROWN))
        return fail(EH_INVALID, "eh_collect has flags that this version does not know: %#x", flags);
    if (flags & EH_COLLECT_IF_GROWN && generation != EH_GENERATION_ALL)
        return fail(EH_INVALID, "EH_COLLECT_IF_GROWN goes with EH_GENERATION_ALL");
    return EH_OK;
}
