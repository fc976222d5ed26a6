/*
 * Copying and compaction. Each reachable object is copied as it is, depth first, so that it stands
 * just before what it holds; its references are then replaced one by one. Hashes and stamps carry
 * over, so no table is rehashed. Counts are made anew, and every container joins generation 2.
 */
#include "runtime/classes/weakref.h"
#include "runtime/collector/finalizers.h"
#include "runtime/containers/keys.h"
#include "runtime/objects/api_call.h"
#include "runtime/objects/object.h"
#include "runtime/objects/side_table.h"
#include "store/store.h"

struct copier {
    struct txn *from, *to;
    struct meter meter;
    uint64_t most; /* objects that the source can have */
    struct side_table copied;
    struct wordmap moved; /* the new offsets of those that may be met again */
    word_array pending;   /* words in the copy that still hold an old reference */
    word_array weakrefs;  /* likewise, but these are not followed */
};

static bool going(const struct copier *copier)
{
    return !copier->from->failure && !copier->to->failure;
}

static void push(struct copier *copier, word_array *stack, uint64_t word)
{
    if (!array_push(stack, word))
        txn_out_of_memory(copier->to);
}

static uint64_t copy_block(struct copier *copier, uint64_t block, uint64_t size, uint64_t anchor)
{
    uint64_t copy = block_allocate(copier->to, size, anchor);
    if (copy)
        words_copy_out(copier->from, block_bytes(copier->to, copy, size), block, size / WORD);
    return copy;
}

/* Also moves the shape's spans to where the references are in the copy. */
static void copy_storage(struct copier *copier, eh_ref object, eh_ref copy, struct shape *shape)
{
    const struct kind_row *row = kind_rows[shape->kind];
    struct span *last = &shape->spans[BODY_SPANS];
    for (struct span *span = shape->spans; span < last + !shape->storage; span++)
        if (span->count)
            span->at += copy - object;
    if (!shape->storage || (row->pack && row->pack(copier->from, object, copier->to, copy, last)))
        return;

    uint64_t shift =
        copy_block(copier, shape->storage, shape->storage_size, NO_ANCHOR) - shape->storage;
    word_write(copier->to, shape->storage_word + (copy - object),
               word_read(copier->from, shape->storage_word) + shift);
    last->at += shift;
}

static void reset_header(struct copier *copier, eh_ref object, eh_ref copy, eh_kind kind)
{
    struct txn *from = copier->from, *to = copier->to;
    word_write(to, copy + OB_REFCNT, refcnt_word(stamp_of(from, object), 0));
    counter_add(to, COUNTER_OBJECTS, 1);
    if (kind_rows[kind]->gc && is_tracked(from, object))
        object_track(to, copy, EH_GENERATION_ALL);
    if (kind == EH_KIND_INSTANCE)
        word_write(to, copy + WEAKREFLIST, 0);
    else if (kind == EH_KIND_WEAKREF)
        push(copier, &copier->weakrefs, copy);
    else if (kind == EH_KIND_KEYS)
        keys_remember(to, copy);
}

static void remember(struct copier *copier, eh_ref object, eh_ref copy, eh_kind kind)
{
    struct txn *from = copier->from;
    if (copier->meter.done >= copier->most) {
        txn_damaged(from, "there are more objects than were counted", object);
        return;
    }
    side_table_set(&copier->copied, from, object, MARK_REACHED);
    meter_step(&copier->meter, from);
    if (count_of(from, object) == 1 &&
        (kind != EH_KIND_INSTANCE ||
         (!word_read(from, object + WEAKREFLIST) && !needs_finalizing(from, object))))
        return;
    struct word_entry *entry = wordmap_enter(&copier->moved, object);
    if (entry)
        entry->value = copy;
    else
        txn_out_of_memory(copier->to);
}

static void push_references(struct copier *copier, const struct shape *shape)
{
    size_t first = copier->pending.count;
    FOR_EACH_REFERENCE (at, shape)
        if (is_counted(word_read(copier->to, at)))
            push(copier, &copier->pending, at);
    uint64_t *words = copier->pending.items;
    for (size_t low = first, high = copier->pending.count; low + 1 < high; low++, high--) {
        uint64_t word = words[low];
        words[low] = words[high - 1];
        words[high - 1] = word;
    }
}

static eh_ref copy_object(struct copier *copier, eh_ref object)
{
    struct shape shape;
    if (!is_anchor(copier->from, object))
        txn_damaged(copier->from, "a reference leads to no object", object);
    if (!shape_of(copier->from, object, &shape))
        return 0;
    uint64_t anchor = object - shape.block;
    eh_ref copy = copy_block(copier, shape.block, shape.size, anchor) + anchor;
    if (!going(copier))
        return 0;
    reset_header(copier, object, copy, shape.kind);
    remember(copier, object, copy, shape.kind);
    copy_storage(copier, object, copy, &shape);
    if (going(copier))
        push_references(copier, &shape);
    return copy;
}

/* The object's copy, with one more count. What it holds may still be pending. */
static eh_ref translate(struct copier *copier, eh_ref object)
{
    if (!is_counted(object))
        return object;
    eh_ref copy = side_table_get(&copier->copied, object) ? wordmap_get(&copier->moved, object)
                                                          : copy_object(copier, object);
    if (!copy && going(copier))
        txn_damaged(copier->from, "a reference count is too low", object);
    incref(copier->to, copy);
    return copy;
}

static eh_ref copy_graph(struct copier *copier, eh_ref root)
{
    eh_ref copy = translate(copier, root);
    while (copier->pending.count && going(copier)) {
        uint64_t at = copier->pending.items[--copier->pending.count];
        word_write(copier->to, at, translate(copier, word_read(copier->to, at)));
    }
    return copy;
}

static void copy_names(struct copier *copier)
{
    eh_name name = {0};
    while (going(copier) && name_seek(copier->from, &name, false) == EH_OK) {
        name_set(copier->to, name.text, name.size, copy_graph(copier, name.value));
        counter_add(copier->to, COUNTER_NAMES, 1);
    }
}

/* Garbage stays behind, but not an instance whose finalizer has yet to run: that joins those who
 * wait. It is dead, so weak references to it, and to all else that only it reaches, are cleared. */
static void copy_unfinalized(struct copier *copier)
{
    struct txn *from = copier->from;
    word_array dead = {0};
    for (eh_ref object = 0; going(copier) && (object = next_anchor(from, object));)
        if (!side_table_get(&copier->copied, object) && needs_finalizing(from, object))
            push(copier, &dead, object);
    for (size_t i = 0; i < dead.count && going(copier); i++) {
        eh_ref copy = copy_graph(copier, dead.items[i]);
        waiting_add(copier->to, copy);
        decref(copier->to, copy);
    }
    array_free(&dead);
}

/* Links the weak references copied so far whose instances are too, and clears the rest. */
static void settle_weakrefs(struct copier *copier, bool link)
{
    for (size_t i = 0; i < copier->weakrefs.count && going(copier); i++) {
        eh_ref weakref = copier->weakrefs.items[i];
        eh_ref referent = word_read(copier->to, weakref + WEAKREF_REFERENT);
        eh_ref copy = referent && link ? wordmap_get(&copier->moved, referent) : 0;
        word_write(copier->to, weakref + WEAKREF_REFERENT, 0);
        if (copy && kind_of(copier->to, copy) == EH_KIND_INSTANCE)
            weak_list_link(copier->to, copy, weakref);
    }
    copier->weakrefs.count = 0;
}

static void copy_everything(struct copier *copier)
{
    struct txn *from = copier->from, *to = copier->to;
    to->stamp = word_read(from, STAMP_AT);
    word_write(to, ROOT(EH_ROOT_TYPES), copy_graph(copier, word_read(from, ROOT(EH_ROOT_TYPES))));
    copy_names(copier);
    word_write(to, ROOT(EH_ROOT_WAITING),
               copy_graph(copier, word_read(from, ROOT(EH_ROOT_WAITING))));
    settle_weakrefs(copier, true);
    copy_unfinalized(copier);
    settle_weakrefs(copier, false);

    for (int generation = 0; generation < EH_GENERATIONS; generation++) {
        uint64_t threshold = GENERATION(generation) + GENERATION_THRESHOLD;
        word_write(to, threshold, word_read(from, threshold));
    }
    word_write(to, LONG_LIVED_TOTAL, counter_get(to, COUNTER_TRACKED));
    word_write(to, BYTES_AFTER_COLLECTION, counter_get(to, COUNTER_LIVE_BYTES));
    note_change(to);
}

static eh_status fill(struct txn *from, eh_store *store, const eh_progress *progress)
{
    eh_txn *handle;
    TRY(eh_write(store, &handle));
    struct copier copier = {.from = from, .to = txn_of(handle), .meter.progress = progress};
    copier.most = smaller(counter_get(from, COUNTER_OBJECTS), from->tally.heap_size / GRANULE);
    meter_start(&copier.meter, "copying", copier.most);
    if (side_table_begin(&copier.copied, from, copier.most))
        copy_everything(&copier);
    else
        txn_out_of_memory(copier.to);
    side_table_free(&copier.copied);
    wordmap_free(&copier.moved);
    array_free(&copier.pending);
    array_free(&copier.weakrefs);

    if (!from->failure)
        return eh_commit(handle);
    eh_abort(handle);
    eh_status status = txn_repeat_failure(from);
    if (status == EH_INTERRUPTED)
        from->failure = EH_OK;
    return status;
}

eh_status eh_copy(eh_txn *handle, const char *destination, const eh_progress *progress)
{
    struct txn *txn = enter(handle);
    if (!txn)
        return failed();
    if (!destination)
        return refuse_null("the destination");
    if (txn->writable)
        return fail(EH_INVALID, "eh_copy takes a read transaction");
    return error_deliver(store_copy(txn, destination, fill, progress));
}

eh_status eh_compact(const char *path, const eh_progress *progress)
{
    eh_store *store;
    TRY(eh_open(path, 0, &store));
    eh_status status = store_compact(store, fill, progress);
    store_close(store);
    return error_deliver(status);
}
