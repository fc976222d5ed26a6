#include "runtime/collector/cycles.h"

#include "runtime/collector/quick_shape.h"
#include "runtime/objects/object.h"

/* After the first walk, the lists are known to come round. `step` gives the next. */
#define FOR_EACH_MEMBER(object, txn, first, last, step)                                            \
    for (int number_ = (first); number_ <= (last); number_++)                                      \
        for (eh_ref object = gc_next(txn, GENERATION(number_));                                    \
             (object) != GENERATION(number_) && !(txn)->failure;                                   \
             read_ahead(txn, object), (object) = (step))

/* The marks are bytes, and a store to a byte could change anything, for all the compiler knows. So
 * the walks keep by value what they need for every reference. */
struct walk {
    struct garbage *garbage;
    struct quick_heap heap;
    struct side_table marks; /* to find a mark, and no more */
};

INLINE struct walk walk_of(struct garbage *garbage)
{
    return (struct walk){garbage, quick_heap_of(garbage->txn), garbage->marks};
}

typedef void visitor(struct garbage *garbage, eh_ref referent, uint8_t *mark);

INLINE void visit_one(const struct walk *walk, eh_ref referent, visitor *visit)
{
    uint8_t *mark = side_table_find(&walk->marks, referent);
    if (mark)
        visit(walk->garbage, referent, mark);
}

/* Keys are in no cycle. */
INLINE void visit_quick_shape(const struct walk *walk, const struct quick_shape *quick,
                              visitor *visit)
{
    if (quick->kind == EH_KIND_INSTANCE)
        visit_one(walk, quick->shared, visit);
    for (uint64_t i = 0; i < quick->body.count; i++)
        visit_one(walk, quick->body.refs[i], visit);
    for (uint64_t i = 0; i < quick->stored.count; i++)
        visit_one(walk, quick->stored.refs[i], visit);
}

INLINE eh_kind visit_shape(struct garbage *garbage, eh_ref object, visitor *visit)
{
    struct walk walk = walk_of(garbage);
    struct shape shape;
    shape_of(garbage->txn, object, &shape);
    FOR_EACH_REFERENCE (at, &shape)
        visit_one(&walk, word_read(garbage->txn, at), visit);
    return shape.kind;
}

/* A much shared object that is in no cycle is struck off before it needs room aside. */
__attribute__((noinline)) static void tally_high(struct garbage *garbage, eh_ref referent,
                                                 uint8_t *mark)
{
    if (*mark == MARK_OVERFLOW - 1 && !may_be_in_cycle(garbage->txn, referent))
        *mark = MARK_REACHED;
    side_table_tally(&garbage->marks, garbage->txn, referent, mark);
}

/* Where the marks are an array, objects outside the set get tallies too, which nobody reads. */
INLINE void tally(struct garbage *garbage, eh_ref referent, uint8_t *mark)
{
    if (likely(*mark < MARK_OVERFLOW - 1))
        side_table_tally(&garbage->marks, garbage->txn, referent, mark);
    else if (*mark <= MARK_OVERFLOW)
        tally_high(garbage, referent, mark);
}

__attribute__((noinline)) static void tally_slowly(struct garbage *garbage, eh_ref object)
{
    garbage->instances |= visit_shape(garbage, object, tally) == EH_KIND_INSTANCE;
}

/* Returns the next in its list. */
INLINE eh_ref tally_references(const struct walk *walk, eh_ref object)
{
    struct quick_shape quick;
    if (unlikely(!quick_shape_of(walk->heap, object, &quick))) {
        tally_slowly(walk->garbage, object);
        return gc_next(walk->garbage->txn, object);
    }
    if (quick.kind == EH_KIND_INSTANCE)
        walk->garbage->instances = true;
    visit_quick_shape(walk, &quick, tally);
    return quick.next;
}

__attribute__((noinline)) static void reach_back(struct garbage *garbage, eh_ref object)
{
    garbage->passed--;
    if (!array_push(&garbage->pending, object))
        txn_out_of_memory(garbage->txn);
}

/* An object that the pass has yet to come to is only marked as wanted, and is dealt with in its
 * turn. So the heap is read mostly in order, and the stack holds only those already passed. */
INLINE void reach(struct garbage *garbage, eh_ref referent, uint8_t *mark)
{
    uint8_t was = *mark;
    if (unlikely(was == MARK_PASSED)) {
        *mark = MARK_REACHED;
        reach_back(garbage, referent);
    } else if (was) {
        *mark = (uint8_t)larger(was, MARK_WANTED);
    }
}

__attribute__((noinline)) static void reach_from(struct garbage *garbage, eh_ref object)
{
    struct walk walk = walk_of(garbage);
    for (struct quick_shape quick;; object = garbage->pending.items[--garbage->pending.count]) {
        if (quick_shape_of(walk.heap, object, &quick))
            visit_quick_shape(&walk, &quick, reach);
        else
            visit_shape(garbage, object, reach);
        if (garbage->pending.count == 0)
            return;
    }
}

/* Marks an object as reached, and says so, if something outside the set or already reached refers
 * to it. `held` of its counts are the collector's own. */
INLINE bool judge(const struct walk *walk, eh_ref object, uint64_t held)
{
    struct garbage *garbage = walk->garbage;
    uint8_t *mark = side_table_find(&walk->marks, object);
    if (unlikely(!mark || *mark > MARK_WANTED))
        return false;
    if (*mark != MARK_WANTED) {
        uint64_t inside = side_table_tally_of(&garbage->marks, object, *mark) + held;
        uint64_t count = count_of(garbage->txn, object);
        if (unlikely(count < inside || count == 0))
            txn_damaged(garbage->txn, "a reference count is too low", object);
        if (count <= inside) {
            *mark = MARK_PASSED;
            garbage->passed++;
            return false;
        }
    }
    *mark = MARK_REACHED;
    return true;
}

/* Returns the next in its list. */
INLINE eh_ref judge_member(const struct walk *walk, eh_ref object)
{
    struct garbage *garbage = walk->garbage;
    struct quick_shape quick;
    if (!judge(walk, object, 0))
        return gc_next(garbage->txn, object);
    if (unlikely(!quick_shape_of(walk->heap, object, &quick))) {
        reach_from(garbage, object);
        return gc_next(garbage->txn, object);
    }
    visit_quick_shape(walk, &quick, reach);
    if (unlikely(garbage->pending.count))
        reach_from(garbage, garbage->pending.items[--garbage->pending.count]);
    return quick.next;
}

static void judge_members(struct garbage *garbage, int oldest)
{
    struct txn *txn = garbage->txn;
    struct walk walk = walk_of(garbage);
    meter_start(&garbage->meter, "finding what is reachable", garbage->examined);
    FOR_EACH_MEMBER (object, txn, 0, oldest, judge_member(&walk, object))
        meter_step(&garbage->meter, txn);
    array_free(&garbage->pending);
}

static void list_garbage(struct garbage *garbage, int oldest)
{
    struct txn *txn = garbage->txn;
    if (!array_reserve(&garbage->objects, garbage->passed))
        txn_out_of_memory(txn);
    else
        prefer_huge_pages(garbage->objects.items, garbage->passed * sizeof(eh_ref));
    for (int generation = 0; generation <= oldest; generation++) {
        FOR_EACH_MEMBER (object, txn, generation, generation, gc_next(txn, object)) {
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
    uint64_t entered = 0, examined = 0;
    if (!garbage->marks.dense)
        FOR_EACH_MEMBER (object, txn, 0, oldest, gc_next(txn, object))
            if (!is_one_too_many(txn, object, &entered, most))
                side_table_set(&garbage->marks, txn, object, MARK_ZERO);

    struct walk walk = walk_of(garbage);
    meter_start(&garbage->meter, "counting references", most);
    for (int generation = 0; generation <= oldest; generation++) {
        FOR_EACH_MEMBER (object, txn, generation, generation, tally_references(&walk, object)) {
            if (is_one_too_many(txn, object, &examined, most))
                break;
            meter_step(&garbage->meter, txn);
        }
        if (generation < EH_GENERATION_ALL)
            garbage->examined_young = examined;
    }
    garbage->examined = examined;
}

void cycles_find(struct garbage *garbage, int oldest)
{
    struct txn *txn = garbage->txn;
    uint64_t most = count_members(txn, oldest);
    if (txn->failure)
        return;
    if (!side_table_begin(&garbage->marks, txn, most)) {
        txn_out_of_memory(txn);
        return;
    }
    tally_members(garbage, oldest, most);
    judge_members(garbage, oldest);
    list_garbage(garbage, oldest);
}

void cycles_find_again(struct garbage *garbage)
{
    struct txn *txn = garbage->txn;
    const word_array *objects = &garbage->objects;
    for (size_t i = 0; i < objects->count; i++)
        side_table_set(&garbage->marks, txn, objects->items[i], MARK_ZERO);
    for (size_t i = 0; i < objects->count && !txn->failure; i++)
        tally_slowly(garbage, objects->items[i]);
    struct walk walk = walk_of(garbage);
    for (size_t i = 0; i < objects->count && !txn->failure; i++)
        if (judge(&walk, objects->items[i], 1))
            reach_from(garbage, objects->items[i]);
}

void cycles_rescue(struct garbage *garbage, eh_ref object)
{
    if (is_garbage(garbage, object)) {
        side_table_set(&garbage->marks, garbage->txn, object, MARK_REACHED);
        reach_from(garbage, object);
    }
}

void cycles_drop_rescued(struct garbage *garbage)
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

void cycles_end(struct garbage *garbage)
{
    side_table_free(&garbage->marks);
    array_free(&garbage->pending);
    array_free(&garbage->objects);
}

/* ---- Freeing ---- */

enum { DEBTS = 16 };

/* Nothing is allocated or swept meanwhile, so a type or a keys object can still be read after it
 * has been freed or released. */
struct freeing {
    struct garbage *garbage;
    struct txn *txn;
    uint64_t freed;
    /* Counts that survivors have yet to lose. Most garbage shares a few types and keys. */
    struct word_entry debts[DEBTS];
};

static void settle(struct txn *txn, struct word_entry *debt)
{
    if (debt->key)
        decref_by(txn, debt->key, debt->value);
    *debt = (struct word_entry){0};
}

INLINE void release(struct freeing *freeing, eh_ref referent)
{
    if (!is_counted(referent) || was_garbage(freeing->garbage, referent))
        return;
    struct word_entry *debt = &freeing->debts[referent / GRANULE % DEBTS];
    if (debt->key != referent)
        settle(freeing->txn, debt);
    *debt = (struct word_entry){referent, debt->value + 1};
}

__attribute__((noinline)) static eh_ref free_slowly(struct freeing *freeing, eh_ref object)
{
    struct txn *txn = freeing->txn;
    eh_ref next = gc_next(txn, object);
    struct shape shape;
    if (shape_of(txn, object, &shape)) {
        FOR_EACH_REFERENCE (at, &shape)
            release(freeing, word_read(txn, at));
        object_del(txn, object, &shape);
    }
    return next;
}

/* Returns what was next in its list. Of the kinds with a quick shape, only an instance has anything
 * to forget: its weak reference, which was cleared unless a finalizer has made another. */
INLINE eh_ref free_one(struct freeing *freeing, eh_ref object)
{
    struct txn *txn = freeing->txn;
    struct quick_shape quick;
    if (unlikely(!quick_shape_of(quick_heap_of(txn), object, &quick)) ||
        (quick.kind == EH_KIND_INSTANCE && word_read(txn, object + WEAKREFLIST)))
        return free_slowly(freeing, object);
    release(freeing, quick.shared);
    for (uint64_t i = 0; i < quick.body.count; i++)
        release(freeing, quick.body.refs[i]);
    for (uint64_t i = 0; i < quick.stored.count; i++)
        release(freeing, quick.stored.refs[i]);
    object_free_blocks(txn, (struct extent){quick.block, quick.size},
                       (struct extent){quick.storage, quick.storage_size});
    return quick.next;
}

/* Frees `object` and the garbage that follows it in its list, and cuts them out with one splice. */
static void free_run(struct freeing *freeing, eh_ref before, eh_ref object)
{
    struct garbage *garbage = freeing->garbage;
    struct txn *txn = freeing->txn;
    for (uint8_t *mark; !txn->failure && (mark = side_table_find(&garbage->marks, object)) &&
                        *mark == MARK_PASSED;) {
        *mark = MARK_FREED;
        read_ahead(txn, object);
        object = free_one(freeing, object);
        freeing->freed++;
        meter_step(&garbage->meter, txn);
    }
    generation_link(txn, before, object);
}

void cycles_free(struct garbage *garbage)
{
    struct txn *txn = garbage->txn;
    struct freeing freeing = {.garbage = garbage, .txn = txn};
    const word_array *objects = &garbage->objects;
    meter_start(&garbage->meter, "freeing", objects->count);
    for (size_t i = 0; i < objects->count && freeing.freed < objects->count && !txn->failure; i++) {
        eh_ref object = objects->items[i];
        if (is_garbage(garbage, object) && !was_garbage(garbage, gc_prev(txn, object)))
            free_run(&freeing, gc_prev(txn, object), object);
    }
    for (size_t i = 0; i < DEBTS; i++)
        settle(txn, &freeing.debts[i]);
    if (freeing.freed != objects->count)
        txn_damaged(txn, "a generation's list is broken", GENERATION(0));
    counter_add(txn, COUNTER_TRACKED, -(int64_t)freeing.freed);
}
