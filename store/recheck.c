#include "recheck.h"

#include "process.h"

enum { COMMITS_BETWEEN_CHECKS = 500 };

static eh_status refuse_overwritten(const struct attachment *attachment)
{
    return fail_system(ESTALE, "the files of '%s' were overwritten while it was open",
                       attachment->directory.path);
}

eh_status recheck_member_slowly(struct txn *txn, bool writing)
{
    uint64_t tick = process_tick();
    bool own = slot_is_own(txn);
    if (own && !writing && tick == txn->lease_checked_at)
        return EH_OK;
    TRY(lease_check(&txn->attachment->lease));
    txn->lease_checked_at = tick;
    return own ? EH_OK : refuse_overwritten(txn->attachment);
}

eh_status recheck_files(const struct attachment *attachment)
{
    const struct file *files[] = {&attachment->heap, &attachment->log, &attachment->index, NULL};
    return directory_holds(&attachment->directory, files);
}

eh_status recheck_now(struct txn *txn)
{
    struct attachment *attachment = txn->attachment;
    eh_status status = recheck_files(attachment);
    attachment->rechecked.failed = status != EH_OK;
    attachment->rechecked.tick = process_tick();
    attachment->rechecked.commits = 0;
    return status;
}

/* Copying a backup over the files leaves them the same files, but with another store's header or
 * an older checkpoint. */
static eh_status recheck_heap(const struct txn *txn)
{
    const struct attachment *attachment = txn->attachment;
    bool same = header_is_current(file_base(&attachment->heap), attachment->header.identity,
                                  txn->checkpoint.serial);
    return likely(same) ? EH_OK : refuse_overwritten(attachment);
}

eh_status recheck_before_write(struct txn *txn)
{
    TRY(recheck_heap(txn));
    return unlikely(txn->attachment->rechecked.failed) ? recheck_now(txn) : EH_OK;
}

eh_status recheck_before_commit(struct txn *txn, bool durable)
{
    struct attachment *attachment = txn->attachment;
    TRY(recheck_heap(txn));
    if (!durable && ++attachment->rechecked.commits < COMMITS_BETWEEN_CHECKS &&
        process_tick() == attachment->rechecked.tick)
        return EH_OK;
    return recheck_now(txn);
}
