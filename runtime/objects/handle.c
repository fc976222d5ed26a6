#include "runtime/objects/handle.h"

#include "runtime/objects/api_call.h"

bool handle_is_live(struct txn *txn, eh_handle handle)
{
    return is_object(txn, handle.ref) && handle_of(txn, handle.ref).stamp == handle.stamp;
}

eh_status eh_handle_of(eh_txn *txn_handle, eh_ref object, eh_handle *handle)
{
    struct txn *txn = enter(txn_handle);
    if (!txn || !expect(txn, object, ANY_KIND, "an object"))
        return failed();
    if (!handle)
        return refuse_null("the place for the result");
    if (is_counted(object) && object >= SCRATCH_AT)
        return fail(EH_INVALID, "a value made in a read transaction is not in the store");
    *handle = handle_of(txn, object);
    return leave(txn, EH_OK);
}

eh_ref eh_resolve(eh_txn *txn_handle, eh_handle handle)
{
    struct txn *txn = enter(txn_handle);
    if (!txn)
        return 0;
    if (likely(handle_is_live(txn, handle)))
        return leave_with(txn, handle.ref);
    error_format(EH_STALE, "the object is no longer in the store, or not in this snapshot");
    return leave_with(txn, 0);
}
