/* The table as one dict, under a name that every transaction looks up afresh. */
#include "keys.h"

static void *open_store(const char *path, size_t count, bool durable)
{
    (void)count;
    eh_store *store;
    must(eh_open(path, EH_CREATE | (durable ? 0 : EH_NO_SYNC), &store));
    return store;
}

static void put(eh_txn *txn, eh_ref dict, const record *entry)
{
    must(eh_put_str_n(txn, dict, entry->key, KEY_SIZE, eh_int(txn, (int64_t)entry->value)));
}

static void load(void *store, const record *records, size_t count)
{
    eh_txn *txn;
    must(eh_write(store, &txn));
    eh_ref dict = eh_dict(txn, NULL, 0);
    for (size_t i = 0; i < count; i++)
        put(txn, dict, &records[i]);
    must(eh_name_put(txn, TABLE_NAME, dict));
    must(eh_commit(txn));
}

static uint64_t read_sum(void *store, const record *queries, size_t count)
{
    eh_txn *txn;
    must(eh_read(store, &txn));
    eh_ref dict = eh_name_get(txn, TABLE_NAME);
    uint64_t sum = 0;
    for (size_t i = 0; i < count; i++)
        sum += (uint64_t)must_int(txn, eh_get_str_n(txn, dict, queries[i].key, KEY_SIZE));
    eh_abort(txn);
    return sum;
}

static void commit(void *store, const record *change)
{
    eh_txn *txn;
    must(eh_write(store, &txn));
    put(txn, eh_name_get(txn, TABLE_NAME), change);
    must(eh_commit(txn));
}

static void settle(void *store)
{
    must(eh_checkpoint(store));
}

static void close_store(void *store)
{
    must(eh_close(store));
}

const table everheap_table = {EVERHEAP, open_store, load, read_sum, commit, settle, close_store};
