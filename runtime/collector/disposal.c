#include "runtime/collector/disposal.h"

#include "runtime/collector/quick_shape.h"
#include "runtime/objects/generations.h"
#include "runtime/objects/object.h"

enum { DEBTS = 16 };

/* Nothing is allocated or swept meanwhile, so a type or a keys object can still be read after it
 * has been freed or released. */
struct disposal {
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

INLINE void release(struct disposal *disposal, eh_ref referent)
{
    if (!is_counted(referent) || was_garbage(disposal->garbage, referent))
        return;
    struct word_entry *debt = &disposal->debts[referent / GRANULE % DEBTS];
    if (debt->key != referent)
        settle(disposal->txn, debt);
    *debt = (struct word_entry){referent, debt->value + 1};
}

__attribute__((noinline)) static eh_ref free_slowly(struct disposal *disposal, eh_ref object)
{
    struct txn *txn = disposal->txn;
    eh_ref next = gc_next(txn, object);
    struct shape shape;
    if (shape_of(txn, object, &shape)) {
        FOR_EACH_REFERENCE (at, &shape)
            release(disposal, word_read(txn, at));
        object_del(txn, object, &shape);
    }
    return next;
}

/* Returns what was next in its list. Of the outlined kinds, only an instance has anything to
 * forget: its weak reference, which was cleared unless a finalizer has made another. */
INLINE eh_ref free_one(struct disposal *disposal, eh_ref object)
{
    struct txn *txn = disposal->txn;
    struct outline outline;
    if (unlikely(!outline_of(terrain_of(txn), object, &outline)) ||
        (outline.kind == EH_KIND_INSTANCE && word_read(txn, object + WEAKREFLIST)))
        return free_slowly(disposal, object);
    release(disposal, outline.shared);
    for (uint64_t i = 0; i < outline.body.count; i++)
        release(disposal, outline.body.refs[i]);
    for (uint64_t i = 0; i < outline.stored.count; i++)
        release(disposal, outline.stored.refs[i]);
    object_free_blocks(txn, (struct extent){outline.block, outline.size},
                       (struct extent){outline.storage, outline.storage_size});
    return outline.next;
}

/* Frees `object` and the garbage that follows it in its list, and cuts them out with one splice. */
static void free_run(struct disposal *disposal, eh_ref before, eh_ref object)
{
    struct garbage *garbage = disposal->garbage;
    struct txn *txn = disposal->txn;
    for (uint8_t *mark;
         !txn->failure && (mark = marks_find(&garbage->marks, object)) && *mark == MARK_PASSED;) {
        *mark = MARK_FREED;
        read_ahead(txn, object);
        object = free_one(disposal, object);
        disposal->freed++;
        meter_step(&garbage->meter, txn);
    }
    generation_link(txn, before, object);
}

void garbage_dispose(struct garbage *garbage)
{
    struct txn *txn = garbage->txn;
    struct disposal disposal = {.garbage = garbage, .txn = txn};
    const word_array *objects = &garbage->objects;
    meter_start(&garbage->meter, "freeing", objects->count);
    for (size_t i = 0; i < objects->count && disposal.freed < objects->count && !txn->failure;
         i++) {
        eh_ref object = objects->items[i];
        if (is_garbage(garbage, object) && !was_garbage(garbage, gc_prev(txn, object)))
            free_run(&disposal, gc_prev(txn, object), object);
    }
    for (size_t i = 0; i < DEBTS; i++)
        settle(txn, &disposal.debts[i]);
    if (disposal.freed != objects->count)
        txn_damaged(txn, "a generation's list is broken", GENERATION(0));
    counter_add(txn, COUNTER_TRACKED, -(int64_t)disposal.freed);
}
