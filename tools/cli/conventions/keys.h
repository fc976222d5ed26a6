/* Keys and members as words. Every key has a word, and that word finds it again. */
#pragma once

#include <stdio.h>

#include "tools/cli/conventions/children.h"

/* The entry of a dict or a set that `word` names: as a str, as a literal, as bytes, or as the tools
 * show its key, in that order. So a dict from JSON is never misread. The child's object is 0 if
 * there is none. Ends the process if the word names several. */
struct child key_find(const struct form *container, const char *word);
/* The entry for exactly that key. Its label is set even if there is none. */
struct child key_entry(const struct form *container, eh_ref key);

/* The key that a word which names none stands for: one of the kind that the container has. If that
 * cannot be told or cannot be made, it is 0, and `*doubt` completes "the word ...". */
eh_ref key_make(const struct form *container, const char *word, const char **doubt);

/* Whether it has a key that JSON has only a string for, such as a date or a Decimal. */
bool key_has_values(const struct form *container);

/* The word for a key of `container`. Nothing is escaped, for a shell or for a terminal. */
void key_write_word(FILE *out, const struct form *container, eh_ref key);
