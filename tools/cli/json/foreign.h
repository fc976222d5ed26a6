/* Tells what a file is that people took for JSON, and what to do with it. This is guesswork from
 * the file's start, so it is asked only once the input has been refused: a guess changes the
 * message, and never the outcome. */
#pragma once

#include "tools/cli/json/input.h"

/* Where the input was meant to go, so that a cure can be pasted as it is. */
struct destination {
    const char *store;
    const char *name;
};

/* If the input is of a known kind, prints that it is not `wanted`, with the kind and the cure.
 * Nothing can be read from the input afterwards. */
bool foreign_explain(struct input *input, const char *wanted,
                     const struct destination *destination);

/* Prints the cure for an export that was given to `import`. */
void foreign_explain_export(const struct input *input, const struct destination *destination);
