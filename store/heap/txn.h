/*
 * A transaction context: one view of the store, and one thread's changes to it.
 *
 * The view is the heap file as of `checkpoint`, overlaid with the words and names that the log
 * holds from there to `position`, overlaid with this transaction's own. A context outlives its
 * transaction and keeps the overlay, so the next one replays only what is new.
 */
#ifndef STORE_HEAP_TXN_H
#define STORE_HEAP_TXN_H

#include "store/base/array.h"
#include "store/base/geometry.h"
#include "store/heap/scratch.h"
#include "store/names/index_reader.h"
#include "store/names/names.h"
#include "store/open/attach.h"

enum { SIZE_CLASSES = 12, BINS = 32, SLAB_WORDS = 64, UNDO_MEMORY = 64, KNOWN_SLABS = 64 };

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
    /* New blocks, which no snapshot or savepoint can see: all from `new_from` on, all in `window`,
     * and those that `new_masks` marks. */
    uint64_t new_from;
    struct extent window;
    struct wordmap new_masks;
    uint64_t bins[BINS]; /* new blocks given back, by size, linked through their first word */
    uint64_t binned;
    /* Frees in one slab, gathered so that its maps are rewritten once. */
    struct {
        uint64_t start, end; /* the latest, side by side, and not yet in the masks */
        uint64_t slab, words, masks[SLAB_WORDS];
    } freeing;
    struct search search, search_at_begin;
    ARRAY(struct extent) written; /* in place, by this transaction */
};

/* What a rollback puts back by plain assignment. */
struct tally {
    uint64_t heap_size;
    uint64_t written_bytes, freed_bytes;
    int64_t counters[COUNTERS]; /* to be added at commit */
};

struct savepoint {
    size_t undo_count, name_count, written_count;
    struct tally tally;
    struct search search;
    struct scratch_mark scratch;
    uint64_t client_mark;
    bool client_flag;
};

struct txn {
    /* These two are read through stale pointers, so a context's memory is never freed. */
    alignas(64) _Atomic uintptr_t handle; /* as the user has it; changes when a transaction ends */
    _Atomic uint64_t state;               /* see pool.h */

    eh_status failure; /* why it is spoiled, if it is */
    bool writable;
    bool locked;            /* it holds the writer lock, if only to finish a commit */
    _Atomic uintptr_t user; /* the thread that last used a write transaction: see handover.h */
    uint8_t *heap;          /* read-only memory, unless `locked` */
    const uint8_t *mirror;  /* the same bytes, always read-only */
    uint64_t word_limit;    /* the heap's size, in words */
    const uint64_t *filter;
    uint64_t filter_mask;
    uint64_t secret;
    void *client;
    struct wordmap changes, committed;
    uint64_t *filter_bits;

    struct store *store;
    uint64_t idle_state;
    struct txn *next;
    struct attachment *attachment;
    struct slot *slot;          /* a member's */
    struct guest *guest;        /* a guest's */
    _Atomic uintptr_t beginner; /* the thread that began a write transaction, while that lives */
    uint64_t lease_checked_at;

    struct checkpoint checkpoint; /* its serial is 0 while the overlay is void */
    struct position position;
    ARRAY(struct extent) segments; /* of the log, from the one to the other */
    struct names names;
    struct index_reader index;
    struct scratch scratch;

    struct tally tally;
    struct allocator allocator;
    uint64_t stamp, first_stamp; /* never rolled back */
    uint64_t salt;
    ARRAY(struct savepoint) savepoints;
    ARRAY(struct word_entry) undo;
    uint64_t undone_lately[UNDO_MEMORY];
    ARRAY(uint8_t) record;
    struct error first_error; /* behind `failure` */
};

/* Makes this thread's last error, `status`, the answer to every further call. Returns the first
 * such error. */
eh_status txn_spoil(struct txn *txn, eh_status status) __attribute__((cold));
/* Reports that error again. */
eh_status txn_repeat_failure(const struct txn *txn) __attribute__((cold));
/* Spoils it with EH_CORRUPT: `what` is wrong at `offset`. */
eh_status txn_damaged(struct txn *txn, const char *what, uint64_t offset) __attribute__((cold));

#define txn_out_of_memory(txn) error_certain(txn_spoil(txn, fail_memory()))

/* With the writer lock held and the view up to date. */
void txn_start_writing(struct txn *txn);
/* Forgets the transaction's own words, names and blocks. `undone` says that they will not last. */
void txn_drop_changes(struct txn *txn, bool undone);
/* The same, for a transaction that has lost the writer lock, and so may touch nothing shared. It is
 * left spoiled, for good, by this thread's last error. */
void txn_forfeit(struct txn *txn);
/* Readies the context for another transaction. */
void txn_reset(struct txn *txn);
void txn_free_contents(struct txn *txn);

/* The client keeps a number and a flag with each savepoint. */
eh_status txn_savepoint(struct txn *txn, uint64_t client_mark);
void txn_rollback(struct txn *txn);
void txn_merge(struct txn *txn);

static inline uint64_t txn_client_mark(const struct txn *txn)
{
    return txn->savepoints.count ? array_last(&txn->savepoints)->client_mark : 0;
}

/* Points the view at the heap's latest mapping. */
static inline void txn_find_heap(struct txn *txn)
{
    const struct file *heap = &txn->attachment->heap;
    txn->mirror = file_mirror(heap);
    txn->heap = txn->locked ? file_base(heap) : file_mirror(heap);
}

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

uint64_t counter_get(struct txn *txn, unsigned counter);
void counter_set(struct txn *txn, unsigned counter, uint64_t value);

#endif
