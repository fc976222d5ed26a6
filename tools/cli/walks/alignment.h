/* Which child of one object goes with which of another, in another store. Attributes, keys and
 * members go by their contents. Items go by position, once those that were inserted or removed are
 * set aside. */
#pragma once

#include "tools/cli/conventions/children.h"
#include "tools/cli/walks/fingerprint.h"

/* One child's object is 0 if the other has no match. */
typedef void take_pair(void *context, const struct child *left, const struct child *right);

/* Each array has the left and the right. The two forms must have one role. Returns whether the
 * matches came in the same order on both sides. */
bool align_children(struct comparand sides[2], const struct form forms[2], take_pair *take,
                    void *context);

/* Whether it has instances in its keys. Those are best paired by some other way to them first. */
bool has_keys_by_identity(const struct form *form);
