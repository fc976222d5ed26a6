#include "runtime/collector/sweep.h"

#include "runtime/classes/weakref.h"
#include "runtime/collector/finalizers.h"
#include "runtime/collector/handles.h"
#include "runtime/objects/generations.h"
#include "runtime/objects/object.h"
#include "runtime/values/intern.h"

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
    if (unlikely(runtime_of(txn)->wanted) && keep_if_wanted(txn, object))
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
    intern_clear(&writing->interned);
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
