/* What key a word stands for when it names none yet. A dict that has only str keys gets another. In
 * any other, a wrong guess would put a key beside the one that was meant, so doubt is a refusal. */
#pragma once

#include "tools/cli/conventions/form.h"

/* A key of the kind that the container has. If that
 * cannot be told or cannot be made, it is 0, and `*doubt` completes "the word ...". */
eh_ref key_make(const struct form *container, const char *word, const char **doubt);

/* Whether it has a key that JSON has only a string for, such as a date or a Decimal. */
bool key_has_values(const struct form *container);
