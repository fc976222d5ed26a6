/* An object's raw words, as inspect, dump and report show them. */
#ifndef CLI_OUTPUT_RAW_WORDS_H
#define CLI_OUTPUT_RAW_WORDS_H

#include <everheap.h>
#include <stdio.h>

struct words {
    eh_txn *txn;
    eh_ref object; /* 0 if it has no words */
    uint64_t cursor;
    uint64_t allowance;
    bool cut; /* the limit left some out */
    eh_word word;
};

/* Gives the pre-header, the header, and at most `limit` more words. */
struct words words_of(eh_txn *txn, eh_ref object, uint64_t limit);
bool words_next(struct words *words);

/* "pre-header", "header", "body" or "storage". */
const char *word_part(const struct words *words);

/* `item[3]`. Returns its width. */
int show_word_name(FILE *out, const eh_word *word);
/* The decoded tags, and what the word refers to. */
void show_word_meaning(FILE *out, eh_txn *txn, const eh_word *word);

#endif
