/*
 * LMDB at work: making the index, and writing a checkpoint's names to it.
 *
 * LMDB opens its file by path, which may later lead nowhere or be forbidden. So an attachment that
 * may write opens one environment at the start, and keeps it. Its descriptors are watched like our
 * own: see descriptor.h.
 *
 * The meta page is written without a flush, and flushed here. When LMDB's own flush fails it takes
 * the page back, which a lookup may have seen, and refuses all further work.
 */
#ifndef STORE_INDEX_WRITER_H
#define STORE_INDEX_WRITER_H

#include "directory.h"
#include "index_guard.h"
#include "names.h"

#include <lmdb.h>

struct index_environment {
    MDB_env *handle;
    int pages_fd;            /* LMDB moves its position, so it bears no mark */
    struct descriptor spare; /* LMDB's second, which it opens but does not use */
    struct file_identity identity;
    _Atomic bool in_use;
};

/* The file has passed index_check_meta, or is empty. On failure, keeps the one that it had. */
eh_status index_environment_open(struct index_environment *environment,
                                 const struct directory *directory, const struct file *file);
void index_environment_close(struct index_environment *environment);

struct index_writer {
    struct index_environment *environment;
    const struct directory *directory;
    const struct file *file;
    MDB_txn *txn;
    MDB_dbi names;
    struct index_guard *guard; /* of the transaction that this one follows */
    struct names changes;      /* the last value of each name, to be written at the commit */
    bool started;              /* it has the environment in use */
    bool worn;                 /* a new environment would be better */
};

struct txn;

eh_status index_create(const struct directory *directory, const struct file *file,
                       uint64_t identity);

/* The rest need the writer lock. */

/* Reserves the space that a checkpoint of the names in the overlay could need. */
eh_status index_reserve(struct txn *txn);
/* Gives back what is reserved beyond that. */
void index_trim(struct txn *txn);

/* EH_BUSY, with no message, if a lookup is in the way. */
eh_status index_begin(struct txn *txn, struct index_writer *writer);
eh_status index_apply(struct index_writer *writer, struct record record);
eh_status index_commit(struct txn *txn, struct index_writer *writer, uint64_t commit);
void index_end(struct index_writer *writer);

#endif
