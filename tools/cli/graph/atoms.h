/* Atoms as text, for people. Each is cut to about `most` bytes, and then says how long it was. */
#pragma once

#include <stdio.h>

#include "tools/cli/graph/objects.h"

void atom_write(FILE *out, eh_txn *txn, eh_ref atom, size_t most);
/* Escaped, but without quotes. */
void text_write(FILE *out, struct text text, size_t most);
/* Says `size` if only `shown` bytes of it were. */
void cut_write(FILE *out, size_t shown, size_t size);
