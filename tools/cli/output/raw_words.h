/* An object's raw words, as inspect, dump and report show them. */
#pragma once

#include <everheap.h>
#include <stdio.h>

struct raw_words {
    eh_txn *txn;
    eh_ref object; /* 0 if it has no words */
    uint64_t cursor;
    uint64_t allowance;
    bool cut; /* the limit left some out */
    eh_word word;
};

/* Gives the pre-header, the header, and at most `limit` more words. */
struct raw_words raw_words_of(eh_txn *txn, eh_ref object, uint64_t limit);
bool raw_words_next(struct raw_words *words);

/* "pre-header", "header", "body" or "storage". */
const char *raw_words_part(const struct raw_words *words);

/* `item[3]`. Returns its width. */
int raw_word_write_name(FILE *out, const eh_word *word);
/* The decoded tags, and what the word refers to. */
void raw_word_write_meaning(FILE *out, eh_txn *txn, const eh_word *word);
