/*
 * The rows on large graphs of COUNT containers, lists and dicts by turns. They form rings, and each
 * refers to the next in its ring and to a random member of it. One list, under a name, holds a
 * member of each ring. rings.py builds the same graph in CPython.
 *
 * Each step has a process of its own, as a collection between two runs of a program would.
 */
#include "harness.h"

#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <unistd.h>

#define PATH "rings.heap"
#define ROOT "rings"

enum { RING = 1000, IN_COMMIT = 1000000, ROUNDS = 3, YOUNG_ROUNDS = 51 };

typedef struct graph {
    const char *label; /* begins the name of each figure */
    size_t count;
    size_t ring_size;
} graph;

static graph rings_of(const char *label, size_t count)
{
    return (graph){label, (count + RING - 1) / RING * RING, RING};
}

static const char *about(const graph *shape, const char *subject)
{
    static char name[80];
    snprintf(name, sizeof name, "%s %s", shape->label, subject);
    return name;
}

static void sample_each(const graph *shape, const char *subject, double total)
{
    sample(about(shape, subject), EVERHEAP, total / (double)shape->count);
}

/* ---- Watching private memory ---- */

/* The kernel keeps no peak of private memory alone, so a thread looks every two milliseconds. */
typedef struct watch {
    pthread_t thread;
    atomic_bool stop;
    int64_t start;
    int64_t peak;
} watch;

static void *watch_memory(void *context)
{
    watch *self = context;
    do {
        usleep(2000);
        int64_t bytes = private_bytes();
        self->peak = bytes > self->peak ? bytes : self->peak;
    } while (!atomic_load(&self->stop));
    return NULL;
}

static void watch_begin(watch *self)
{
    *self = (watch){.start = private_bytes()};
    if (pthread_create(&self->thread, NULL, watch_memory, self) != 0)
        errx(1, "cannot start a thread");
}

static double watch_end(watch *self)
{
    atomic_store(&self->stop, true);
    pthread_join(self->thread, NULL);
    return (double)(self->peak - self->start);
}

/* ---- The graph ---- */

/* Unsynced, as CPython's collector flushes nothing either. */
static eh_store *open_store(const char *path)
{
    eh_store *store;
    must(eh_open(path, EH_CREATE | EH_NO_SYNC | EH_NO_AUTO_COLLECT, &store));
    return store;
}

static eh_ref new_ring(eh_txn *txn, size_t first, size_t size)
{
    eh_ref next = eh_str(txn, "next"), other = eh_str(txn, "other");
    eh_ref *nodes = must_allocate(size, sizeof *nodes);
    for (size_t i = 0; i < size; i++)
        nodes[i] =
            i % 2 ? EH_DICT(txn, next, EH_NONE, other, EH_NONE) : EH_LIST(txn, EH_NONE, EH_NONE);
    for (size_t i = 0; i < size; i++) {
        eh_ref following = nodes[(i + 1) % size], chosen = nodes[scramble(first + i) % size];
        must(i % 2 ? eh_put(txn, nodes[i], next, following)
                   : eh_put_at(txn, nodes[i], 0, following));
        must(i % 2 ? eh_put(txn, nodes[i], other, chosen) : eh_put_at(txn, nodes[i], 1, chosen));
    }
    eh_ref head = nodes[0];
    free(nodes);
    return head;
}

static void build(void *context)
{
    const graph *shape = context;
    watch memory;
    watch_begin(&memory);
    double start = now();
    eh_store *store = open_store(PATH);
    eh_txn *txn;
    eh_stats stats;
    must(eh_write(store, &txn));
    must(eh_name_put(txn, ROOT, eh_list(txn, NULL, 0)));
    for (size_t done = 0; done < shape->count; done += shape->ring_size) {
        if (done > 0 && done % IN_COMMIT == 0) {
            must(eh_commit(txn));
            must(eh_write(store, &txn));
        }
        must(eh_append(txn, eh_name_get(txn, ROOT), new_ring(txn, done, shape->ring_size)));
    }
    must(eh_commit(txn));
    must(eh_checkpoint(store));
    sample_each(shape, "build", now() - start);
    sample(about(shape, "build memory"), EVERHEAP, watch_end(&memory));
    must(eh_read(store, &txn));
    must(eh_stat(txn, &stats));
    sample_each(shape, "live bytes", (double)stats.live_bytes);
    must(eh_close(store));
}

/* Goes round every ring, and counts the members whose second reference is to a list. */
static void traverse(void *context)
{
    const graph *shape = context;
    eh_store *store = open_store(PATH);
    eh_txn *txn;
    uint64_t lists = 0;
    double start = now();
    must(eh_read(store, &txn));
    eh_ref heads = eh_name_get(txn, ROOT);
    for (int64_t ring = 0, count = must_length(txn, heads); ring < count; ring++) {
        eh_ref head = must_have(eh_at(txn, heads, ring)), list = head;
        do {
            eh_ref dict = eh_at(txn, list, 0);
            lists += eh_kind_of(txn, eh_at(txn, list, 1)) == EH_KIND_LIST;
            lists += eh_kind_of(txn, eh_get_str(txn, dict, "other")) == EH_KIND_LIST;
            list = must_have(eh_get_str(txn, dict, "next"));
        } while (list != head);
    }
    sample_each(shape, "traverse", now() - start);
    answer(about(shape, "references to lists"), EVERHEAP, lists);
    must(eh_close(store));

    uint64_t expected = 0;
    for (size_t i = 0; i < shape->count; i++)
        expected += scramble(i) % shape->ring_size % 2 == 0;
    answer(about(shape, "references to lists"), EXPECTED, expected);
}

/* ---- Collecting ---- */

/* Returns the time of the whole transaction. */
static double collect(eh_store *store, int generation, const char *question, uint64_t garbage)
{
    eh_txn *txn;
    eh_collection result;
    double start = now();
    must(eh_write(store, &txn));
    must(eh_collect(txn, generation, 0, NULL, &result));
    must(eh_commit(txn));
    double seconds = now() - start;
    answer(question, EVERHEAP, result.collected);
    answer(question, EXPECTED, garbage);
    return seconds;
}

static void collect_all(const graph *shape, eh_store *store, const char *state, uint64_t garbage)
{
    char scratch[32];
    snprintf(scratch, sizeof scratch, "%s scratch", state);
    watch memory;
    watch_begin(&memory);
    double seconds = collect(store, EH_GENERATION_ALL, about(shape, state), garbage);
    sample_each(shape, scratch, watch_end(&memory));
    sample(about(shape, state), EVERHEAP, seconds);
    snprintf(scratch, sizeof scratch, "%s each", state);
    sample_each(shape, scratch, seconds);
    must(eh_close(store));
}

static void collect_live(void *shape)
{
    collect_all(shape, open_store(PATH), "live", 0);
}

static void collect_dead(void *context)
{
    const graph *shape = context;
    eh_store *store = open_store(PATH);
    eh_txn *txn;
    must(eh_write(store, &txn));
    must(eh_name_remove(txn, ROOT));
    must(eh_commit(txn));
    collect_all(shape, store, "dead", shape->count);
}

static void live_and_die(graph shape)
{
    join(spawn(build, &shape));
    join(spawn(traverse, &shape));
    join(spawn(collect_live, &shape));
    join(spawn(collect_dead, &shape));
    remove_tree(PATH);
}

static void run_collect(size_t count)
{
    live_and_die(rings_of("rings", count));
    live_and_die(rings_of("tenth", count / 10 + (count < 10)));
}

/* One ring of everything, so that every second reference misses the cache. */
static void run_tangle(size_t count)
{
    count = rings_of("", count).count;
    live_and_die((graph){"tangle", count, count});
}

static void run_young(size_t count)
{
    graph old = rings_of("old", count);
    join(spawn(build, &old));
    join(spawn(collect_live, &old));
    eh_store *stores[] = {open_store(PATH), open_store("empty.heap")};
    const char *figures[] = {"young beside old", "young alone"};
    for (int round = 0; round < 2 * YOUNG_ROUNDS; round++) {
        eh_txn *txn;
        must(eh_write(stores[round % 2], &txn));
        new_ring(txn, 0, RING);
        must(eh_commit(txn));
        sample(figures[round % 2], EVERHEAP, collect(stores[round % 2], 0, "young garbage", RING));
    }
    must(eh_close(stores[0]));
    must(eh_close(stores[1]));
}

/* ---- Growing ---- */

static void read_last_ring(eh_txn *txn)
{
    must_have(eh_at(txn, eh_at(txn, eh_name_get(txn, ROOT), -1), 0));
}

static void grow(graph shape)
{
    join(spawn(build, &shape));
    sample_opening(about(&shape, "open"), PATH, read_last_ring);
    join(spawn(traverse, &shape));
    join(spawn(collect_live, &shape));
    remove_tree(PATH);
}

static void run_scale(size_t count)
{
    for (int round = 0; round < ROUNDS; round++) {
        grow(rings_of("base", count));
        grow(rings_of("tenfold", 10 * count));
    }
}

static void run_huge(size_t count)
{
    for (int round = 0; round < ROUNDS; round++)
        grow(rings_of("base", count));
    grow(rings_of("hundredfold", 100 * count));
}

int main(int argc, char **argv)
{
    static const row rows[] = {{"collect", run_collect},
                               {"tangle", run_tangle},
                               {"young", run_young},
                               {"scale", run_scale},
                               {"huge", run_huge}};
    return run_row(argc, argv, rows, LENGTH(rows));
}
