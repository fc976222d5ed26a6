#include "runtime/objects/object.h"

enum { TRIM_EVERY = 512 };

/* An object that something else refers to needs no count from the transaction: if that goes, it
 * will come back to the list. So a bulk load keeps the list short. Entries from before the
 * innermost savepoint stay, as a rollback would bring their counts back. */
static void trim_owned(struct txn *txn)
{
    struct writing *writing = writing_of(txn);
    word_array *owned = &writing->owned;
    size_t kept = smaller(txn_client_mark(txn), owned->count);
    for (size_t i = kept; i < owned->count; i++) {
        eh_ref object = owned->items[i];
        if (i + OBJECTS_AHEAD < owned->count)
            prefetch_object(txn, owned->items[i + OBJECTS_AHEAD]);
        uint64_t word = word_read(txn, object + OB_REFCNT);
        if (refcnt_count(word) <= 1)
            owned->items[kept++] = object;
        else if (refcnt_count(word) != COUNT_IMMORTAL)
            word_write(txn, object + OB_REFCNT, word - 1);
    }
    owned->count = kept;
    writing->trim_at = 2 * kept;
}

void object_own(struct txn *txn, eh_ref object)
{
    struct writing *writing = writing_of(txn);
    if (unlikely(writing->owned.count >= writing->trim_at + TRIM_EVERY))
        trim_owned(txn);
    if (unlikely(!array_push(&writing->owned, object)))
        txn_out_of_memory(txn);
}

static uint64_t first_refcnt(struct txn *txn, eh_ref object)
{
    if (unlikely(!txn->writable))
        return refcnt_word(0, 1);
    counter_add(txn, COUNTER_OBJECTS, 1);
    object_own(txn, object);
    return refcnt_word(txn_take_stamp(txn), 1);
}

eh_ref object_make(struct txn *txn, eh_kind kind, uint64_t size, uint64_t **words)
{
    uint64_t preheader = kind_rows[kind]->gc ? CONTAINER_PREHEADER : 0;
    size = round_up(preheader + size, GRANULE);
    uint64_t block = block_allocate(txn, size, preheader);
    uint8_t *bytes = block ? block_bytes(txn, block, size) : NULL;
    if (unlikely(!bytes))
        return 0;
    memset(bytes + size - GRANULE, 0, GRANULE);
    if (preheader)
        memset(bytes, 0, CONTAINER_PREHEADER);

    eh_ref object = block + preheader;
    *words = (uint64_t *)(bytes + preheader);
    (*words)[OB_REFCNT / WORD] = first_refcnt(txn, object);
    (*words)[OB_TYPE / WORD] = BUILTIN_TYPE(kind);
    return object;
}

eh_ref object_new(struct txn *txn, eh_ref type, uint64_t count)
{
    uint64_t preheader = preheader_for(word_read(txn, type + TYPE_FLAGS));
    uint64_t basicsize = word_read(txn, type + TYPE_BASICSIZE);
    uint64_t itemsize = word_read(txn, type + TYPE_ITEMSIZE);
    /* The slots' names are in the heap, so the slots take no more than it does. */
    if (unlikely(basicsize > DATA_MAX + txn->tally.heap_size || itemsize > DATA_MAX))
        txn_damaged(txn, "a type is malformed", type);
    uint64_t items = plausible_count(txn, type, count, itemsize) * itemsize;
    uint64_t size = round_up(preheader + larger(basicsize, OB_BODY) + items, GRANULE);

    uint64_t block = txn->failure ? 0 : block_allocate(txn, size, preheader);
    void *bytes = block ? block_bytes(txn, block, size) : NULL;
    if (!bytes)
        return 0;
    memset(bytes, 0, size);

    eh_ref object = block + preheader;
    word_write(txn, object + OB_REFCNT, first_refcnt(txn, object));
    word_write(txn, object + OB_TYPE, type);
    incref(txn, type);
    if (itemsize)
        word_write(txn, object + OB_SIZE, count);
    if (word_read(txn, type + TYPE_FLAGS) & TYPE_HAS_GC)
        object_track(txn, object, 0);
    return object;
}

void object_del(struct txn *txn, eh_ref object, const struct shape *shape)
{
    const struct kind_row *row = kind_rows[shape->kind];
    if (row->forget)
        row->forget(txn, object);
    object_free_blocks(txn, (struct extent){shape->block, shape->size},
                       (struct extent){shape->storage, shape->storage_size});
}

void decref_by(struct txn *txn, eh_ref object, uint64_t count)
{
    uint64_t word = word_read(txn, object + OB_REFCNT);
    if (refcnt_count(word) == COUNT_IMMORTAL)
        return;
    if (unlikely(refcnt_count(word) < count)) {
        txn_damaged(txn, "a reference count is too low", object);
        return;
    }
    if (count > 1)
        word_write(txn, object + OB_REFCNT, word - (count - 1));
    decref(txn, object);
}
