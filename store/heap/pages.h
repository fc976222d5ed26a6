/* Finding free pages, and the disk space under them: growing the file, and giving space back. */
#pragma once

#include "store/heap/chunks.h"
#include "store/sharing/attachment.h"

#define PUNCH_MIN (256 * KIB)

/* Finds and reserves `count` free pages in a row, at or after `*from`, growing the heap if need be,
 * and moves `*from` to them. If `whole` they are one chunk. Does not spoil the transaction. */
eh_status pages_find(struct txn *txn, uint64_t *from, uint64_t count, bool whole);

/* Takes the outcome of anything that needed disk space, and remembers if there was none. */
static inline eh_status pages_note_room(const struct txn *txn, eh_status status)
{
    if (status == EH_FULL)
        txn->attachment->control->tight = true;
    return status;
}

/* Disk space is given back, and reserved again, only in aligned units of this size. So no folio has
 * both a chunk in use and a hole. The heap's last unit, unless it is whole, always has its space.
 */
static inline uint64_t hole_unit(const struct file *heap)
{
    return larger(largest_folio(heap->system), CHUNK);
}

/* These need the writer lock, a snapshot that is up to date, and no changes under way. */

/* An aborted transaction, or growing ahead, leaves the file longer than the heap. */
void pages_cut_file(struct txn *txn);
/* Reserves the units in use, where a sparse copy of the file, or release 0.1.0, leaves holes. */
eh_status pages_fill_holes(struct txn *txn);
/* Punches holes under the free units from `*from` on, and moves that past them. It stops once it
 * has given back `most` bytes. False if that, or damage, kept it from the end. */
bool pages_give_back(struct txn *txn, uint64_t *from, uint64_t most);
