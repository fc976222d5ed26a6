/* The walk of WordNet, COUNT times for each contender, in turns. */
#include "walk.h"

#include "harness.h"

static void run_walk(size_t rounds)
{
    const walker *walkers[] = {
        &malloc_walker,
        &instance_walker,
        &extension_walker,
#ifdef HAVE_BOOST
        &boost_walker,
#endif
    };
    database wordnet = database_read(WORDNET_DIRECTORY);
    size_t words[LENGTH(walkers)];
    for (size_t i = 0; i < LENGTH(walkers); i++)
        words[i] = walkers[i]->build(&wordnet) / 16 / 64 + 1;

    for (size_t round = 0; round < rounds; round++) {
        for (size_t i = 0; i < LENGTH(walkers); i++) {
            frontier found = {must_allocate(words[i], sizeof *found.seen),
                              must_allocate(wordnet.synset_count, sizeof *found.queue), 0};
            /* The first walk takes the page faults, and displaces the last contender's graph. */
            walkers[i]->walk(found);
            memset(found.seen, 0, words[i] * sizeof *found.seen);
            double start = now();
            uint64_t digest = walkers[i]->walk(found);
            sample("walk", walkers[i]->name, now() - start);
            answer("digest", walkers[i]->name, digest);
            free(found.seen);
            free(found.queue);
        }
    }
    database_free(&wordnet);
}

int main(int argc, char **argv)
{
    return run_row(argc, argv, &(row){"walk", run_walk}, 1);
}
