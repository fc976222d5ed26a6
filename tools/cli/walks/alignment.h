/* Which child of one object goes with which of another, in another store. Attributes, keys and
 * members go by their contents. Items go by position, once those that were inserted or removed are
 * set aside. */
#pragma once

#include "tools/cli/basics/hash_table.h"
#include "tools/cli/conventions/children.h"

/* One child's object is 0 if the other has no match. */
typedef void take_pair(void *context, const struct child *left, const struct child *right);

/* The two must have one role. `partners` has, by the left object, those already known to go
 * together. Returns whether the matches came in the same order on both sides. */
bool align_children(const struct form *left, const struct form *right,
                    const struct hash_table *partners, take_pair *take, void *context);
