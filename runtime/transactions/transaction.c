#include "runtime/transactions/transaction.h"

#include "runtime/collector/collector.h"
#include "runtime/collector/finalizers.h"
#include "runtime/collector/handles.h"
#include "runtime/collector/sweep.h"
#include "runtime/objects/api_call.h"
#include "runtime/values/intern.h"
#include "runtime/values/singletons.h"
#include "store/log/checkpoint.h"
#include "store/log/commit.h"
#include "store/os/process.h"
#include "store/sharing/recheck.h"

#define OPEN_FLAGS (EH_CREATE | EH_OPEN_READ_ONLY | EH_NO_SYNC | EH_NO_AUTO_COLLECT | EH_STRICT)

/* If another holds the writer lock this long, then tidying up is for it to do. */
#define CLOSING_PATIENCE 2.0

const char *eh_version(void)
{
    return EH_VERSION;
}

static void free_runtime(void *state)
{
    struct runtime *runtime = state;
    finalizers_free(runtime);
    array_free(&runtime->releases);
    array_free(&runtime->writing.owned);
    free(runtime->writing.interned.entries);
    free(runtime);
}

static void forget_parent(void *state)
{
    struct runtime *runtime = state;
    runtime->writing = (struct writing){0};
    runtime->releases.count = 0;
    atomic_store(&runtime->has_releases, false);
}

eh_status open_seeded(const char *path, unsigned flags, struct seed seed, eh_store **store)
{
    struct runtime *runtime = calloc(1, sizeof *runtime);
    if (!runtime)
        return fail_memory();
    runtime->flags = flags;
    seed.format = singletons_format;
    struct client client = {seed, runtime, free_runtime, forget_parent};
    return store_open(path, flags, &client, store);
}

eh_status eh_open(const char *path, unsigned flags, eh_store **store)
{
    if (!path || !store)
        return refuse_null("the path or the place for the store");
    *store = NULL;
    if (flags & ~(unsigned)OPEN_FLAGS)
        return fail(EH_INVALID, "eh_open has flags that this version does not know: %#x", flags);
    if (flags & EH_CREATE && flags & EH_OPEN_READ_ONLY)
        return fail(EH_INVALID, "a store cannot be both created and opened read-only");
    return error_deliver(open_seeded(path, flags, (struct seed){0}, store));
}

eh_status eh_read(eh_store *store, eh_txn **handle)
{
    if (!handle)
        return refuse_null("the place for the transaction");
    struct txn *txn;
    eh_status status = store_read(store, &txn);
    *handle = status == EH_OK ? txn_handle(txn) : NULL;
    return error_deliver(status);
}

static void put_away(struct writing *writing)
{
    intern_clear(&writing->interned);
    array_reset(&writing->owned);
    *writing = (struct writing){.owned = writing->owned, .interned = writing->interned};
}

static eh_status begin_writing(eh_store *store, double seconds, bool interruptible, eh_txn **handle)
{
    if (!handle)
        return refuse_null("the place for the transaction");
    struct txn *txn;
    eh_status status = store_write(store, seconds, interruptible, &txn);
    *handle = status == EH_OK ? txn_handle(txn) : NULL;
    if (unlikely(status != EH_OK))
        return error_deliver(status);
    if (unlikely(writing_of(txn)->begun)) /* by a transaction that lost the lock */
        put_away(writing_of(txn));
    writing_of(txn)->begun = true;
    return EH_OK;
}

eh_status eh_write(eh_store *store, eh_txn **txn)
{
    return begin_writing(store, EH_FOREVER, false, txn);
}

eh_status eh_write_within(eh_store *store, double seconds, eh_txn **txn)
{
    return begin_writing(store, seconds, true, txn);
}

/* The writer's state is put away while the lock is still held. */
static void end(struct txn *txn)
{
    if (txn->locked)
        put_away(writing_of(txn));
    store_end(txn);
}

static bool in_finalizer(const struct txn *txn)
{
    return txn->locked && writing_of(txn)->finalizing;
}

static void release_and_sweep(struct txn *txn)
{
    keep_apply_releases(txn);
    sweep(txn);
    writing_of(txn)->swept = true;
}

static eh_status commit(struct txn *txn)
{
    struct writing *writing = writing_of(txn);
    while (txn->savepoints.count)
        txn_merge(txn);
    if (!writing->swept || writing->owned.count)
        release_and_sweep(txn);
    TRY(leave(txn, EH_OK));
    if (writing->changed)
        TRY(commit_changes(txn));
    keep_forget_releases(runtime_of(txn));
    return EH_OK;
}

eh_status eh_commit(eh_txn *handle)
{
    struct txn *txn = txn_to_use(handle);
    if (!txn)
        return fail(EH_CLOSED, "the transaction has ended");
    if (in_finalizer(txn))
        return fail(EH_INVALID, "a finalizer must not end its transaction");
    eh_status status = leave(txn, EH_OK);
    if (status == EH_OK && txn->writable) {
        /* Half of a commit is nothing that another thread could end, or carry on with. */
        int cancel = process_defer_cancel();
        status = commit(txn);
        process_allow_cancel(cancel);
    }
    end(txn);
    return error_deliver(status);
}

void eh_abort(eh_txn *handle)
{
    struct txn *txn = txn_to_use(handle);
    if (txn && !in_finalizer(txn))
        end(txn);
}

uint64_t eh_commit_number(eh_txn *handle)
{
    const struct txn *txn = txn_to_use(handle);
    return txn ? txn->position.commit : 0;
}

eh_status savepoint_make(struct txn *txn)
{
    if (!txn->writable)
        return txn_savepoint(txn, 0);
    struct writing *writing = writing_of(txn);
    TRY(txn_savepoint(txn, writing->owned.count));
    array_last(&txn->savepoints)->client_flag = writing->changed;
    return EH_OK;
}

void savepoint_roll_back(struct txn *txn)
{
    if (txn->writable) {
        struct writing *writing = writing_of(txn);
        writing->owned.count = txn_client_mark(txn);
        writing->changed = array_last(&txn->savepoints)->client_flag;
        intern_clear(&writing->interned);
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
    if (txn && txn->savepoints.count > (txn->writable ? writing_of(txn)->savepoint_floor : 0))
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

struct txn *enter_swept(eh_txn *handle)
{
    struct txn *txn = enter_to_build(handle);
    if (txn && (txn->savepoints.count || in_finalizer(txn))) {
        error_format(EH_INVALID, "objects cannot be freed inside a savepoint or a finalizer");
        return NULL;
    }
    if (!txn)
        return NULL;
    int cancel = process_defer_cancel(); /* in a finalizer */
    release_and_sweep(txn);
    process_allow_cancel(cancel);
    return enter(handle);
}

eh_status eh_sweep(eh_txn *handle)
{
    return enter_swept(handle) ? EH_OK : failed_change(handle);
}

eh_status eh_wait(eh_store *store, uint64_t seen, double seconds)
{
    return error_deliver(store_wait(store, seen, seconds));
}

static eh_status checkpoint_within(eh_store *store, double seconds)
{
    struct txn *txn;
    TRY(store_write(store, seconds, false, &txn));
    txn_drop_changes(txn, true);
    eh_status status = checkpoint_fully(txn);
    store_end(txn);
    return status;
}

eh_status eh_checkpoint(eh_store *store)
{
    return error_deliver(checkpoint_within(store, EH_FOREVER));
}

struct chores {
    bool last, collect, prune, checkpoint, flush;
};

/* Looks from a read transaction, so that a process that only read takes no lock and flushes
 * nothing. */
static eh_status find_chores(eh_store *store, struct chores *chores)
{
    struct txn *txn;
    TRY(store_read(store, &txn));
    eh_status status = EH_OK;
    if (txn->attachment->writable) {
        status = recheck_files(txn->attachment);
        chores->last = store_resign(txn);
        chores->collect = chores->last && !(runtime_of(txn)->flags & EH_NO_AUTO_COLLECT) &&
                          collector_due_generation(txn) >= 0;
        chores->prune = word_read(txn, ROOT(EH_ROOT_KEPT)) != 0;
        chores->checkpoint = chores->last && checkpoint_has_work(txn);
        chores->flush = chores->checkpoint || txn->attachment->has_unsynced;
    }
    store_end(txn);
    return status;
}

static eh_status last_commit(eh_store *store, bool collect)
{
    eh_txn *handle;
    TRY(begin_writing(store, CLOSING_PATIENCE, false, &handle));
    struct txn *txn = txn_of(handle);
    writing_of(txn)->closing = true;
    keep_prune(txn);
    if (collect)
        eh_collect(handle, EH_GENERATION_AUTO, 0, NULL, NULL);
    return eh_commit(handle);
}

static eh_status tidy_up(eh_store *store)
{
    struct chores chores = {0};
    TRY(find_chores(store, &chores));
    bool commits = chores.collect || chores.prune;
    eh_status status = commits ? last_commit(store, chores.collect) : EH_OK;
    if (status != EH_BUSY && (chores.checkpoint || (chores.last && commits))) {
        eh_status checkpointed = checkpoint_within(store, CLOSING_PATIENCE);
        status = checkpointed == EH_OK ? status : checkpointed;
        chores.flush &= checkpointed != EH_OK;
    }
    if (status == EH_BUSY)
        status = EH_OK;
    if (!chores.flush)
        return status;
    if (status == EH_OK)
        return store_flush(store);
    struct error cause = *error_last();
    store_flush(store);
    error_restore(&cause);
    return status;
}

eh_status eh_close(eh_store *store)
{
    if (!store)
        return EH_OK;
    for (struct txn *txn; (txn = store_own_txn(store)); end(txn))
        if (in_finalizer(txn))
            return fail(EH_INVALID, "a finalizer must not close its store");
    eh_status status = tidy_up(store);
    if (status != EH_OK && store_is_only_inherited(store)) /* so it has nothing to lose */
        status = EH_OK;
    eh_status closed = store_close(store);
    return error_deliver(status == EH_OK ? closed : status);
}
