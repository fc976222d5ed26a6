/*
 * A transaction, as far as the heap goes: the words that it sees, and its changes to them.
 *
 * It sees the heap file as of the last checkpoint, overlaid with the words of the commits since,
 * overlaid with its own. It is the first part of a context (open/context.h), whose other parts
 * belong to the layers above. The commits' words are in a history, which is mostly shared.
 */
#pragma once

#include "store/base/checked_pointer.h"
#include "store/heap/history.h"
#include "store/heap/scratch.h"
#include "store/heap/wordmap.h"

#include <stdalign.h>
#include <stdatomic.h>

enum { SIZE_CLASSES = 12, BINS = 32, UNDO_MEMORY = 64, KNOWN_SLABS = 64, CLIENT_NOTES = 5 };

/* Where each size class goes on looking. Space is freed for reuse only by a checkpoint, so between
 * two of them there is no need to look back. */
struct search {
    uint64_t small[SIZE_CLASSES], large[SIZE_CLASSES];
};

struct allocator {
    /* The hole being filled. From `settled` to `cursor` it is handed out but not yet marked. */
    uint64_t cursor, limit, settled;
    uint64_t last_slab;
    uint32_t known_slabs[KNOWN_SLABS]; /* by number, to spare asking the chunk table again */
    uint64_t bins[BINS]; /* new blocks given back, by size, linked through their first word */
    uint64_t binned;
    /* Frees in one slab, gathered so that its maps are rewritten once. */
    struct {
        uint64_t start, end; /* the latest, side by side, and not yet in the masks */
        uint64_t slab, words, masks[SLAB_WORDS];
    } freeing;
    struct search search, search_at_begin;
};

/* Blocks that no snapshot or savepoint can see: all from `from` on, all in `window`, and those that
 * `masks` marks. */
struct new_blocks {
    uint64_t from;
    struct extent window;
    struct wordmap masks;
    ARRAY(struct extent) written; /* in place, by the whole transaction */
};

/* What a rollback puts back by plain assignment. */
struct tally {
    uint64_t heap_size;
    uint64_t written_bytes, freed_bytes;
    int64_t counters[COUNTERS]; /* to be added at commit */
};

struct savepoint {
    size_t undo_count, written_count;
    struct tally tally;
    struct search search;
    struct scratch_mark scratch;
    /* For the layers above, which have no stack of their own. */
    size_t name_count;
    uint64_t client_mark;
    bool client_flag;
};

struct txn {
    alignas(64) _Atomic uintptr_t handle; /* as the user has it; changes when a transaction ends */
    eh_status failure;                    /* why it is spoiled, if it is */
    bool writable;
    /* These two are open/handover.c's. They are here since every call asks. */
    bool locked;            /* it holds the writer lock, if only to finish a commit */
    _Atomic uintptr_t user; /* the thread that last used a write transaction */

    uint8_t *heap;          /* read-only memory, unless `locked` */
    const uint8_t *mirror;  /* the same bytes, always read-only */
    uint64_t word_limit;    /* the heap's size, in words */
    const uint64_t *filter; /* see words.h */
    uint64_t filter_mask;
    uint64_t secret;
    uint64_t client_notes[CLIENT_NOTES];
    void *client;
    struct wordmap changes;
    struct history_view committed;
    uint64_t *own_filter; /* if it has many changes, or no history to mark them in */
    struct attachment *attachment;
    uint64_t committed_size; /* of the heap */

    struct tally tally;
    struct new_blocks new_blocks;
    struct allocator allocator;
    struct scratch scratch;
    uint64_t stamp, first_stamp; /* never rolled back */
    ARRAY(struct savepoint) savepoints;
    ARRAY(struct word_entry) undo;
    uint64_t undone_lately[UNDO_MEMORY];
    struct error first_error; /* behind `failure` */
};

/* NULL if the transaction has ended. */
INLINE struct txn *txn_of(eh_txn *handle)
{
    struct txn *txn = checked_pointer_address((uintptr_t)handle);
    if (unlikely(!txn) ||
        unlikely(atomic_load_explicit(&txn->handle, memory_order_relaxed) != (uintptr_t)handle))
        return NULL;
    return txn;
}

static inline eh_txn *txn_handle(const struct txn *txn)
{
    /* NOLINTNEXTLINE(performance-no-int-to-ptr) */
    return (eh_txn *)atomic_load_explicit(&txn->handle, memory_order_relaxed);
}

/* Makes this thread's last error, `status`, the answer to every further call. Returns the first
 * such error. */
eh_status txn_spoil(struct txn *txn, eh_status status) __attribute__((cold));
/* Reports that error again. */
eh_status txn_repeat_failure(const struct txn *txn) __attribute__((cold));
/* Spoils it with EH_CORRUPT: `what` is wrong at `offset`. */
eh_status txn_damaged(struct txn *txn, const char *what, uint64_t offset) __attribute__((cold));

#define txn_out_of_memory(txn) error_certain(txn_spoil(txn, fail_memory()))

/* For what the layer above would spare itself finding out again. They start as zeros in each
 * transaction, and are no part of its state. */
INLINE uint64_t *txn_notes(const struct txn *txn)
{
    return (uint64_t *)txn->client_notes;
}

static inline uint64_t txn_client_mark(const struct txn *txn)
{
    return txn->savepoints.count ? array_last(&txn->savepoints)->client_mark : 0;
}

/* Points it at the heap's latest mapping. */
void txn_find_heap(struct txn *txn);
/* The same, for a heap that is now `size` bytes long. */
eh_status txn_map_heap(struct txn *txn, uint64_t size);

static inline void txn_set_heap_size(struct txn *txn, uint64_t size)
{
    txn->tally.heap_size = size;
    txn->word_limit = size / WORD;
}

/* A number that no earlier call returned, in any process now attached. */
static inline uint64_t txn_take_stamp(struct txn *txn)
{
    return ++txn->stamp;
}

static inline void counter_add(struct txn *txn, unsigned counter, int64_t amount)
{
    txn->tally.counters[counter] += amount;
}

/* Ends the innermost savepoint, and keeps what was done since. */
static inline void txn_merge(struct txn *txn)
{
    if (--txn->savepoints.count == 0)
        txn->undo.count = 0;
}
