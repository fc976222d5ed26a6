#include "graph.h"

#include "must.h"

enum {
    MOST_ITEMS = 1000 /* the files give the counts of words, links and senses three digits */
};

eh_ref graph_words(eh_txn *txn, const synset *source)
{
    eh_ref items[MOST_ITEMS];
    for (size_t i = 0; i < source->word_count; i++)
        items[i] = eh_str(txn, source->words[i]);
    return must_have(eh_list(txn, items, source->word_count));
}

void graph_link(eh_txn *txn, eh_ref links, const synset *source, const eh_ref *nodes)
{
    for (size_t i = 0; i < source->link_count; i++)
        must(eh_put_at(txn, links, (int64_t)i, nodes[source->links[i].target]));
}

/* The links start as None, since their targets may not exist yet. Making the list now puts it
 * beside its synset in the heap. */
static eh_ref new_synset(eh_txn *txn, eh_ref type, const synset *source)
{
    eh_ref items[MOST_ITEMS];
    eh_ref node = eh_new(txn, type);
    must(eh_attr_put(txn, node, "id", eh_str(txn, source->id)));
    must(eh_attr_put(txn, node, "words", graph_words(txn, source)));
    must(eh_attr_put(txn, node, "gloss", eh_str(txn, source->gloss)));
    must(eh_attr_put(txn, node, "lex", eh_int(txn, source->lex)));
    must(eh_attr_put(txn, node, "visits", eh_int(txn, 0)));
    for (size_t i = 0; i < source->link_count; i++)
        items[i] = EH_NONE;
    must(eh_attr_put(txn, node, "links", eh_list(txn, items, source->link_count)));
    for (size_t i = 0; i < source->link_count; i++)
        items[i] = eh_str(txn, source->links[i].relation);
    must(eh_attr_put(txn, node, "relations", eh_tuple(txn, items, source->link_count)));
    return node;
}

static eh_ref new_word_index(eh_txn *txn, const database *wordnet, const eh_ref *nodes)
{
    eh_ref words = must_have(eh_dict(txn, NULL, 0));
    for (size_t i = 0; i < wordnet->lemma_count; i++) {
        const lemma *source = &wordnet->lemmas[i];
        eh_ref items[MOST_ITEMS];
        for (size_t j = 0; j < source->sense_count; j++)
            items[j] = nodes[source->senses[j]];
        eh_ref senses = eh_get_str(txn, words, source->word);
        if (senses)
            must(eh_splice(txn, senses, (size_t)must_length(txn, senses), 0, items,
                           source->sense_count));
        else
            must(eh_put_str(txn, words, source->word, eh_list(txn, items, source->sense_count)));
    }
    return words;
}

void graph_put(eh_txn *txn, const database *wordnet)
{
    static const char *const keys[] = {"id",     "words", "gloss",     "lex",
                                       "visits", "links", "relations", NULL};
    eh_ref type = must_have(eh_type_define(txn, &(eh_type_spec){.name = "Synset", .keys = keys}));

    eh_ref *nodes = must_allocate(wordnet->synset_count, sizeof *nodes);
    for (size_t i = 0; i < wordnet->synset_count; i++)
        nodes[i] = new_synset(txn, type, &wordnet->synsets[i]);
    for (size_t i = 0; i < wordnet->synset_count; i++)
        graph_link(txn, eh_attr_get(txn, nodes[i], "links"), &wordnet->synsets[i], nodes);

    eh_ref root = eh_dict(txn, NULL, 0);
    must(eh_put_str(txn, root, "credit", eh_str(txn, WORDNET_CREDIT)));
    must(eh_put_str(txn, root, "visits", eh_int(txn, 0)));
    must(eh_put_str(txn, root, "synsets", eh_list(txn, nodes, wordnet->synset_count)));
    must(eh_put_str(txn, root, "words", new_word_index(txn, wordnet, nodes)));
    must(eh_name_put(txn, GRAPH_NAME, root));
    free(nodes);
}

void graph_visit(eh_txn *txn, uint64_t number)
{
    eh_ref root = eh_name_get(txn, GRAPH_NAME);
    eh_ref synsets = eh_get_str(txn, root, "synsets");
    eh_ref node = eh_at(txn, synsets, (int64_t)(number % (uint64_t)must_length(txn, synsets)));
    int64_t visits = must_int(txn, eh_attr_get(txn, node, "visits"));
    int64_t total = must_int(txn, eh_get_str(txn, root, "visits"));
    must(eh_attr_put(txn, node, "visits", eh_int(txn, visits + 1)));
    must(eh_put_str(txn, root, "visits", eh_int(txn, total + 1)));
}
