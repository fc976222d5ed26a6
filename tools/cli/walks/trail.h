/* A shortest way to an object over counted references, in the steps that its owner would take. */
#pragma once

#include "tools/cli/basics/array.h"
#include "tools/cli/conventions/children.h"

enum reason {
    REASON_NAME,
    REASON_DEFINITIONS,
    REASON_KEPT,
    REASON_WAITING,
    REASON_GARBAGE, /* this and the next have no hops */
    REASON_IMMORTAL
};

struct trail {
    enum reason reason;
    eh_name name;      /* with REASON_NAME, unless a start was given */
    struct array hops; /* struct child; the first is the root, and has no link */
};

/* From all names at once, and then from each of the other roots. */
struct trail trail_find(eh_txn *txn, eh_ref target);
/* From `start` alone. There are no hops if that does not reach the target. */
struct trail trail_find_from(eh_txn *txn, eh_ref start, eh_ref target);
