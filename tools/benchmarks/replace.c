/* Replaces a root of about COUNT bytes, twice, while four processes read it without a pause. */
#include "harness.h"

#include <stdatomic.h>
#include <unistd.h>

#define PATH "replace.heap"
#define ROOT "records"

enum { READERS = 4, EDITIONS = 3, PAYLOAD_SIZE = 160, READS_IN_SNAPSHOT = 1000 };

typedef struct board {
    size_t bytes;
    size_t record_count;
    atomic_int ready;
    atomic_int_fast64_t peak_gain;
    atomic_uint_fast64_t wrong_records;
} board;

/* Each edition is a list of records, all marked with its number. */
static void publish(eh_store *store, int64_t edition, size_t count)
{
    eh_txn *txn;
    must(eh_write(store, &txn));
    eh_ref edition_key = eh_str(txn, "edition"), number_key = eh_str(txn, "number");
    eh_ref payload_key = eh_str(txn, "payload"), records = eh_list(txn, NULL, 0);
    unsigned char payload[PAYLOAD_SIZE];
    for (int64_t i = 0; i < (int64_t)count; i++) {
        memset(payload, (unsigned char)(edition + i), sizeof payload);
        must(eh_append(txn, records,
                       EH_DICT(txn, edition_key, eh_int(txn, edition), number_key, eh_int(txn, i),
                               payload_key, eh_bytes(txn, payload, sizeof payload))));
    }
    must(eh_name_put(txn, ROOT, records));
    must(eh_commit(txn));
}

static bool is_intact(eh_txn *txn, eh_ref record, int64_t edition, int64_t number)
{
    size_t size;
    const unsigned char *payload = eh_as_bytes(txn, eh_get_str(txn, record, "payload"), &size);
    return payload && size == PAYLOAD_SIZE &&
           payload[size - 1] == (unsigned char)(edition + number) &&
           must_int(txn, eh_get_str(txn, record, "edition")) == edition &&
           must_int(txn, eh_get_str(txn, record, "number")) == number;
}

static void read_until_last_edition(void *context)
{
    board *shared = context;
    int64_t start = private_bytes(), edition = 0;
    uint64_t draw = scramble((uint64_t)atomic_fetch_add(&shared->ready, 1));
    eh_store *store;
    must(eh_open(PATH, EH_OPEN_READ_ONLY, &store));
    while (edition < EDITIONS) {
        eh_txn *txn;
        must(eh_read(store, &txn));
        eh_ref records = eh_name_get(txn, ROOT);
        uint64_t count = (uint64_t)must_length(txn, records);
        edition = must_int(txn, eh_get_str(txn, eh_at(txn, records, 0), "edition"));
        for (int i = 0; i < READS_IN_SNAPSHOT; i++) {
            int64_t number = (int64_t)(scramble(draw++) % count);
            if (!is_intact(txn, eh_at(txn, records, number), edition, number))
                atomic_fetch_add(&shared->wrong_records, 1);
        }
        int_fast64_t gain = private_bytes() - start, peak = atomic_load(&shared->peak_gain);
        while (gain > peak && !atomic_compare_exchange_weak(&shared->peak_gain, &peak, gain))
            ;
        eh_abort(txn);
    }
    must(eh_close(store));
}

static uint64_t live_bytes(eh_store *store)
{
    eh_txn *txn;
    eh_stats stats;
    must(eh_read(store, &txn));
    must(eh_stat(txn, &stats));
    eh_abort(txn);
    return stats.live_bytes;
}

/* Finds how many records make up the size wanted, and publishes the first edition. */
static void prepare(void *context)
{
    board *shared = context;
    eh_store *store;
    must(eh_open(PATH, EH_CREATE, &store));
    publish(store, 0, 1000);
    shared->record_count = shared->bytes * 1000 / live_bytes(store) + 1;
    publish(store, 1, shared->record_count);
    sample("root", EVERHEAP, (double)live_bytes(store));
    must(eh_close(store));
}

static void run_replace(size_t bytes)
{
    board *shared = shared_memory(sizeof *shared);
    shared->bytes = bytes;
    /* Readers must not inherit a writer's memory, which they could then reuse unseen. */
    join(spawn(prepare, shared));
    pid_t readers[READERS];
    for (int i = 0; i < READERS; i++)
        readers[i] = spawn(read_until_last_edition, shared);
    while (atomic_load(&shared->ready) < READERS)
        usleep(1000);

    eh_store *store;
    must(eh_open(PATH, EH_NO_AUTO_COLLECT, &store));
    for (int64_t edition = 2; edition <= EDITIONS; edition++) {
        double start = now();
        publish(store, edition, shared->record_count);
        sample("replace", EVERHEAP, now() - start);
    }
    for (int i = 0; i < READERS; i++)
        join(readers[i]);
    must(eh_close(store));
    sample("reader gain", EVERHEAP, (double)atomic_load(&shared->peak_gain));
    answer("wrong records", EVERHEAP, atomic_load(&shared->wrong_records));
    answer("wrong records", EXPECTED, 0);
}

int main(int argc, char **argv)
{
    return run_row(argc, argv, &(row){"replace", run_replace}, 1);
}
