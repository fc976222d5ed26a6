/* The rows on a table of COUNT string keys. Contenders take turns, round by round, so that a slow
 * spell of the machine falls on all of them. Each one's files are named after it. */
#include "keys.h"

#include <inttypes.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdio.h>

enum { ROUNDS = 5, READS_IN_SNAPSHOT = 1000 };

static record *records; /* in the order they are loaded, which is not the keys' */
static record *queries; /* as many again, drawn from them at random */
static size_t record_count;

static record numbered_record(uint64_t number)
{
    record entry = {.value = number};
    snprintf(entry.key, sizeof entry.key, "user:%016" PRIx64, scramble(number));
    return entry;
}

static void make_records(size_t count)
{
    record_count = count;
    records = must_allocate(count, sizeof *records);
    queries = must_allocate(count, sizeof *queries);
    for (size_t i = 0; i < count; i++)
        records[i] = numbered_record(i);
    for (size_t i = 0; i < count; i++)
        queries[i] = records[scramble(count + i) % count];
}

static uint64_t sum_of(const record *entries)
{
    uint64_t sum = 0;
    for (size_t i = 0; i < record_count; i++)
        sum += entries[i].value;
    return sum;
}

/* A change leaves the low half of a value alone, so that a reader's answer can be checked whatever
 * snapshot it saw. */
static record numbered_change(uint64_t number)
{
    record change = queries[number % record_count];
    change.value |= (number % 1000000007 + 1) << 32;
    return change;
}

static void *open_table(const table *kind, bool durable)
{
    return kind->open(kind->name, record_count, durable);
}

static void create_table(const table *kind, const record *entries)
{
    void *handle = open_table(kind, true);
    kind->load(handle, entries, record_count);
    kind->close(handle);
}

static void answer_from_disk(const table *kind, const char *question)
{
    if (!kind->read)
        return;
    void *handle = open_table(kind, true);
    answer(question, kind->name, kind->read(handle, records, record_count));
    kind->close(handle);
}

/* ---- Loading and opening ---- */

static int compare_keys(const void *left, const void *right)
{
    return memcmp(left, right, KEY_SIZE);
}

static void run_load(size_t count)
{
    const table *kinds[] = {&everheap_table, &lmdb_table, &lmdb_writemap_table, &lmdb_append_table};
    make_records(count);
    record *sorted = memcpy(must_allocate(count, sizeof *sorted), records, count * sizeof *sorted);
    qsort(sorted, count, sizeof *sorted, compare_keys);
    answer("loaded sum", EXPECTED, sum_of(records));
    for (int round = 0; round < ROUNDS; round++) {
        for (size_t i = 0; i < LENGTH(kinds); i++) {
            double start = now();
            create_table(kinds[i], kinds[i] == &lmdb_append_table ? sorted : records);
            sample("load", kinds[i]->name, now() - start);
            if (round == 0)
                answer_from_disk(kinds[i], "loaded sum");
            remove_tree(kinds[i]->name);
        }
    }
    free(sorted);
}

static void read_first_key(eh_txn *txn)
{
    must_have(eh_get_str(txn, eh_name_get(txn, TABLE_NAME), numbered_record(0).key));
}

static void create_everheap_table(void *count)
{
    make_records(*(size_t *)count);
    create_table(&everheap_table, records);
}

/* The tables are made elsewhere, so that the processes that open them start with a clean heap. */
static void run_open(size_t count)
{
    join(spawn(create_everheap_table, &(size_t){1}));
    sample_opening("open small", EVERHEAP, read_first_key);
    remove_tree(EVERHEAP);
    join(spawn(create_everheap_table, &count));
    sample_opening("open", EVERHEAP, read_first_key);
}

/* ---- Reading ---- */

static const table *const readable[] = {&everheap_table, &lmdb_table};

/* Looks up every query, beginning at `first` and wrapping round. Returns the time for each. */
static double read_all(const table *kind, void *handle, size_t in_snapshot, size_t first)
{
    uint64_t sum = 0;
    double start = now();
    for (size_t done = 0, at = first; done < record_count;) {
        size_t end = at < first ? first : record_count;
        size_t count = end - at < in_snapshot ? end - at : in_snapshot;
        sum += kind->read(handle, queries + at, count);
        done += count;
        at = at + count == record_count ? 0 : at + count;
    }
    double seconds = now() - start;
    answer("read sum", kind->name, (uint32_t)sum);
    return seconds / (double)record_count;
}

/* What the processes of one round share. */
typedef struct team {
    const table *kind;
    int size;
    atomic_int joined;
    atomic_int ready;
    atomic_bool stop;
    double start[2];
    double end[2];
} team;

static team *prepare_reading(size_t count)
{
    make_records(count);
    answer("read sum", EXPECTED, (uint32_t)sum_of(queries));
    for (size_t i = 0; i < LENGTH(readable); i++)
        create_table(readable[i], records);
    return shared_memory(sizeof(team));
}

static void wait_for_team(team *shared)
{
    atomic_fetch_add(&shared->ready, 1);
    for (double limit = now() + 120; atomic_load(&shared->ready) < shared->size; sched_yield())
        if (now() > limit)
            errx(1, "the other process never became ready");
}

static void write_until_stopped(void *context)
{
    team *shared = context;
    void *handle = open_table(shared->kind, false);
    wait_for_team(shared);
    uint64_t commits = 0;
    double start = now();
    do {
        /* Not the key that the reader is at, which would then be in the cache. */
        record change = numbered_change(scramble(commits++));
        shared->kind->commit(handle, &change);
    } while (!atomic_load(&shared->stop));
    sample("busy writer", shared->kind->name, (now() - start) / (double)commits);
    shared->kind->close(handle);
}

static void run_read(size_t count)
{
    team *shared = prepare_reading(count);
    void *handles[LENGTH(readable)];
    for (size_t i = 0; i < LENGTH(readable); i++) {
        handles[i] = open_table(readable[i], true);
        read_all(readable[i], handles[i], READS_IN_SNAPSHOT, 0); /* maps the pages */
    }
    for (int round = 0; round < ROUNDS; round++) {
        for (size_t i = 0; i < LENGTH(readable); i++) {
            const table *kind = readable[i];
            sample("read", kind->name, read_all(kind, handles[i], READS_IN_SNAPSHOT, 0));
            sample("read singly", kind->name, read_all(kind, handles[i], 1, 0));
        }
    }
    for (int round = 0; round < ROUNDS; round++) {
        for (size_t i = 0; i < LENGTH(readable); i++) {
            const table *kind = readable[i];
            *shared = (team){.kind = kind, .size = 2};
            pid_t writer = spawn(write_until_stopped, shared);
            wait_for_team(shared);
            sample("read busy", kind->name, read_all(kind, handles[i], READS_IN_SNAPSHOT, 0));
            atomic_store(&shared->stop, true);
            join(writer);
        }
    }
    for (size_t i = 0; i < LENGTH(readable); i++)
        readable[i]->close(handles[i]);
}

/* The second reader starts half way, so that neither fetches what the other is about to need. */
static void read_in_team(void *context)
{
    team *shared = context;
    int place = atomic_fetch_add(&shared->joined, 1);
    size_t first = (size_t)place * record_count / 2;
    void *handle = open_table(shared->kind, true);
    read_all(shared->kind, handle, READS_IN_SNAPSHOT, first);
    wait_for_team(shared);
    shared->start[place] = now();
    read_all(shared->kind, handle, READS_IN_SNAPSHOT, first);
    shared->end[place] = now();
    shared->kind->close(handle);
}

static void sample_team(team *shared, const table *kind, int size)
{
    *shared = (team){.kind = kind, .size = size};
    pid_t readers[2];
    for (int i = 0; i < size; i++)
        readers[i] = spawn(read_in_team, shared);
    for (int i = 0; i < size; i++)
        join(readers[i]);
    int first = shared->start[size - 1] < shared->start[0];
    int last = shared->end[size - 1] > shared->end[0];
    sample(size == 1 ? "one reader" : "two readers", kind->name,
           (shared->end[last] - shared->start[first]) / (double)record_count / size);
}

static void run_readers(size_t count)
{
    team *shared = prepare_reading(count);
    for (int round = 0; round < ROUNDS; round++) {
        for (size_t i = 0; i < LENGTH(readable); i++) {
            sample_team(shared, readable[i], 1);
            sample_team(shared, readable[i], 2);
        }
    }
}

/* ---- Committing ---- */

static int compare_times(const void *left, const void *right)
{
    double first = *(const double *)left, second = *(const double *)right;
    return (first > second) - (first < second);
}

static void sample_tail(const char *figure, const table *kind, double *times, size_t count)
{
    char name[64];
    qsort(times, count, sizeof *times, compare_times);
    snprintf(name, sizeof name, "%s 99.9%%", figure);
    sample(name, kind->name, times[(count * 999 + 999) / 1000 - 1]);
    snprintf(name, sizeof name, "%s worst", figure);
    sample(name, kind->name, times[count - 1]);
}

/* Returns the mean time of a commit. Unsynced ones pay for being made durable at the end. */
static double commit_round(const table *kind, void *handle, bool durable, size_t first,
                           size_t count, double *times)
{
    double start = now(), before = start;
    for (size_t i = first; i < first + count; i++) {
        record change = numbered_change(i);
        kind->commit(handle, &change);
        double after = now();
        times[i] = after - before;
        before = after;
    }
    if (!durable)
        kind->settle(handle);
    return (now() - start) / (double)count;
}

static void run_commits(const table *const *kinds, size_t kind_count, bool durable, size_t rounds,
                        size_t in_round)
{
    const char *figure = durable ? "durable" : "unsynced";
    size_t total = rounds * in_round;
    void **handles = must_allocate(kind_count, sizeof *handles);
    double *times = must_allocate(kind_count * total, sizeof *times);
    for (size_t i = 0; i < kind_count; i++) {
        create_table(kinds[i], records);
        handles[i] = open_table(kinds[i], durable);
        if (kinds[i]->read)
            kinds[i]->read(handles[i], records, record_count); /* maps the pages */
    }
    for (size_t round = 0; round < rounds; round++)
        for (size_t i = 0; i < kind_count; i++)
            sample(figure, kinds[i]->name,
                   commit_round(kinds[i], handles[i], durable, round * in_round, in_round,
                                times + i * total));

    for (size_t i = 0; i < kind_count; i++) {
        sample_tail(figure, kinds[i], times + i * total, total);
        kinds[i]->close(handles[i]);
        answer_from_disk(kinds[i], "changed sum");
    }
    for (size_t i = 0; i < total; i++) {
        record change = numbered_change(i);
        records[(uint32_t)change.value] = change;
    }
    answer("changed sum", EXPECTED, sum_of(records));
    free(times);
    free(handles);
}

static void run_durable(size_t count)
{
    const table *kinds[] = {
        &everheap_table, &lmdb_table, &msync_table, &fdatasync_table,
#ifdef HAVE_PMEMOBJ
        &pmemobj_table,
#endif
    };
    make_records(count);
    run_commits(kinds, LENGTH(kinds), true, 20, (count + 1999) / 2000);
}

static void run_unsynced(size_t count)
{
    const table *kinds[] = {&everheap_table, &lmdb_table, &lmdb_writemap_table};
    make_records(count);
    run_commits(kinds, LENGTH(kinds), false, ROUNDS, (count + 4) / 5);
}

int main(int argc, char **argv)
{
    static const row rows[] = {{"load", run_load},       {"open", run_open},
                               {"read", run_read},       {"readers", run_readers},
                               {"durable", run_durable}, {"unsynced", run_unsynced}};
    return run_row(argc, argv, rows, LENGTH(rows));
}
