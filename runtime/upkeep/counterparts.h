/*
 * What stands for one transaction's object in another, other than a copy. In the same store that is
 * the object itself, if it is still there. For a type it is otherwise the one of the same name.
 *
 * A forgotten type has no claim to its name. Its counterpart is new, and forgotten too.
 */
#pragma once

#include "runtime/objects/layout.h"

struct counterparts {
    struct txn *from, *to;
    struct wordmap types;
    word_array defined; /* types of `from` whose counterparts are new, and have no attributes yet */
};

bool is_own_counterpart(const struct counterparts *counterparts, eh_ref object);
/* Finds or defines it, with its bases. 0 on failure, with the error recorded. */
eh_ref type_counterpart(struct counterparts *counterparts, eh_ref type);
void counterparts_free(struct counterparts *counterparts);
