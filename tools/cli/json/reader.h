/* Builds objects from one JSON value or several in a row, as Python's json module would, without
 * recursion. */
#pragma once

#include <everheap.h>

#include "tools/cli/json/foreign.h"

enum { DEEPEST_NESTING = 100000 };

enum json_form {
    JSON_DOCUMENT,   /* exactly one value */
    JSON_LINES,      /* a list of any number of values, each on a line or indented */
    JSON_EITHER,     /* a list if there are several values */
    JSON_NAMED_LINES /* JSON_LINES on the word of a file's name, which one indented array belies */
};

/* Prints why and returns 0 on failure. */
eh_ref json_read(eh_txn *txn, struct input *input, enum json_form form);

/* The same, with the advice that suits `import`. Unless `export_kind` is NULL, values are refused
 * if the first is the header of an export, which has that "kind". */
eh_ref json_import(eh_txn *txn, struct input *input, enum json_form form,
                   const struct destination *destination, const char *export_kind);
