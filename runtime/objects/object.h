/*
 * Making, counting and deleting objects, after PyObject_New and its kin.
 *
 * A count is of the references in the heap and from names, plus those on the transaction's list of
 * owned objects. A new object's first count goes on that list, and so does the last count of an old
 * one. Nothing is freed until the list is swept, which is what lets callers borrow.
 *
 * In a read transaction objects are scratch, and are neither counted nor tracked.
 */
#pragma once

#include "runtime/objects/generations.h"
#include "runtime/objects/per_store.h"

/* An object of `basicsize + count * itemsize` bytes with a count of one, tracked if its type is
 * collected. The body is zeroed, but for ob_size. */
eh_ref object_new(struct txn *txn, eh_ref type, uint64_t count);
/* Frees the blocks of an object that is untracked and has released its references. */
void object_del(struct txn *txn, eh_ref object, const struct shape *shape);

/* The last part of that, for an object with nothing to forget. */
INLINE void object_free_blocks(struct txn *txn, struct extent block, struct extent storage)
{
    block_free(txn, block.offset, block.size, true);
    if (storage.offset)
        block_free(txn, storage.offset, storage.size, false);
    counter_add(txn, COUNTER_OBJECTS, -1);
}

/* The quick way to a built-in object of `size` bytes. It is not tracked, and the caller fills in
 * the body through `*words`, where word 0 is ob_refcnt. The last two words are zeroed. */
eh_ref object_make(struct txn *txn, eh_kind kind, uint64_t size, uint64_t **words);

/* Puts one of the object's counts on the transaction's list. */
void object_own(struct txn *txn, eh_ref object);

/* For a loop over many objects, each of which would otherwise be waited for in turn. */
enum { OBJECTS_AHEAD = 16 };

static inline void prefetch_object(const struct txn *txn, eh_ref object)
{
    __builtin_prefetch(txn->heap + object % HEAP_MAX, 1);
}

/* These take 0, immediates and singletons too, and then write nothing. */
static inline void incref(struct txn *txn, eh_ref object)
{
    if (!is_counted(object) || unlikely(!txn->writable))
        return;
    uint64_t word = word_read(txn, object + OB_REFCNT);
    if (likely(refcnt_count(word) != COUNT_IMMORTAL))
        word_write(txn, object + OB_REFCNT, word + 1);
}

static inline void decref(struct txn *txn, eh_ref object)
{
    if (!is_counted(object) || unlikely(!txn->writable))
        return;
    uint64_t word = word_read(txn, object + OB_REFCNT);
    if (refcnt_count(word) <= 1)
        object_own(txn, object);
    else if (likely(refcnt_count(word) != COUNT_IMMORTAL))
        word_write(txn, object + OB_REFCNT, word - 1);
}

/* `count` of them at once, for a counted object. */
void decref_by(struct txn *txn, eh_ref object, uint64_t count);

/* Stores a counted reference, or 0, in the word at `at`, and releases what was there. */
static inline void assign(struct txn *txn, uint64_t at, eh_ref value)
{
    eh_ref old = word_read(txn, at);
    incref(txn, value);
    word_write(txn, at, value);
    decref(txn, old);
}
