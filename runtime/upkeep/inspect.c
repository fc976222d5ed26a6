/* Looking at objects as they are laid out, and at the figures of a store. */
#include "runtime/collector/finalizers.h"
#include "runtime/collector/handles.h"
#include "runtime/containers/table.h"
#include "runtime/objects/api_call.h"
#include "runtime/objects/generations.h"
#include "store/store.h"

#include <inttypes.h>
#include <stdio.h>

eh_status eh_describe(eh_txn *handle, eh_ref object, eh_object_info *info)
{
    struct txn *txn = enter(handle);
    if (!txn || !accept_place(info))
        return failed();
    if (!is_object(txn, object))
        return leave(txn, fail(EH_INVALID, "no object is at offset %" PRIu64, object));

    *info = (eh_object_info){.kind = kind_of(txn, object),
                             .type = type_of(txn, object),
                             .immediate = is_immediate(object),
                             .immortal = !is_immediate(object) && !is_counted(object)};
    struct shape shape;
    if (is_counted(object) && shape_of(txn, object, &shape)) {
        info->references = count_of(txn, object);
        info->bytes = block_footprint(shape.size) + block_footprint(shape.storage_size);
        info->tracked = kind_rows[shape.kind]->gc && is_tracked(txn, object);
        info->finalized = kind_rows[shape.kind]->gc && gc_has_flag(txn, object, GC_FINALIZED);
    }
    if (info->kind == EH_KIND_DICT || info->kind == EH_KIND_SET) {
        struct table table;
        table_open(txn, object, info->kind, &table);
        info->key_order = table_key_order(txn, &table);
    }
    return leave(txn, EH_OK);
}

eh_status eh_next_object(eh_txn *handle, uint64_t *cursor, eh_ref *object)
{
    struct txn *txn = enter(handle);
    if (!txn)
        return failed();
    if (!cursor || !object)
        return refuse_null("the cursor or the place for the result");
    *object = next_anchor(txn, *cursor);
    if (*object)
        *cursor = *object;
    return leave(txn, *object ? EH_OK : EH_END);
}

/* EH_END for an immediate, which has no words. */
static eh_status enter_shape(eh_txn *handle, eh_ref object, const uint64_t *cursor,
                             const void *result, struct shape *shape)
{
    struct txn *txn = enter(handle);
    if (!txn || !expect(txn, object, ANY_KIND, "an object"))
        return failed();
    if (!cursor || !result)
        return refuse_null("the cursor or the place for the result");
    if (is_immediate(object))
        return EH_END;
    shape_of(txn, object, shape);
    return leave(txn, EH_OK);
}

eh_status eh_next_referent(eh_txn *handle, eh_ref object, uint64_t *cursor, eh_ref *referent)
{
    struct shape shape;
    TRY(enter_shape(handle, object, cursor, referent, &shape));
    struct txn *txn = txn_to_use(handle);
    for (uint64_t at; (at = reference_at(&shape, *cursor));) {
        ++*cursor;
        *referent = word_read(txn, at);
        if (is_counted(*referent))
            return leave(txn, EH_OK);
    }
    return leave(txn, EH_END);
}

static void explain_link(eh_word *word, const char *name, eh_ref link)
{
    word_name(word, name, -1);
    int generation = 0;
    while (generation < EH_GENERATIONS && link != GENERATION(generation))
        generation++;
    char place[40];
    if (generation < EH_GENERATIONS)
        snprintf(place, sizeof place, "the head of generation %d", generation);
    else if (link)
        snprintf(place, sizeof place, "%" PRIu64, link);
    else
        snprintf(place, sizeof place, "untracked");
    word->target = generation < EH_GENERATIONS ? 0 : link;
    uint64_t flags = word->value ^ link;
    word_mean(word, "%s%s%s", place, flags & GC_FINALIZED ? ", FINALIZED" : "",
              flags & GC_COLLECTING ? ", COLLECTING" : "");
}

static void explain_dict_or_values(eh_word *word)
{
    word_name(word, "dict_or_values", -1);
    if (is_values(word->value)) {
        word_mean(word, "values array at %" PRIu64, storage_in(word->value));
    } else {
        word->target = word->value;
        word_mean(word, "%s", word->value ? "dict" : "slots only");
    }
}

static void explain_refcnt(eh_word *word)
{
    word_name(word, "ob_refcnt", -1);
    if (refcnt_count(word->value) == COUNT_IMMORTAL)
        word_mean(word, "immortal");
    else
        word_mean(word, "count %" PRIu32 ", birth stamp %" PRIu32, refcnt_count(word->value),
                  refcnt_stamp(word->value));
}

/* False for a word that is none of the header's. */
static bool explain_header(eh_ref object, eh_word *word)
{
    uint64_t place = word->offset - object;
    if (place == WEAKREFLIST)
        word_name_reference(word, "weakreflist", -1);
    else if (place == DICT_OR_VALUES)
        explain_dict_or_values(word);
    else if (place == GC_NEXT)
        explain_link(word, "gc_next", word->value);
    else if (place == GC_PREV)
        explain_link(word, "gc_prev", gc_link_in(word->value));
    else if (place == OB_REFCNT)
        explain_refcnt(word);
    else if (place == OB_TYPE)
        word_name_reference(word, "ob_type", -1);
    return word->name;
}

/* Padding and unused room have no name, and are passed over. */
eh_status eh_next_word(eh_txn *handle, eh_ref object, uint64_t *cursor, eh_word *word)
{
    struct shape shape = {0};
    TRY(enter_shape(handle, object, cursor, word, &shape));
    struct txn *txn = txn_to_use(handle);
    const struct kind_row *row = kind_rows[shape.kind];
    while (*cursor < (shape.size + shape.storage_size) / WORD && !txn->failure) {
        uint64_t place = (*cursor)++ * WORD;
        bool in_storage = place >= shape.size;
        uint64_t offset = in_storage ? shape.storage + place - shape.size : shape.block + place;
        *word =
            (eh_word){.offset = offset, .value = word_read(txn, offset), .in_storage = in_storage};
        if ((in_storage || !explain_header(object, word)) && row->explain)
            row->explain(txn, object, word);
        if (word->name)
            return leave(txn, EH_OK);
    }
    return leave(txn, EH_END);
}

/* ---- A whole store, and who has it open ---- */

static void describe_generations(struct txn *txn, eh_generation *generations)
{
    uint64_t rest = counter_get(txn, COUNTER_TRACKED);
    for (int number = 0; number < EH_GENERATIONS; number++) {
        uint64_t objects = number < EH_GENERATION_ALL ? generation_size(txn, number) : rest;
        generations[number] =
            (eh_generation){objects, word_read(txn, GENERATION(number) + GENERATION_COUNT),
                            word_read(txn, GENERATION(number) + GENERATION_THRESHOLD)};
        rest -= smaller(objects, rest);
    }
}

eh_status eh_stat(eh_txn *handle, eh_stats *stats)
{
    struct txn *txn = enter(handle);
    if (!txn || !accept_place(stats))
        return failed();
    eh_ref types = word_read(txn, ROOT(EH_ROOT_TYPES));
    *stats = (eh_stats){.types = types ? size_of(txn, types) : 0,
                        .objects = counter_get(txn, COUNTER_OBJECTS),
                        .waiting = waiting_count(txn),
                        .kept = keep_count(txn)};
    describe_generations(txn, stats->generations);
    return leave(txn, store_stat(txn, stats));
}

eh_status eh_next_peer(eh_txn *handle, uint64_t *cursor, eh_peer *peer)
{
    struct txn *txn = enter(handle);
    if (!txn)
        return failed();
    if (!cursor || !peer)
        return refuse_null("the cursor or the place for the result");
    return store_next_peer(txn, cursor, peer);
}
