/*
 * WordNet as a graph of objects. Under the name "wordnet" stands a dict:
 *
 *     credit   str
 *     visits   int, always the sum of the synsets' visits
 *     synsets  list of Synset
 *     words    dict from a word in lower case to its list of Synset: nouns first, commonest first
 *
 * and each Synset is an instance with these attributes:
 *
 *     id         str, such as "02084071-n"
 *     words      list of str
 *     gloss      str
 *     lex        int
 *     visits     int
 *     links      list of Synset
 *     relations  tuple of str: what each link means
 */
#pragma once

#include "database.h"

#include <everheap.h>

#define GRAPH_NAME "wordnet"

/* All of these exit with a message on failure. */

void graph_put(eh_txn *txn, const database *wordnet);
/* A new list of a synset's words. */
eh_ref graph_words(eh_txn *txn, const synset *source);
/* Fills a sequence with a synset's links, given the object of every synset. */
void graph_link(eh_txn *txn, eh_ref links, const synset *source, const eh_ref *nodes);
/* Adds one to the visits of synset `number`, wrapping round, and to the total. */
void graph_visit(eh_txn *txn, uint64_t number);
