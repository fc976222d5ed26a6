/*
 * LMDB at work: making the index, and writing a checkpoint's names to it.
 *
 * The meta page is written without a flush, and flushed here. When LMDB's own flush fails it takes
 * the page back, which a lookup may have seen, and refuses all further work.
 */
#pragma once

#include "store/names/names.h"

struct index_writer {
    struct lmdb_environment *environment;
    const struct directory *directory;
    const struct file *file;
    MDB_txn *txn;
    MDB_dbi names;
    struct index_guard *guard; /* of the transaction that this one follows */
    struct name_list changes;  /* the last value of each name, to be written at the commit */
    struct index_origin origin;
    bool started; /* it has the environment in use */
    bool worn;    /* a new environment would be better */
};

eh_status index_create(const struct directory *directory, const struct file *file,
                       uint64_t identity);

/* The rest need the writer lock. */

/* Reserves the space that a checkpoint of the changed names could need. */
eh_status index_reserve(struct names *names);
/* Gives back what is reserved beyond that. */
void index_trim(struct names *names);

/* EH_BUSY, with no message, if a lookup is in the way. */
eh_status index_begin(struct names *names, struct index_writer *writer);
eh_status index_commit(struct attachment *attachment, struct index_writer *writer, uint64_t commit);
void index_end(struct index_writer *writer);
