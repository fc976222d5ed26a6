/*
 * LMDB, which holds the names as of the last checkpoint.
 *
 * It is opened with MDB_NOLOCK, because its own locks go by process id and forbid both fork and a
 * second open. So its readers are ours to protect. Writing transaction t + 1 leaves t intact. Each
 * lookup therefore pins the transaction that it reads and checks that this is still the newest, and
 * a checkpoint is put off while an older one is pinned.
 *
 * LMDB also trusts its file, so it is shown no page that index_guard.h has not passed.
 */
#ifndef STORE_INDEX_H
#define STORE_INDEX_H

#include "directory.h"
#include "index_guard.h"
#include "names.h"

#include <lmdb.h>

/* Each context has an environment of its own, so that remapping one disturbs no other thread. */
struct index_reader {
    MDB_env *environment;
    MDB_txn *txn;
    MDB_cursor *cursor;
    MDB_dbi names;
    uint64_t id, epoch, serial; /* of `txn`, and of the index and the checkpoint when it began */
    uint64_t page_size;
    struct index_guard guard;
};

struct index_writer {
    MDB_env *environment;
    MDB_txn *txn;
    MDB_dbi names;
    struct index_guard *guard; /* of the transaction that this one follows */
    struct names changes;      /* the last value of each name, to be written at the commit */
};

struct txn;

eh_status index_create(const struct directory *directory, const struct file *file,
                       uint64_t identity);

/* As name_get and name_seek. A failure spoils the transaction. */
eh_status index_get(struct txn *txn, const char *text, size_t size, uint64_t *value);
eh_status index_seek(struct txn *txn, eh_name *name, bool inclusive);
/* Fails unless the index opens and belongs to this heap. */
eh_status index_verify(struct txn *txn);
/* Fails unless every page of it is sound, and accounted for. */
eh_status index_audit(struct txn *txn);
void index_close(struct index_reader *reader);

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
