#include "database.h"

#include <err.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static const char *const part_names[PARTS_OF_SPEECH] = {"noun", "verb", "adj", "adv"};
static const char part_letters[] = "nvar";

static const char *const relations[][2] = {
    {"@", "hypernym"},
    {"~", "hyponym"},
    {"+", "related form"},
    {"&", "similar to"},
    {"!", "antonym"},
    {"@i", "instance hypernym"},
    {"~i", "instance hyponym"},
    {"#m", "member of"},
    {"#s", "substance of"},
    {"#p", "part of"},
    {"%m", "has member"},
    {"%s", "has substance"},
    {"%p", "has part"},
    {"=", "attribute"},
    {";c", "topic"},
    {"-c", "topic of"},
    {";r", "region"},
    {"-r", "region of"},
    {";u", "usage"},
    {"-u", "usage of"},
    {"*", "entails"},
    {">", "causes"},
    {"^", "see also"},
    {"$", "verb group"},
    {"<", "participle of"},
    {"\\", "pertains to"},
};

typedef struct parser {
    char path[PATH_MAX];
    size_t line_number;
    char *lines;  /* the rest of the file */
    char *fields; /* the rest of the line */
} parser;

static _Noreturn void malformed(const parser *input, const char *expected)
{
    errx(1, "%s, line %zu: expected %s", input->path, input->line_number, expected);
}

static void *resize(void *array, size_t count, size_t size)
{
    array = reallocarray(array, count ? count : 1, size);
    if (!array)
        err(1, "cannot hold WordNet");
    return array;
}

/* Returns the file's text, which the parser then cuts up in place. */
static char *open_file(parser *input, const char *directory, const char *kind, size_t part)
{
    snprintf(input->path, sizeof input->path, "%s/%s.%s", directory, kind, part_names[part]);
    FILE *file = fopen(input->path, "r");
    if (!file)
        err(1, "cannot read WordNet (Debian's wordnet-base): %s", input->path);
    char *text = NULL;
    size_t capacity = 0;
    if (getdelim(&text, &capacity, '\0', file) < 0)
        errx(1, "%s is empty or unreadable", input->path);
    fclose(file);
    input->line_number = 0;
    return input->lines = text;
}

/* The licence at the head of each file is indented, and no entry is. */
static int next_entry(parser *input)
{
    do {
        input->fields = strsep(&input->lines, "\n");
        input->line_number++;
    } while (input->fields && (*input->fields == ' ' || *input->fields == '\0'));
    return input->fields != NULL;
}

static char *field(parser *input)
{
    char *text = strsep(&input->fields, " ");
    if (!text || !*text)
        malformed(input, "another field");
    return text;
}

static size_t number(parser *input, int base, size_t limit)
{
    char *end;
    size_t value = strtoul(field(input), &end, base);
    if (*end || value > limit)
        malformed(input, "a number in range");
    return value;
}

static size_t offset_field(parser *input)
{
    return number(input, 10, 99999999);
}

static size_t key_of(size_t part, size_t offset)
{
    return part << 28 | offset;
}

static char *with_spaces(char *word)
{
    for (char *at = word; (at = strchr(at, '_'));)
        *at = ' ';
    return word;
}

static const char *relation_field(parser *input)
{
    const char *symbol = field(input);
    for (size_t i = 0; i < sizeof relations / sizeof *relations; i++)
        if (strcmp(relations[i][0], symbol) == 0)
            return relations[i][1];
    malformed(input, "a pointer symbol");
}

/* The target is left as a key, since that synset may not have been read yet. */
static synset_link parse_link(parser *input)
{
    const char *relation = relation_field(input);
    size_t offset = offset_field(input);
    const char *letter = strchr(part_letters, *field(input));
    if (!letter)
        malformed(input, "a part of speech");
    field(input); /* which words of the two synsets it joins */
    return (synset_link){relation, key_of((size_t)(letter - part_letters), offset)};
}

static synset parse_synset(parser *input, size_t part)
{
    size_t offset = offset_field(input);
    synset entry = {.key = key_of(part, offset), .lex = (int)number(input, 10, 99)};
    snprintf(entry.id, sizeof entry.id, "%08u-%c", (unsigned)offset, part_letters[part]);
    field(input); /* the part of speech again */

    entry.word_count = number(input, 16, 0xff);
    entry.words = resize(NULL, entry.word_count, sizeof *entry.words);
    for (size_t i = 0; i < entry.word_count; i++) {
        char *word = field(input);
        word[strcspn(word, "(")] = '\0'; /* where an adjective may stand, as in "galore(ip)" */
        entry.words[i] = with_spaces(word);
        field(input); /* which of the word's senses this is */
    }

    entry.link_count = number(input, 10, 999);
    entry.links = resize(NULL, entry.link_count, sizeof *entry.links);
    for (size_t i = 0; i < entry.link_count; i++)
        entry.links[i] = parse_link(input);

    char *gloss = input->fields ? strstr(input->fields, "| ") : NULL;
    if (!gloss)
        malformed(input, "a gloss");
    for (char *end = strchr(gloss, '\0'); end[-1] == ' ' && end > gloss + 2;)
        *--end = '\0';
    entry.gloss = gloss + 2;
    return entry;
}

static int compare_key(const void *key, const void *entry)
{
    size_t left = *(const size_t *)key, right = ((const synset *)entry)->key;
    return (left > right) - (left < right);
}

static size_t index_of(const database *wordnet, size_t key)
{
    const synset *found = NULL;
    if (wordnet->synsets)
        found = bsearch(&key, wordnet->synsets, wordnet->synset_count, sizeof *found, compare_key);
    if (!found)
        errx(1, "WordNet refers to a synset that data.%s lacks", part_names[key >> 28]);
    return (size_t)(found - wordnet->synsets);
}

static lemma parse_lemma(parser *input, const database *wordnet, size_t part)
{
    lemma entry = {.word = with_spaces(field(input))};
    field(input); /* the part of speech */
    entry.sense_count = number(input, 10, 999);
    for (size_t skip = number(input, 10, 99) + 2; skip > 0; skip--)
        field(input); /* pointer symbols and two counts */
    entry.senses = resize(NULL, entry.sense_count, sizeof *entry.senses);
    for (size_t i = 0; i < entry.sense_count; i++)
        entry.senses[i] = index_of(wordnet, key_of(part, offset_field(input)));
    return entry;
}

/* An array that holds `count` entries is full whenever that is a power of two. */
static void *with_room(void *array, size_t count, size_t size)
{
    return count & (count - 1) ? array : resize(array, 2 * count, size);
}

database database_read(const char *directory)
{
    database wordnet = {0};
    parser input;
    for (size_t part = 0; part < PARTS_OF_SPEECH; part++) {
        wordnet.files[part] = open_file(&input, directory, "data", part);
        while (next_entry(&input)) {
            wordnet.synsets = with_room(wordnet.synsets, wordnet.synset_count, sizeof(synset));
            wordnet.synsets[wordnet.synset_count++] = parse_synset(&input, part);
        }
    }
    for (size_t i = 0; i < wordnet.synset_count; i++) {
        synset *entry = &wordnet.synsets[i];
        for (size_t j = 0; j < entry->link_count; j++)
            entry->links[j].target = index_of(&wordnet, entry->links[j].target);
        wordnet.link_count += entry->link_count;
    }
    for (size_t part = 0; part < PARTS_OF_SPEECH; part++) {
        wordnet.files[PARTS_OF_SPEECH + part] = open_file(&input, directory, "index", part);
        while (next_entry(&input)) {
            wordnet.lemmas = with_room(wordnet.lemmas, wordnet.lemma_count, sizeof(lemma));
            wordnet.lemmas[wordnet.lemma_count++] = parse_lemma(&input, &wordnet, part);
        }
    }
    return wordnet;
}

void database_free(database *wordnet)
{
    for (size_t i = 0; i < wordnet->synset_count; i++) {
        free(wordnet->synsets[i].words);
        free(wordnet->synsets[i].links);
    }
    for (size_t i = 0; i < wordnet->lemma_count; i++)
        free(wordnet->lemmas[i].senses);
    for (size_t i = 0; i < 2 * PARTS_OF_SPEECH; i++)
        free(wordnet->files[i]);
    free(wordnet->synsets);
    free(wordnet->lemmas);
}
