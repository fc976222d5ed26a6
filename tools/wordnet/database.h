/* WordNet's database files, as wndb(5WN) describes them, read into ordinary structures. */
#pragma once

#include <stddef.h>

#define WORDNET_DIRECTORY "/usr/share/wordnet"
#define WORDNET_CREDIT "WordNet 3.0 Copyright 2006 by Princeton University. All rights reserved."

enum { PARTS_OF_SPEECH = 4 };

typedef struct synset_link {
    const char *relation; /* "hypernym", "antonym"... */
    size_t target;        /* an index into the synsets */
} synset_link;

/* A set of synonyms: one meaning. */
typedef struct synset {
    size_t key; /* its part of speech and its offset in that file, which rise together */
    char id[16];
    int lex; /* the lexicographer's file, a broad topic */
    const char *gloss;
    const char **words;
    size_t word_count;
    synset_link *links;
    size_t link_count;
} synset;

/* A word in lower case, with its meanings in one part of speech, the commonest first. */
typedef struct lemma {
    const char *word;
    size_t *senses;
    size_t sense_count;
} lemma;

typedef struct database {
    synset *synsets;
    size_t synset_count;
    size_t link_count;
    lemma *lemmas;
    size_t lemma_count;
    char *files[2 * PARTS_OF_SPEECH]; /* the text that all the strings point into */
} database;

/* Exits with a message if a file is missing or malformed. */
database database_read(const char *directory);
void database_free(database *wordnet);
