#include "runtime/collector/finalizers.h"

#include "runtime/classes/type.h"
#include "runtime/containers/list.h"
#include "runtime/objects/api_call.h"
#include "runtime/objects/object.h"
#include "runtime/values/intern.h"
#include "store/store.h"

static struct finalizer *find_by_name(const struct finalizers *finalizers, struct text name)
{
    for (size_t i = 0; i < finalizers->known.count; i++) {
        struct finalizer *finalizer = &finalizers->known.items[i];
        if (text_equal(name, (struct text){finalizer->type_name, strlen(finalizer->type_name)}))
            return finalizer;
    }
    return NULL;
}

static const struct finalizer *find_for(struct txn *txn, eh_ref instance)
{
    const struct finalizer *finalizer = NULL;
    eh_ref each;
    for (uint64_t i = 0; !finalizer && (each = type_lineage(txn, type_of(txn, instance), i)); i++)
        finalizer = find_by_name(runtime_of(txn)->finalizers, type_name(txn, each));
    return finalizer;
}

bool can_finalize(struct txn *txn, eh_ref instance)
{
    return (txn->writable &&
            runtime_of(txn)->finalizers->now.collect_flags & EH_COLLECT_DISCARD_WAITING) ||
           find_for(txn, instance);
}

void finalize(struct txn *txn, eh_ref instance)
{
    struct finalizing *now = &runtime_of(txn)->finalizers->now;
    const struct finalizer *finalizer = find_for(txn, instance);
    gc_set_flag(txn, instance, GC_FINALIZED, true);
    if (!finalizer || txn->failure)
        return;
    now->count++;
    if (now->collect_flags & EH_COLLECT_DRY_RUN)
        return;

    now->running = true;
    now->savepoint_floor = txn->savepoints.count;
    finalizer->run(finalizer->context, txn_handle(txn), instance);
    while (txn->savepoints.count > now->savepoint_floor)
        txn_merge(txn);
    now->savepoint_floor = 0;
    now->running = false;
    intern_clear(runtime_of(txn)->interned);
}

void waiting_add(struct txn *txn, eh_ref instance)
{
    eh_ref waiting = word_read(txn, ROOT(EH_ROOT_WAITING));
    if (waiting)
        list_append(txn, waiting, instance);
    else
        assign(txn, ROOT(EH_ROOT_WAITING), list_new(txn, &instance, 1));
}

static struct span waiting_items(struct txn *txn)
{
    eh_ref waiting = word_read(txn, ROOT(EH_ROOT_WAITING));
    return waiting ? list_items(txn, waiting) : words_at(0, 0);
}

uint64_t waiting_count(struct txn *txn)
{
    return waiting_items(txn).count;
}

static int generation_needed(struct txn *txn, eh_ref instance)
{
    if (needs_finalizing(txn, instance) && !can_finalize(txn, instance))
        return -1;
    return count_of(txn, instance) == 1 ? 0 : EH_GENERATION_ALL;
}

int waiting_needs_generation(struct txn *txn)
{
    struct span items = waiting_items(txn);
    int needed = -1;
    for (uint64_t i = 0; i < items.count && needed < EH_GENERATION_ALL && !txn->failure; i++) {
        int own = generation_needed(txn, word_read(txn, items.at + i * WORD));
        needed = own > needed ? own : needed;
    }
    return needed;
}

/* Those that stay are swapped to the front, so one splice at the end drops the rest. */
void waiting_retry(struct txn *txn, int generation)
{
    struct span items = waiting_items(txn);
    uint64_t staying = 0;
    for (uint64_t i = 0; i < items.count && !txn->failure; i++) {
        uint64_t at = items.at + i * WORD, front = items.at + staying * WORD;
        eh_ref instance = word_read(txn, at);
        int needed = generation_needed(txn, instance);
        if (needed >= 0 && needed <= generation)
            continue;
        if (at != front) {
            word_write(txn, at, word_read(txn, front));
            word_write(txn, front, instance);
        }
        staying++;
    }
    if (staying == items.count)
        return;
    list_splice(txn, word_read(txn, ROOT(EH_ROOT_WAITING)), staying, items.count - staying, NULL,
                0);
    if (staying == 0)
        assign(txn, ROOT(EH_ROOT_WAITING), 0);
}

void finalizers_free(struct finalizers *finalizers)
{
    for (size_t i = 0; i < finalizers->known.count; i++)
        free(finalizers->known.items[i].type_name);
    array_free(&finalizers->known);
}

static eh_status set_finalizer(struct finalizers *finalizers, const char *type_name,
                               eh_finalizer *run, void *context)
{
    struct finalizer *known = find_by_name(finalizers, (struct text){type_name, strlen(type_name)});
    if (known) {
        *known = (struct finalizer){known->type_name, run, context};
        return EH_OK;
    }
    char *name = strdup(type_name);
    if (name && array_push(&finalizers->known, (struct finalizer){name, run, context}))
        return EH_OK;
    free(name);
    return fail_memory();
}

eh_status eh_set_finalizer(eh_store *store, const char *type_name, eh_finalizer *finalizer,
                           void *context)
{
    if (!type_name || !finalizer)
        return refuse_null("the type's name or the finalizer");
    struct runtime *runtime = store_lock_client(store);
    if (!runtime)
        return failed();
    eh_status status = set_finalizer(runtime->finalizers, type_name, finalizer, context);
    process_unlock();
    return status;
}

eh_status eh_cancel_finalizer(eh_txn *handle, eh_ref instance)
{
    struct txn *txn = enter_to_build(handle);
    if (!txn || !expect_to_change(txn, instance, KIND(INSTANCE), "an instance"))
        return failed_change(handle);
    if (!needs_finalizing(txn, instance))
        return leave(txn, EH_OK);
    gc_set_flag(txn, instance, GC_FINALIZED, true);
    return leave_changed(txn, EH_OK);
}
