/* NAME STEP... on the command line. @OFFSET may stand for the name, unless a name is spelled so. */
#pragma once

#include <stdio.h>

#include "tools/cli/basics/array.h"
#include "tools/cli/command_line/arguments.h"
#include "tools/cli/conventions/changes.h"

struct path {
    const struct arguments *arguments;
    struct place place;   /* as far as it has been followed; the object is 0 before the start */
    int taken;            /* words */
    struct array *passed; /* as for path_walk */
};

/* Ends the process as wrong usage unless there is a NAME or --offset. */
void path_require_start(const struct arguments *arguments);
/* Whether the path starts at an offset rather than a name. */
bool path_starts_at_offset(eh_txn *txn, const struct arguments *arguments);

/* These return false at a word that leads nowhere, and path_explain then says what was there. */
bool path_begin(struct path *path, eh_txn *txn, const struct arguments *arguments);
bool path_advance(struct path *path, int count);
void path_explain(const struct path *path);
/* The same, and ends the process. */
_Noreturn void path_refuse(const struct path *path);

/* Follows the first `count` words. A wrong one ends the process. `passed`, unless it is NULL, gets
 * each eh_ref that a step leaves. */
struct place path_walk(eh_txn *txn, const struct arguments *arguments, int count,
                       struct array *passed);
/* Just the object that they lead to. */
eh_ref path_follow(eh_txn *txn, const struct arguments *arguments, int count);
/* The same for a change. From an offset, it first finds out what the object is a part of. */
struct path path_follow_to_change(eh_txn *txn, const struct arguments *arguments, int count);

/* Writes the start and the first `count` words as they would be typed. */
void path_write(FILE *out, const struct arguments *arguments, int count);

/* Whether the text is an offset, with or without its @. */
bool offset_parse(const char *text, uint64_t *offset);
/* 0 unless an object starts there. */
eh_ref offset_find(eh_txn *txn, uint64_t offset);
/* The same, but that ends the process. */
eh_ref offset_verify(eh_txn *txn, uint64_t offset);
