/* Builds objects from JSON or JSON Lines, as Python's json module would, without recursion. */
#pragma once

#include <everheap.h>

#include "tools/cli/json/input.h"

enum { DEEPEST_NESTING = 100000 };

enum json_form {
    JSON_DOCUMENT,
    JSON_LINES, /* gives a list */
    JSON_EITHER /* lines if the first value is on one line and more follow */
};

/* Prints why and returns 0 on failure. */
eh_ref json_read(eh_txn *txn, struct input *input, enum json_form form);
