/* The table in LMDB's main database. As lmdb.h advises, one read transaction is reset and renewed,
 * values are read in place, and a bulk load goes through a cursor. */
#include "keys.h"

#include <errno.h>
#include <lmdb.h>
#include <sys/stat.h>

typedef struct environment {
    MDB_env *env;
    MDB_dbi database;
    MDB_txn *reader;
} environment;

static void must_lmdb(int code)
{
    if (code != MDB_SUCCESS)
        errx(1, "LMDB: %s", mdb_strerror(code));
}

static void *open_with(const char *path, size_t count, bool durable, unsigned flags)
{
    environment *lmdb = must_allocate(1, sizeof *lmdb);
    if (mkdir(path, 0777) != 0 && errno != EEXIST)
        err(1, "%s", path);
    must_lmdb(mdb_env_create(&lmdb->env));
    must_lmdb(mdb_env_set_mapsize(lmdb->env, (count / 1000000 + 4) << 30));
    must_lmdb(mdb_env_open(lmdb->env, path, flags | (durable ? 0 : MDB_NOSYNC), 0666));
    must_lmdb(mdb_txn_begin(lmdb->env, NULL, MDB_RDONLY, &lmdb->reader));
    must_lmdb(mdb_dbi_open(lmdb->reader, NULL, 0, &lmdb->database));
    mdb_txn_reset(lmdb->reader);
    return lmdb;
}

static void *open_plain(const char *path, size_t count, bool durable)
{
    return open_with(path, count, durable, 0);
}

static void *open_writemap(const char *path, size_t count, bool durable)
{
    return open_with(path, count, durable, MDB_WRITEMAP);
}

static MDB_val key_of(const record *entry)
{
    return (MDB_val){KEY_SIZE, (void *)entry->key};
}

static void put_all(environment *lmdb, const record *records, size_t count, unsigned flags)
{
    MDB_txn *txn;
    MDB_cursor *cursor;
    must_lmdb(mdb_txn_begin(lmdb->env, NULL, 0, &txn));
    must_lmdb(mdb_cursor_open(txn, lmdb->database, &cursor));
    for (size_t i = 0; i < count; i++) {
        MDB_val key = key_of(&records[i]), value = {sizeof(uint64_t), (void *)&records[i].value};
        must_lmdb(mdb_cursor_put(cursor, &key, &value, flags));
    }
    must_lmdb(mdb_txn_commit(txn));
}

static void load(void *lmdb, const record *records, size_t count)
{
    put_all(lmdb, records, count, 0);
}

static void append(void *lmdb, const record *records, size_t count)
{
    put_all(lmdb, records, count, MDB_APPEND);
}

static uint64_t read_sum(void *handle, const record *queries, size_t count)
{
    environment *lmdb = handle;
    must_lmdb(mdb_txn_renew(lmdb->reader));
    uint64_t sum = 0, number;
    for (size_t i = 0; i < count; i++) {
        MDB_val key = key_of(&queries[i]), value;
        must_lmdb(mdb_get(lmdb->reader, lmdb->database, &key, &value));
        memcpy(&number, value.mv_data, sizeof number);
        sum += number;
    }
    mdb_txn_reset(lmdb->reader);
    return sum;
}

static void commit(void *handle, const record *change)
{
    environment *lmdb = handle;
    MDB_txn *txn;
    MDB_val key = key_of(change), value = {sizeof change->value, (void *)&change->value};
    must_lmdb(mdb_txn_begin(lmdb->env, NULL, 0, &txn));
    must_lmdb(mdb_put(txn, lmdb->database, &key, &value, 0));
    must_lmdb(mdb_txn_commit(txn));
}

static void settle(void *handle)
{
    must_lmdb(mdb_env_sync(((environment *)handle)->env, 1));
}

static void close_environment(void *handle)
{
    environment *lmdb = handle;
    mdb_txn_abort(lmdb->reader);
    mdb_env_close(lmdb->env);
    free(lmdb);
}

const table lmdb_table = {"LMDB", open_plain, load, read_sum, commit, settle, close_environment};
const table lmdb_writemap_table = {
    "LMDB with MDB_WRITEMAP", open_writemap, load, read_sum, commit, settle, close_environment};
const table lmdb_append_table = {"LMDB with sorted keys and MDB_APPEND",
                                 open_plain,
                                 append,
                                 read_sum,
                                 commit,
                                 settle,
                                 close_environment};
