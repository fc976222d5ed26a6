/*
 * Handles: an offset and a stamp. Every object is born with a stamp of its own, which not even a
 * rollback gives out again, and the allocator confirms that a header really stands at the offset.
 * The stamp's upper half is from the heap's identity, which compaction changes.
 */
#ifndef RUNTIME_OBJECTS_HANDLE_H
#define RUNTIME_OBJECTS_HANDLE_H

#include "runtime/objects/layout.h"

static inline eh_handle handle_of(struct txn *txn, eh_ref object)
{
    if (!is_counted(object))
        return (eh_handle){object, 0};
    return (eh_handle){object,
                       halves(stamp_of(txn, object), low_half(txn->attachment->header.identity))};
}

bool handle_is_live(struct txn *txn, eh_handle handle);

#endif
