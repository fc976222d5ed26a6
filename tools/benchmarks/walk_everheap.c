/* WordNet in Everheap, in two ways: as the demo's instances, whose attributes are found by name,
 * and as a C extension type that has `lex` in its opaque data and the links as its items. */
#include "graph.h"
#include "harness.h"
#include "walk.h"

static eh_store *instances, *extensions;

static size_t build_with(void (*put)(eh_txn *txn, const database *wordnet), const char *path,
                         const database *wordnet, eh_store **store)
{
    eh_txn *txn;
    eh_stats stats;
    must(eh_open(path, EH_CREATE, store));
    must(eh_write(*store, &txn));
    put(txn, wordnet);
    must(eh_commit(txn));
    must(eh_close(*store));

    must(eh_open(path, EH_OPEN_READ_ONLY, store));
    must(eh_read(*store, &txn));
    must(eh_stat(txn, &stats));
    eh_abort(txn);
    return stats.heap_bytes;
}

static eh_txn *begin_walk(eh_store *store, frontier *found)
{
    eh_txn *txn;
    must(eh_read(store, &txn));
    eh_ref synsets = eh_get_str(txn, eh_name_get(txn, GRAPH_NAME), "synsets");
    frontier_add(found, must_have(eh_at(txn, synsets, 0)));
    return txn;
}

static inline void add_items(eh_txn *txn, eh_ref sequence, frontier *found)
{
    enum { BATCH = 32 };
    eh_ref items[BATCH];
    for (size_t start = 0, count = BATCH; count == BATCH; start += count) {
        must(eh_items(txn, sequence, start, items, BATCH, &count));
        for (size_t i = 0; i < count; i++)
            frontier_add(found, items[i]);
    }
}

static size_t build_instances(const database *wordnet)
{
    return build_with(graph_put, "instances.heap", wordnet, &instances);
}

static uint64_t walk_instances(frontier found)
{
    eh_txn *txn = begin_walk(instances, &found);
    uint64_t digest = 0;
    for (size_t at = 0; at < found.count; at++) {
        digest = digest_add(digest, must_int(txn, eh_attr_get(txn, found.queue[at], "lex")));
        add_items(txn, eh_attr_get(txn, found.queue[at], "links"), &found);
    }
    eh_abort(txn);
    return digest;
}

static void put_extensions(eh_txn *txn, const database *wordnet)
{
    eh_ref type = eh_type_define(txn, &(eh_type_spec){
                                          .name = "Synset",
                                          .slots = (const char *const[]){"words", "gloss", NULL},
                                          .data_size = sizeof(int),
                                          .flags = EH_TYPE_NO_DICT | EH_TYPE_REF_ITEMS,
                                      });
    eh_ref *nodes = must_allocate(wordnet->synset_count, sizeof *nodes);
    for (size_t i = 0; i < wordnet->synset_count; i++) {
        const synset *source = &wordnet->synsets[i];
        nodes[i] = eh_new_var(txn, type, source->link_count);
        must(eh_data_write(txn, nodes[i], 0, &source->lex, sizeof source->lex));
        must(eh_attr_put(txn, nodes[i], "words", graph_words(txn, source)));
        must(eh_attr_put(txn, nodes[i], "gloss", eh_str(txn, source->gloss)));
    }
    for (size_t i = 0; i < wordnet->synset_count; i++)
        graph_link(txn, nodes[i], &wordnet->synsets[i], nodes);
    eh_ref synsets = eh_list(txn, nodes, wordnet->synset_count);
    must(eh_name_put(txn, GRAPH_NAME, EH_DICT(txn, eh_str(txn, "synsets"), synsets)));
    free(nodes);
}

static size_t build_extensions(const database *wordnet)
{
    return build_with(put_extensions, "extensions.heap", wordnet, &extensions);
}

static uint64_t walk_extensions(frontier found)
{
    eh_txn *txn = begin_walk(extensions, &found);
    uint64_t digest = 0;
    for (size_t at = 0; at < found.count; at++) {
        int lex;
        must(eh_data_read(txn, found.queue[at], 0, &lex, sizeof lex));
        digest = digest_add(digest, lex);
        add_items(txn, found.queue[at], &found);
    }
    eh_abort(txn);
    return digest;
}

const walker instance_walker = {EVERHEAP, build_instances, walk_instances};
const walker extension_walker = {"Everheap extension type", build_extensions, walk_extensions};
