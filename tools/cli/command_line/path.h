/* NAME STEP... on the command line. A wrong step ends the process with a message that says what was
 * there instead. */
#pragma once

#include <stdio.h>

#include "tools/cli/command_line/arguments.h"
#include "tools/cli/graph/objects.h"

/* Ends the process as wrong usage unless there is a NAME or --offset. */
void path_require_start(const struct arguments *arguments);

/* The object that the first `count` words lead to, from a name or from --offset. */
eh_ref path_follow(eh_txn *txn, const struct arguments *arguments, int count);

/* What word `index` means within `parent`, where the words before it lead. With `may_be_new`, a key
 * or an attribute need not exist; the child's object is then 0. */
struct child path_step(eh_txn *txn, const struct arguments *arguments, int index, eh_ref parent,
                       bool may_be_new);

/* Writes the start and the first `count` words as they would be typed. */
void path_write(FILE *out, const struct arguments *arguments, int count);

/* An offset as typed, with or without its @. */
uint64_t offset_parse(const struct arguments *arguments, const char *text);
/* Ends the process unless an object starts there. */
eh_ref offset_verify(eh_txn *txn, uint64_t offset);
