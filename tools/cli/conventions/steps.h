/* One word of a path: a key, a member, an index, a field or an attribute. */
#pragma once

#include <stdio.h>

#include "tools/cli/conventions/children.h"

/* What `word` names in `parent`. The child's object is 0 if there is nothing. An index that was
 * negative is counted from the start. */
struct child step_find(const struct form *parent, const char *word);
/* Failing that, a part of how the parent is spelled, such as `items` of a Counter or `1` of a date:
 * wherever that could not be mistaken for anything else, it still is a step. */
struct child step_find_stored(const struct form *parent, const char *word);

/* The word for a child, not escaped. False, and nothing is written, if no step leads to it. */
bool step_write(FILE *out, const struct form *parent, const struct child *child);
/* The same as a word for a shell. */
bool step_write_quoted(FILE *out, const struct form *parent, const struct child *child);
