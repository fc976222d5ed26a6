/*
 * Reading `index`, the LMDB file that holds the names as of the last checkpoint.
 *
 * A lookup follows the pages as index_guard.h checks them, in the attachment's own mapping, so it
 * needs no descriptor and no permission. LMDB itself runs only to write: see index_writer.h.
 *
 * It runs with MDB_NOLOCK, because its own locks go by process id and forbid both fork and a second
 * open. So readers are ours to protect. Writing transaction t + 1 leaves t intact. Each lookup
 * therefore pins the transaction that it reads and checks that this is still the newest, and a
 * checkpoint is put off while any other is pinned. That includes t + 1 itself, which a lookup may
 * have seen before a failed write took it back.
 *
 * A meta page is copied in by the kernel, whose stores another processor may see in any order: the
 * new id, say, beside the old root. So the writer marks the page as unfinished, and lookups keep to
 * the other meanwhile. Release 0.1.0 makes no mark, and a guest that has not opened `lock` sees
 * none; then a lookup can only require that the page reads the same twice.
 */
#pragma once

#include "store/heap/txn.h"
#include "store/names/index_guard.h"
#include "store/sharing/peer.h"

struct index_reader {
    /* Whom it reads for. The index must be of a commit from that checkpoint to that position. */
    struct txn *txn;
    struct peer *peer;
    const struct checkpoint *checkpoint;
    const struct position *position;

    bool current; /* the rest describes a transaction that was the newest */
    uint64_t id;
    uint64_t epoch, serial; /* of the index and of the checkpoint, at that time */
    uint64_t page_size;
    struct index_guard guard;
};

/* For the control's `index_unfinished`, which is otherwise 0. It names an epoch that has begun, so
 * it lapses before anyone writes again, even release 0.1.0, which would never clear it. */
static inline uint64_t unfinished_mark(uint64_t epoch, uint64_t page)
{
    return epoch * FIRST_TREE_PAGE + page;
}

/* As names_get and names_seek. Here and below, a failure spoils the transaction. */
eh_status index_get(struct index_reader *reader, const char *text, size_t size, uint64_t *value);
eh_status index_seek(struct index_reader *reader, eh_name *name, bool inclusive);
/* Fails unless the index opens and belongs to this heap. */
eh_status index_verify(struct index_reader *reader);
/* Fails unless every page of it is sound, and accounted for. */
eh_status index_audit(struct index_reader *reader);

/* For the holder of the writer lock. The first moves the reader to the newest transaction. */
eh_status index_renew(struct index_reader *reader);
eh_status index_newest_meta(struct index_reader *reader, struct index_meta *meta);
