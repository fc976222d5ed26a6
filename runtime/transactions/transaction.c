#include "runtime/transactions/transaction.h"

#include "runtime/collector/collector.h"
#include "runtime/collector/schedule.h"
#include "runtime/objects/api_call.h"
#include "runtime/values/singletons.h"

static struct whole_runtime *whole_of(const struct txn *txn)
{
    return txn->client;
}

static void *open_runtime(unsigned flags)
{
    struct whole_runtime *whole = calloc(1, sizeof *whole);
    if (whole)
        whole->runtime = (struct runtime){flags, .interned = &whole->interned, &whole->finalizers,
                                          &whole->keeper};
    return whole;
}

static void close_runtime(void *state)
{
    struct whole_runtime *whole = state;
    finalizers_free(&whole->finalizers);
    array_free(&whole->keeper.releases);
    array_free(&whole->runtime.writing.owned);
    free(whole->interned.entries);
    free(whole);
}

/* Readies each part for the next write transaction. */
static void put_away(struct whole_runtime *whole)
{
    struct writing *writing = &whole->runtime.writing;
    array_reset(&writing->owned);
    *writing = (struct writing){.owned = writing->owned};
    intern_clear(&whole->interned);
    whole->finalizers.now = (struct finalizing){0};
    whole->keeper.now = (struct keeping){0};
    whole->begun = whole->swept = whole->collected_unasked = false;
}

static void forget_parent(void *state)
{
    struct whole_runtime *whole = state;
    whole->runtime.writing = (struct writing){0};
    whole->interned = (struct interned){0};
    whole->keeper.releases.count = 0;
    atomic_store(&whole->keeper.has_releases, false);
    put_away(whole);
}

const struct client runtime_client = {singletons_format, open_runtime, close_runtime,
                                      forget_parent};

eh_status eh_read(eh_store *store, eh_txn **handle)
{
    if (!handle)
        return refuse_null("the place for the transaction");
    struct txn *txn;
    eh_status status = store_read(store, &txn);
    *handle = status == EH_OK ? txn_handle(txn) : NULL;
    return error_deliver(status);
}

eh_status begin_writing(eh_store *store, double seconds, bool interruptible, eh_txn **handle)
{
    if (!handle)
        return refuse_null("the place for the transaction");
    struct txn *txn;
    eh_status status = store_write(store, seconds, interruptible, &txn);
    *handle = status == EH_OK ? txn_handle(txn) : NULL;
    if (unlikely(status != EH_OK))
        return error_deliver(status);
    if (unlikely(whole_of(txn)->begun)) /* by a transaction that lost the lock */
        put_away(whole_of(txn));
    whole_of(txn)->begun = true;
    if (unlikely(whole_of(txn)->retry_at) && !schedule_has_grown(txn))
        whole_of(txn)->retry_at = 0;
    return EH_OK;
}

static bool should_collect(struct txn *txn)
{
    return !(runtime_of(txn)->flags & EH_NO_AUTO_COLLECT) && schedule_has_grown(txn) &&
           counter_get(txn, COUNTER_LIVE_BYTES) >= whole_of(txn)->retry_at;
}

/* Each attempt is taken for a failure, until a later transaction finds that nothing is due. */
static void back_off(struct txn *txn)
{
    uint64_t live = counter_get(txn, COUNTER_LIVE_BYTES);
    whole_of(txn)->retry_at = live + larger(live / 4, GROWTH_MIN);
}

/* Ends the transaction. Whatever goes wrong is no failure of the write that was asked for. */
static __attribute__((cold, noinline)) void collect_aside(eh_txn *handle)
{
    struct error before = *error_last();
    eh_collect(handle, EH_GENERATION_ALL, EH_COLLECT_IF_GROWN, NULL, NULL);
    eh_commit(handle);
    error_restore(&before);
}

/* A binding's `wanted` may not be fit to call from here, so it asks for the collection itself. */
static eh_status collect_and_begin(eh_store *store, double seconds, bool interruptible,
                                   eh_txn **handle)
{
    uint64_t began = seconds > 0 ? process_clock() : 0;
    TRY(begin_writing(store, seconds, interruptible, handle));
    struct txn *txn = txn_of(*handle);
    if (likely(runtime_of(txn)->keeper->wanted || !should_collect(txn)))
        return EH_OK;
    collect_aside(*handle);
    if (seconds > 0) {
        double spent = (double)(process_clock() - began) / SECOND;
        seconds = spent < seconds ? seconds - spent : 0;
    }
    return begin_writing(store, seconds, interruptible, handle);
}

eh_status eh_write(eh_store *store, eh_txn **txn)
{
    return collect_and_begin(store, EH_FOREVER, false, txn);
}

eh_status eh_write_within(eh_store *store, double seconds, eh_txn **txn)
{
    return collect_and_begin(store, seconds, true, txn);
}

/* The writer's state is put away while the lock is still held. */
eh_status end_transaction(struct txn *txn)
{
    if (txn->locked)
        put_away(whole_of(txn));
    return txn_end(txn);
}

bool in_finalizer(const struct txn *txn)
{
    return txn->locked && whole_of(txn)->finalizers.now.running;
}

static void release_and_sweep(struct txn *txn)
{
    keep_apply_releases(txn);
    sweep(txn);
    whole_of(txn)->swept = true;
}

static eh_status commit(struct txn *txn, uint64_t *number)
{
    struct writing *writing = writing_of(txn);
    while (txn->savepoints.count)
        txn_merge(txn);
    if (!whole_of(txn)->swept || writing->owned.count)
        release_and_sweep(txn);
    if (writing->changed)
        schedule_note_shrinking(txn);
    TRY(leave(txn, EH_OK));
    if (writing->changed)
        TRY(txn_commit(txn, number));
    keep_forget_releases(runtime_of(txn)->keeper);
    return EH_OK;
}

eh_status eh_commit_numbered(eh_txn *handle, uint64_t *number)
{
    struct txn *txn = txn_to_use(handle);
    if (!txn)
        return fail(EH_CLOSED, "the transaction has ended");
    if (in_finalizer(txn))
        return fail(EH_INVALID, "a finalizer must not end its transaction");
    uint64_t reached = txn_commit_number(txn);
    eh_status status = leave(txn, EH_OK);
    if (status == EH_OK && txn->writable) {
        /* Half of a commit is nothing that another thread could end, or carry on with. */
        int cancel = process_defer_cancel();
        status = commit(txn, &reached);
        process_allow_cancel(cancel);
    }
    /* Any worker may be the one to collect, and each would then keep the memory that it took. */
    bool collected = txn->locked && whole_of(txn)->collected_unasked;
    eh_status ended = end_transaction(txn);
    if (unlikely(collected))
        return_free_memory();
    if (status == EH_OK)
        status = ended;
    if (number && status == EH_OK)
        *number = reached;
    return error_deliver(status);
}

eh_status eh_commit(eh_txn *handle)
{
    return eh_commit_numbered(handle, NULL);
}

void eh_abort(eh_txn *handle)
{
    struct txn *txn = txn_to_use(handle);
    if (txn && !in_finalizer(txn))
        end_transaction(txn);
}

uint64_t eh_commit_number(eh_txn *handle)
{
    const struct txn *txn = txn_to_use(handle);
    return txn ? txn_commit_number(txn) : 0;
}

static eh_status savepoint_make(struct txn *txn)
{
    const struct writing *writing = txn->writable ? writing_of(txn) : &(struct writing){0};
    return txn_savepoint(txn, writing->owned.count, writing->changed);
}

static void savepoint_roll_back(struct txn *txn)
{
    if (txn->writable) {
        struct writing *writing = writing_of(txn);
        writing->owned.count = txn_client_mark(txn);
        writing->changed = array_last(&txn->savepoints)->client_flag;
        intern_clear(runtime_of(txn)->interned);
    }
    txn_rollback(txn);
}

eh_status eh_savepoint(eh_txn *handle)
{
    struct txn *txn = enter(handle);
    return txn ? savepoint_make(txn) : failed();
}

/* A spoiled transaction will do. */
static struct txn *enter_savepoint(eh_txn *handle)
{
    struct txn *txn = txn_to_use(handle);
    if (txn &&
        txn->savepoints.count > (txn->writable ? whole_of(txn)->finalizers.now.savepoint_floor : 0))
        return txn;
    if (txn)
        error_format(EH_INVALID, "there is no savepoint");
    else
        refuse_txn(NULL);
    return NULL;
}

eh_status eh_rollback(eh_txn *handle)
{
    struct txn *txn = enter_savepoint(handle);
    if (!txn)
        return failed();
    savepoint_roll_back(txn);
    return EH_OK;
}

eh_status eh_merge(eh_txn *handle)
{
    struct txn *txn = enter_savepoint(handle);
    if (!txn || !enter(handle))
        return failed();
    txn_merge(txn);
    return EH_OK;
}

/* A write transaction that is in no savepoint or finalizer. Else NULL. */
static struct txn *enter_to_free(eh_txn *handle)
{
    struct txn *txn = enter_to_build(handle);
    if (txn && (txn->savepoints.count || in_finalizer(txn))) {
        error_format(EH_INVALID, "objects cannot be freed inside a savepoint or a finalizer");
        return NULL;
    }
    return txn;
}

static bool sweep_now(struct txn *txn)
{
    int cancel = process_defer_cancel(); /* in a finalizer */
    release_and_sweep(txn);
    process_allow_cancel(cancel);
    return leave(txn, EH_OK) == EH_OK;
}

eh_status eh_sweep(eh_txn *handle)
{
    struct txn *txn = enter_to_free(handle);
    return txn && sweep_now(txn) ? EH_OK : failed_change(handle);
}

eh_status eh_collect(eh_txn *handle, int generation, unsigned flags, const eh_progress *progress,
                     eh_collection *result)
{
    struct txn *txn = collector_accept(generation, flags) == EH_OK ? enter_to_free(handle) : NULL;
    if (txn && flags & EH_COLLECT_IF_GROWN) {
        if (likely(!should_collect(txn))) {
            if (result)
                *result = (eh_collection){.generation = -1};
            return EH_OK;
        }
        if (!(flags & EH_COLLECT_DRY_RUN))
            back_off(txn);
        whole_of(txn)->collected_unasked = true;
    }
    if (!txn || !sweep_now(txn))
        return failed_change(handle);
    if (flags & EH_COLLECT_DRY_RUN)
        TRY(savepoint_make(txn));

    eh_collection report = {0};
    int cancel = process_defer_cancel(); /* in a finalizer or a progress function */
    collector_run(txn, generation, flags, progress, &report);
    process_allow_cancel(cancel);
    eh_status status = leave(txn, EH_OK);
    if (flags & EH_COLLECT_DRY_RUN)
        savepoint_roll_back(txn);
    if (result && status == EH_OK)
        *result = report;
    return status;
}

eh_status eh_wait(eh_store *store, uint64_t seen, double seconds)
{
    return error_deliver(store_wait(store, seen, seconds));
}
