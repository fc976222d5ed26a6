/* A graph as text or for Graphviz. An object is opened once, however many starts reach it. */
#pragma once

#include "tools/cli/basics/array.h"
#include "tools/cli/basics/hash_table.h"

struct dump {
    eh_txn *txn;
    FILE *out;      /* for text */
    uint64_t depth; /* UINT64_MAX if there is no limit */
    uint64_t limit;
    bool opens_copies;   /* in text, below a start: their recipes say little of the data */
    uint64_t most_lines; /* of text, after which it stops; or 0 */
    uint64_t lines;
    uint64_t arrays; /* a hash of which were met, since their lines do not tell them apart */
    bool is_cut_by_depth;
    bool is_cut_by_limit;
    bool words;
    uint64_t starts; /* dumped so far */
    uint64_t nodes;
    struct object_set shown;
    struct object_set open; /* on the path from the start */
    struct array pending;
};

/* Each dumps what `start` reaches and no earlier start did. `title` is already escaped. */
void dump_text(struct dump *dump, const char *title, eh_ref start);
void dump_dot(struct dump *dump, const char *title, eh_ref start);

void dump_free(struct dump *dump);

void dump_dot_begin(void);
void dump_dot_end(const struct dump *dump);
