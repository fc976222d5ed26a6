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

/* Its form, or that of the plain value which is the same key, as a NumPy scalar's number is. */
struct form key_form(eh_txn *txn, eh_ref key);
/* The word as a literal, or 0. Never a str: quotes are part of a word, as they may be of a key. */
eh_ref key_literal(eh_txn *txn, const char *word);
bool key_word_is_offset(const char *word);

/* The word for a key of `container`. Nothing is escaped, for a shell or for a terminal. */
void key_write_word(FILE *out, const struct form *container, eh_ref key);
