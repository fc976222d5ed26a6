/* Values typed in Python's manner, as keys are: 7, None, 2026-01-02, (1, "a"), b"x". A tuple needs
 * no brackets, and a str inside one no quotes. A date, a datetime without a zone and a UUID are
 * made as Python files them. */
#pragma once

#include "tools/cli/graph/objects.h"

/* 0 unless all of `text` is a literal. In a read transaction it is made in private memory. Only
 * `to_store` lets it define a type that it needs. */
eh_ref literal_read(eh_txn *txn, const char *text, bool to_store);
