/* Objects in a few words, for people. Colour is used only on a terminal, and not with NO_COLOR. */
#pragma once

#include <stdio.h>

#include "tools/cli/graph/objects.h"

enum colour { PLAIN = 0, BOLD = 1, FAINT = 2, GREEN = 32, YELLOW = 33, CYAN = 36 };

void paint(FILE *out, enum colour colour);
void paint_heading(const char *heading);

/* Bytes of text that fit in a message or a label. */
enum { BRIEFLY = 60 };

/* An atom's value, cut to about `most` bytes; for any other object, `list @20480`. */
void summary_write(FILE *out, eh_txn *txn, eh_ref object, size_t most);
/* The same, and then a container's size: `list @20480, 3 items`. */
void summary_write_sized(FILE *out, eh_txn *txn, eh_ref object, size_t most);
/* How a child hangs from its parent: `[3]`, `"key"`, `.attribute`, `(member)`. */
void summary_write_link(FILE *out, eh_txn *txn, const struct child *child, size_t most);
/* An instance's opaque bytes, in hexadecimal. */
void summary_write_opaque(FILE *out, eh_txn *txn, eh_ref instance, size_t most);
