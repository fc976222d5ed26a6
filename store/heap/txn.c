#include "store/heap/txn.h"

#include "store/sharing/attachment.h"

#include <inttypes.h>

eh_status txn_spoil(struct txn *txn, eh_status status)
{
    if (txn->failure)
        return txn_repeat_failure(txn);
    txn->failure = status;
    txn->first_error = *error_last();
    return status;
}

eh_status txn_repeat_failure(const struct txn *txn)
{
    error_restore(&txn->first_error);
    return error_last()->status = txn->failure;
}

eh_status txn_damaged(struct txn *txn, const char *what, uint64_t offset)
{
    if (txn->failure)
        return txn->failure;
    return txn_spoil(
        txn, fail(EH_CORRUPT, "the store is damaged: %s (offset %" PRIu64 ")", what, offset));
}

void txn_find_heap(struct txn *txn)
{
    const struct file *heap = &txn->attachment->heap;
    txn->mirror = file_mirror(heap);
    txn->heap = txn->locked ? file_base(heap) : file_mirror(heap);
}

eh_status txn_map_heap(struct txn *txn, uint64_t size)
{
    TRY(file_map(&txn->attachment->heap, size));
    txn_find_heap(txn);
    txn_set_heap_size(txn, size);
    return EH_OK;
}
