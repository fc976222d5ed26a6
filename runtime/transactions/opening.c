/* Opening a store, and closing it, with the chores that fall to the last writer. */
#include "runtime/collector/schedule.h"
#include "runtime/objects/api_call.h"
#include "runtime/transactions/transaction.h"

#define OPEN_FLAGS (EH_CREATE | EH_OPEN_READ_ONLY | EH_NO_SYNC | EH_NO_AUTO_COLLECT | EH_STRICT)

/* If another holds the writer lock this long, then tidying up is for it to do. */
#define CLOSING_PATIENCE 2.0

const char *eh_version(void)
{
    return EH_VERSION;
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
    return error_deliver(store_open(path, flags, &runtime_client, 0, store));
}

eh_status eh_checkpoint(eh_store *store)
{
    return error_deliver(store_checkpoint(store, EH_FOREVER));
}

/* Looks from a read transaction, so that a process that only read takes no lock and flushes
 * nothing. */
static eh_status find_chores(eh_store *store, struct chores *chores, bool *collect, bool *prune)
{
    struct txn *txn;
    TRY(store_read(store, &txn));
    eh_status status = store_resign(txn, chores);
    *collect = chores->last && !(runtime_of(txn)->flags & EH_NO_AUTO_COLLECT) &&
               schedule_due_generation(txn) >= 0;
    *prune = chores->writable && word_read(txn, ROOT(EH_ROOT_KEPT)) != 0;
    txn_end(txn);
    return status;
}

static eh_status last_commit(eh_store *store, bool collect)
{
    eh_txn *handle;
    TRY(begin_writing(store, CLOSING_PATIENCE, false, &handle));
    keep_nothing(txn_of(handle));
    if (collect)
        eh_collect(handle, EH_GENERATION_AUTO, 0, NULL, NULL);
    return eh_commit(handle);
}

static eh_status tidy_up(eh_store *store)
{
    struct chores chores;
    bool collect, prune;
    TRY(find_chores(store, &chores, &collect, &prune));
    bool commits = collect || prune;
    eh_status status = commits ? last_commit(store, collect) : EH_OK;
    if (status != EH_BUSY && (chores.checkpoint || (chores.last && commits))) {
        eh_status checkpointed = store_checkpoint(store, CLOSING_PATIENCE);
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
    for (struct txn *txn; (txn = store_own_txn(store)); end_transaction(txn))
        if (in_finalizer(txn))
            return fail(EH_INVALID, "a finalizer must not close its store");
    eh_status status = tidy_up(store);
    if (status != EH_OK && store_is_only_inherited(store)) /* so it has nothing to lose */
        status = EH_OK;
    eh_status closed = store_close(store);
    return error_deliver(status == EH_OK ? closed : status);
}
