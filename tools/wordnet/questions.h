/* Questions about the stored graph. Each writes its answer to `out` as a line, or exits with a
 * message if it has none. */
#pragma once

#include <everheap.h>
#include <stdio.h>

/* From the commonest meaning of `word` up through ever more general ones. */
void answer_chain(eh_txn *txn, const char *word, FILE *out);

/* A shortest path, over links of any kind, between the commonest meanings of two words. */
void answer_path(eh_txn *txn, const char *from, const char *to, FILE *out);

/* Counts synsets, links and visits, and checks the visits against their stored total. */
void answer_census(eh_txn *txn, FILE *out);
