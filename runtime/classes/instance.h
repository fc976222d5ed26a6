/*
 * Instances. After the header come ob_size if the type is variable-sized, the opaque data padded
 * to a word, the slots, and the items.
 */
#pragma once

#include "runtime/objects/kinds.h"

struct instance {
    eh_ref type;
    uint64_t flags;
    struct extent data, items; /* in bytes */
    struct span slots;
};

/* It lies within the heap. If it is damaged, it is empty. */
struct instance instance_of(struct txn *txn, eh_ref object);

/* Its data, and its items unless they are references. */
static inline uint64_t instance_opaque_size(const struct instance *instance)
{
    return instance->data.size + (instance->flags & EH_TYPE_REF_ITEMS ? 0 : instance->items.size);
}
