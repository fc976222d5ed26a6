/* Objects in a few words, for people. Colour is used only on a terminal, and not with NO_COLOR. */
#pragma once

#include <stdio.h>

#include "tools/cli/conventions/children.h"

enum colour { PLAIN = 0, BOLD = 1, FAINT = 2, RED = 31, GREEN = 32, YELLOW = 33, CYAN = 36 };

void paint(FILE *out, enum colour colour);
void paint_heading(const char *heading);

/* Bytes of text that fit in a message or a label. */
enum { BRIEFLY = 60 };

/* A value's line, with each text cut to about `most` bytes; for any other object, `list @20480`. */
void summary_write(FILE *out, eh_txn *txn, eh_ref object, size_t most);
/* The same, and then a container's size: `list @20480, 3 items`. */
void summary_write_sized(FILE *out, eh_txn *txn, eh_ref object, size_t most);
/* As it is stored, and then what that spells: `tuple @20480 = Decimal('19.99')`. */
void summary_write_stored(FILE *out, eh_txn *txn, eh_ref object, size_t most);
/* Those that its summary does not show. */
struct children summary_children(eh_txn *txn, eh_ref object);
/* How a child hangs from its parent: `[3]`, `"key"`, `.attribute`, `(member)`. */
void summary_write_link(FILE *out, eh_txn *txn, const struct child *child, size_t most);
/* For step `index` of a path of `count`: how many to leave out from there. It says so if any. */
size_t summary_skip_steps(FILE *out, size_t index, size_t count);
/* An instance's opaque bytes, in hexadecimal. */
void summary_write_opaque(FILE *out, eh_txn *txn, eh_ref instance, size_t most);
