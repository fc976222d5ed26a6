/* WordNet as a C programmer would hold it in one process. */
#include "harness.h"
#include "walk.h"

typedef struct node {
    int lex;
    uint32_t link_count;
    struct node **links;
    char **words;
    char *gloss;
} node;

static node **nodes;
static char *lowest;

static char *copy_text(const char *text)
{
    size_t size = strlen(text) + 1;
    return memcpy(must_allocate(size, 1), text, size);
}

static size_t build(const database *wordnet)
{
    nodes = must_allocate(wordnet->synset_count, sizeof(node *));
    uintptr_t highest = 0;
    for (size_t i = 0; i < wordnet->synset_count; i++) {
        const synset *source = &wordnet->synsets[i];
        node *made = nodes[i] = must_allocate(1, sizeof *made);
        made->lex = source->lex;
        made->link_count = (uint32_t)source->link_count;
        made->links = must_allocate(source->link_count, sizeof(node *));
        made->words = must_allocate(source->word_count + 1, sizeof *made->words);
        for (size_t j = 0; j < source->word_count; j++)
            made->words[j] = copy_text(source->words[j]);
        made->gloss = copy_text(source->gloss);
        if (!lowest || (uintptr_t)made < (uintptr_t)lowest)
            lowest = (char *)made;
        if ((uintptr_t)made > highest)
            highest = (uintptr_t)made;
    }
    for (size_t i = 0; i < wordnet->synset_count; i++)
        for (size_t j = 0; j < nodes[i]->link_count; j++)
            nodes[i]->links[j] = nodes[wordnet->synsets[i].links[j].target];
    return highest - (uintptr_t)lowest;
}

static uint64_t walk(frontier found)
{
    char *base = lowest;
    uint64_t digest = 0;
    frontier_add(&found, (uint64_t)((char *)nodes[0] - base));
    for (size_t at = 0; at < found.count; at++) {
        const node *current = (node *)(base + found.queue[at]);
        digest = digest_add(digest, current->lex);
        for (size_t i = 0; i < current->link_count; i++)
            frontier_add(&found, (uint64_t)((char *)current->links[i] - base));
    }
    return digest;
}

const walker malloc_walker = {"malloc'd structs", build, walk};
