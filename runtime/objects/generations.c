#include "runtime/objects/generations.h"

void generation_link(struct txn *txn, eh_ref before, eh_ref after)
{
    gc_set_next(txn, before, after);
    gc_set_prev(txn, after, before);
}

void object_track(struct txn *txn, eh_ref object, int generation)
{
    eh_ref sentinel = GENERATION(generation);
    generation_link(txn, gc_prev(txn, sentinel), object);
    gc_set_next(txn, object, sentinel);
    word_write(txn, sentinel + GC_PREV, object);
    counter_add(txn, COUNTER_TRACKED, 1);
    if (generation == 0)
        word_write(txn, sentinel + GENERATION_COUNT,
                   word_read(txn, sentinel + GENERATION_COUNT) + 1);
}

void object_untrack(struct txn *txn, eh_ref object)
{
    eh_ref before = gc_prev(txn, object), after = gc_next(txn, object);
    if (unlikely(gc_next(txn, before) != object || gc_prev(txn, after) != object)) {
        txn_damaged(txn, "a generation's list is broken", object);
        return;
    }
    generation_link(txn, before, after);
    gc_set_next(txn, object, 0);
    gc_set_prev(txn, object, 0);
    counter_add(txn, COUNTER_TRACKED, -1);

    uint64_t young = word_read(txn, GENERATION(0) + GENERATION_COUNT);
    if (young > 0)
        word_write(txn, GENERATION(0) + GENERATION_COUNT, young - 1);
}

void generation_merge(struct txn *txn, int from, int to)
{
    eh_ref source = GENERATION(from), target = GENERATION(to);
    if (gc_next(txn, source) == source)
        return;
    generation_link(txn, gc_prev(txn, target), gc_next(txn, source));
    generation_link(txn, gc_prev(txn, source), target);
    generation_link(txn, source, source);
}

uint64_t generation_size(struct txn *txn, int generation)
{
    uint64_t most = txn->tally.heap_size / sizeof(struct plain_instance), size = 0;
    eh_ref sentinel = GENERATION(generation);
    for (eh_ref at = gc_next(txn, sentinel); at != sentinel; at = gc_next(txn, at)) {
        if (unlikely(!is_counted(at) || ++size > most)) {
            txn_damaged(txn, "a generation's list does not come round", sentinel);
            return 0;
        }
    }
    return size;
}
