#include "garbage.h"

#include "generations.h"
#include "kinds.h"

/* The lists have been walked once, so they are known to come round. */
#define FOR_EACH_MEMBER(object, txn, first, last)                                                  \
    for (int number_ = (first); number_ <= (last); number_++)                                      \
        for (eh_ref object = gc_next(txn, GENERATION(number_));                                    \
             (object) != GENERATION(number_) && !(txn)->failure; (object) = gc_next(txn, object))

static void subtract_references(struct garbage *garbage, eh_ref object)
{
    struct txn *txn = garbage->txn;
    struct shape shape;
    shape_of(txn, object, &shape);
    FOR_EACH_REFERENCE (at, &shape)
        if (unlikely(!marks_decrement(&garbage->marks, word_read(txn, at))))
            txn_damaged(txn, "a reference count is too low", word_read(txn, at));
}

/* An object that the pass has yet to come to is only given a count, and is dealt with in its turn.
 * So the heap is read mostly in order, and the stack holds only those already passed. */
static void reach_from(struct garbage *garbage, eh_ref object)
{
    struct txn *txn = garbage->txn;
    for (;;) {
        struct shape shape;
        shape_of(txn, object, &shape);
        FOR_EACH_REFERENCE (at, &shape) {
            eh_ref referent = word_read(txn, at);
            uint8_t *mark = marks_find(&garbage->marks, referent);
            if (mark && *mark == MARK_ZERO) {
                *mark = MARK_ZERO + 1;
            } else if (mark && *mark == MARK_PASSED) {
                *mark = MARK_REACHED;
                garbage->passed--;
                if (!array_push(&garbage->pending, referent))
                    txn_out_of_memory(txn);
            }
        }
        if (garbage->pending.count == 0)
            return;
        object = garbage->pending.items[--garbage->pending.count];
    }
}

static void judge(struct garbage *garbage, eh_ref object)
{
    uint8_t *mark = marks_find(&garbage->marks, object);
    if (!mark || *mark == MARK_REACHED)
        return;
    if (*mark == MARK_ZERO) {
        *mark = MARK_PASSED;
        garbage->passed++;
    } else {
        *mark = MARK_REACHED;
        reach_from(garbage, object);
    }
}

static void list_garbage(struct garbage *garbage, int oldest)
{
    struct txn *txn = garbage->txn;
    if (!array_reserve(&garbage->objects, garbage->passed))
        txn_out_of_memory(txn);
    for (int generation = 0; generation <= oldest; generation++) {
        FOR_EACH_MEMBER (object, txn, generation, generation) {
            if (garbage->objects.count == garbage->passed)
                break;
            if (is_garbage(garbage, object))
                garbage->objects.items[garbage->objects.count++] = object;
        }
        if (generation < EH_GENERATION_ALL)
            garbage->young = garbage->objects.count;
    }
}

void garbage_find(struct garbage *garbage, int oldest)
{
    struct txn *txn = garbage->txn;
    for (int generation = 0; generation <= oldest; generation++) {
        garbage->examined += generation_size(txn, generation);
        if (generation < EH_GENERATION_ALL)
            garbage->examined_young = garbage->examined;
    }
    if (txn->failure)
        return;
    if (!marks_begin(&garbage->marks, txn, garbage->examined)) {
        txn_out_of_memory(txn);
        return;
    }

    FOR_EACH_MEMBER (object, txn, 0, oldest)
        marks_set_count(&garbage->marks, txn, object, count_of(txn, object));
    meter_start(&garbage->meter, "counting references", garbage->examined);
    FOR_EACH_MEMBER (object, txn, 0, oldest) {
        subtract_references(garbage, object);
        meter_step(&garbage->meter, txn);
    }
    meter_start(&garbage->meter, "finding what is reachable", garbage->examined);
    FOR_EACH_MEMBER (object, txn, 0, oldest) {
        judge(garbage, object);
        meter_step(&garbage->meter, txn);
    }
    array_free(&garbage->pending);
    list_garbage(garbage, oldest);
}

void garbage_find_again(struct garbage *garbage)
{
    struct txn *txn = garbage->txn;
    const word_array *objects = &garbage->objects;
    for (size_t i = 0; i < objects->count; i++)
        marks_set_count(&garbage->marks, txn, objects->items[i],
                        (uint32_t)(count_of(txn, objects->items[i]) - 1));
    for (size_t i = 0; i < objects->count && !txn->failure; i++)
        subtract_references(garbage, objects->items[i]);
    for (size_t i = 0; i < objects->count && !txn->failure; i++)
        judge(garbage, objects->items[i]);
}

void garbage_rescue(struct garbage *garbage, eh_ref object)
{
    if (is_garbage(garbage, object)) {
        marks_set(&garbage->marks, garbage->txn, object, MARK_REACHED);
        reach_from(garbage, object);
    }
}

void garbage_drop_rescued(struct garbage *garbage)
{
    word_array *objects = &garbage->objects;
    size_t kept = 0, young = 0;
    for (size_t i = 0; i < objects->count; i++) {
        if (is_garbage(garbage, objects->items[i])) {
            objects->items[kept++] = objects->items[i];
            young += i < garbage->young;
        }
    }
    objects->count = kept;
    garbage->young = young;
}

void garbage_free(struct garbage *garbage)
{
    marks_free(&garbage->marks);
    array_free(&garbage->pending);
    array_free(&garbage->objects);
}
