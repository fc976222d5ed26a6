#include "garbage.h"

#include "generations.h"
#include "kinds.h"
#include "tuple.h"

/* After the first walk, the lists are known to come round. */
#define FOR_EACH_MEMBER(object, txn, first, last)                                                  \
    for (int number_ = (first); number_ <= (last); number_++)                                      \
        for (eh_ref object = gc_next(txn, GENERATION(number_));                                    \
             (object) != GENERATION(number_) && !(txn)->failure; (object) = gc_next(txn, object))

/* Where the marks are an array, other objects get tallies too, which nobody reads. A much shared
 * one, such as a record's keys, is struck off before it needs room aside. */
INLINE void tally(struct garbage *garbage, eh_ref referent)
{
    struct txn *txn = garbage->txn;
    uint8_t *mark = marks_find(&garbage->marks, referent);
    if (!mark)
        return;
    if (unlikely(*mark == MARK_OVERFLOW - 1) && !may_be_in_cycle(txn, referent))
        *mark = MARK_REACHED;
    marks_tally(&garbage->marks, txn, referent, mark);
}

INLINE void tally_references(struct garbage *garbage, eh_ref object)
{
    struct shape shape;
    shape_of(garbage->txn, object, &shape);
    garbage->instances |= shape.kind == EH_KIND_INSTANCE;
    FOR_EACH_REFERENCE (at, &shape)
        tally(garbage, word_read(garbage->txn, at));
}

/* An object that the pass has yet to come to is only marked as wanted, and is dealt with in its
 * turn. So the heap is read mostly in order, and the stack holds only those already passed. */
INLINE void reach_from(struct garbage *garbage, eh_ref object)
{
    struct txn *txn = garbage->txn;
    for (;;) {
        struct shape shape;
        shape_of(txn, object, &shape);
        FOR_EACH_REFERENCE (at, &shape) {
            eh_ref referent = word_read(txn, at);
            uint8_t *mark = marks_find(&garbage->marks, referent);
            if (mark && unlikely(*mark == MARK_PASSED)) {
                *mark = MARK_REACHED;
                garbage->passed--;
                if (!array_push(&garbage->pending, referent))
                    txn_out_of_memory(txn);
            } else if (mark && *mark) {
                *mark = *mark > MARK_WANTED ? *mark : MARK_WANTED;
            }
        }
        if (garbage->pending.count == 0)
            return;
        object = garbage->pending.items[--garbage->pending.count];
    }
}

/* `held` of its counts are the collector's own. */
INLINE void judge(struct garbage *garbage, eh_ref object, uint64_t held)
{
    struct txn *txn = garbage->txn;
    uint8_t *mark = marks_find(&garbage->marks, object);
    if (unlikely(!mark || *mark > MARK_WANTED))
        return;
    uint64_t inside =
        *mark == MARK_WANTED ? 0 : marks_tally_of(&garbage->marks, object, *mark) + held;
    uint64_t count = count_of(txn, object);
    if (count > inside) {
        *mark = MARK_REACHED;
        reach_from(garbage, object);
    } else if (likely(count == inside && count > 0)) {
        *mark = MARK_PASSED;
        garbage->passed++;
    } else {
        txn_damaged(txn, "a reference count is too low", object);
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

/* The total is known, which spares a full collection one walk; but it is not trusted. */
static uint64_t count_members(struct txn *txn, int oldest)
{
    if (oldest == EH_GENERATION_ALL)
        return smaller(counter_get(txn, COUNTER_TRACKED), txn->tally.heap_size / GRANULE);
    return generation_size(txn, 0) + (oldest ? generation_size(txn, 1) : 0);
}

INLINE bool is_one_too_many(struct txn *txn, eh_ref object, uint64_t *seen, uint64_t most)
{
    if (likely(is_counted(object) && ++*seen <= most))
        return false;
    txn_damaged(txn, "a generation's list does not come round", object);
    return true;
}

static void tally_members(struct garbage *garbage, int oldest, uint64_t most)
{
    struct txn *txn = garbage->txn;
    uint64_t entered = 0;
    if (!garbage->marks.dense)
        FOR_EACH_MEMBER (object, txn, 0, oldest)
            if (!is_one_too_many(txn, object, &entered, most))
                marks_set(&garbage->marks, txn, object, MARK_ZERO);

    meter_start(&garbage->meter, "counting references", most);
    for (int generation = 0; generation <= oldest; generation++) {
        FOR_EACH_MEMBER (object, txn, generation, generation) {
            if (!is_one_too_many(txn, object, &garbage->examined, most))
                tally_references(garbage, object);
            meter_step(&garbage->meter, txn);
        }
        if (generation < EH_GENERATION_ALL)
            garbage->examined_young = garbage->examined;
    }
}

__attribute__((flatten)) void garbage_find(struct garbage *garbage, int oldest)
{
    struct txn *txn = garbage->txn;
    uint64_t most = count_members(txn, oldest);
    if (txn->failure)
        return;
    if (!marks_begin(&garbage->marks, txn, most)) {
        txn_out_of_memory(txn);
        return;
    }
    tally_members(garbage, oldest, most);
    meter_start(&garbage->meter, "finding what is reachable", garbage->examined);
    FOR_EACH_MEMBER (object, txn, 0, oldest) {
        judge(garbage, object, 0);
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
        marks_set(&garbage->marks, txn, objects->items[i], MARK_ZERO);
    for (size_t i = 0; i < objects->count && !txn->failure; i++)
        tally_references(garbage, objects->items[i]);
    for (size_t i = 0; i < objects->count && !txn->failure; i++)
        judge(garbage, objects->items[i], 1);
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
