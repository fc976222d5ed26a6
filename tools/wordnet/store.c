/* Stores WordNet as linked instances, in one durable transaction. */
#include "graph.h"
#include "must.h"
#include "usage.h"

#include <stdio.h>

int main(int argc, char **argv)
{
    if (argc < 2 || argc > 3 || argv[1][0] == '-') {
        fputs("usage: wordnet-store STORE [WORDNET_DIRECTORY]\n", stderr);
        return 2;
    }
    database wordnet = database_read(argc == 3 ? argv[2] : WORDNET_DIRECTORY);

    double start = now();
    eh_store *store;
    eh_txn *txn;
    must(eh_open(argv[1], EH_CREATE, &store));
    must(eh_write(store, &txn));
    graph_put(txn, &wordnet);
    must(eh_commit(txn));
    must(eh_close(store));

    printf("Stored %zu synsets and %zu links in %.2f s.\n", wordnet.synset_count,
           wordnet.link_count, now() - start);
    database_free(&wordnet);
    return 0;
}
