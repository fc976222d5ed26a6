#include "runtime/upkeep/counterparts.h"

#include "runtime/classes/type.h"
#include "runtime/containers/keys.h"
#include "runtime/objects/api_call.h"

bool is_own_counterpart(const struct counterparts *counterparts, eh_ref object)
{
    struct txn *from = counterparts->from, *to = counterparts->to;
    return !is_counted(object) || (txn_same_store(from, to) && is_object(to, object) &&
                                   stamp_of(to, object) == stamp_of(from, object));
}

static eh_ref known(const struct counterparts *counterparts, eh_ref type)
{
    eh_ref found = wordmap_get(&counterparts->types, type);
    return !found && is_own_counterpart(counterparts, type) ? type : found;
}

static bool is_forgotten(struct txn *txn, eh_ref type)
{
    return type_named(txn, type_name(txn, type)) != type;
}

/* The counterpart of base `index`, or 0 if it has none yet. A new one could never be the base of a
 * type that is already there, so a forgotten base is matched with that type's own, by name. */
static eh_ref known_base(const struct counterparts *counterparts, eh_ref base, uint64_t index,
                         eh_ref existing)
{
    struct txn *from = counterparts->from, *to = counterparts->to;
    eh_ref theirs = existing ? type_base(to, existing, index) : 0;
    if (theirs && is_forgotten(from, base) &&
        text_equal(type_name(to, theirs), type_name(from, base)))
        return theirs;
    return known(counterparts, base);
}

/* Fills `bases` with the counterparts of the type's. Returns the first that has none, or 0. */
static eh_ref gather_bases(const struct counterparts *counterparts, eh_ref type, eh_ref existing,
                           word_array *bases)
{
    struct txn *from = counterparts->from;
    bases->count = 0;
    for (eh_ref base; (base = type_base(from, type, bases->count));) {
        if (!is_counted(base) || kind_of(from, base) != EH_KIND_TYPE) {
            txn_damaged(from, "a type has a field of the wrong kind", type);
            break;
        }
        eh_ref counterpart = known_base(counterparts, base, bases->count, existing);
        if (!counterpart)
            return base;
        if (!array_push(bases, counterpart)) {
            txn_out_of_memory(counterparts->to);
            break;
        }
    }
    return 0;
}

/* NULL unless the str is also a C string. */
static const char *c_string(struct txn *txn, eh_ref str)
{
    struct text text = text_of(txn, str);
    return memchr(text.bytes, '\0', text.size + 1) == text.bytes + text.size ? text.bytes : NULL;
}

/* With these, the first instances are made with room for their attributes. */
static void gather_keys(struct txn *txn, eh_ref type, const char *names[KEYS_MAX + 1])
{
    eh_ref keys = word_read(txn, type + TYPE_CACHED_KEYS);
    for (uint64_t i = 0, count = keys_count(txn, keys); i < count; i++) {
        *names = c_string(txn, keys_key(txn, keys, i));
        names += *names != NULL;
    }
    *names = NULL;
}

static eh_ref define(const struct counterparts *counterparts, eh_ref type, const word_array *bases)
{
    struct txn *from = counterparts->from, *to = counterparts->to;
    eh_type_info info;
    if (eh_type_describe(txn_handle(from), type, &info) != EH_OK)
        return 0;
    struct span names = tuple_items(from, info.slots);
    const char *keys[KEYS_MAX + 1], **slots = calloc(names.count + 1, sizeof *slots);
    if (!slots) {
        txn_out_of_memory(to);
        return 0;
    }
    for (uint64_t i = 0; i < names.count; i++)
        if (!(slots[i] = c_string(from, word_read(from, names.at + i * WORD))))
            txn_damaged(from, "a type is malformed", type);
    gather_keys(from, type, keys);

    const eh_type_spec spec = {.name = info.name,
                               .bases = bases->items,
                               .base_count = bases->count,
                               .slots = slots,
                               .keys = keys,
                               .data_size = info.data_size,
                               .item_size = info.item_size,
                               .flags = info.flags};
    eh_ref made = is_forgotten(from, type) ? type_new_forgotten(txn_handle(to), &spec)
                                           : eh_type_define(txn_handle(to), &spec);
    free(slots);
    return leave_with(from, made);
}

/* Gives the last of `waiting` its counterpart, or else adds a base that must have one first. */
static eh_status advance(struct counterparts *counterparts, word_array *waiting, word_array *bases)
{
    struct txn *from = counterparts->from, *to = counterparts->to;
    eh_ref type = *array_last(waiting);
    eh_ref existing = is_forgotten(from, type) ? 0 : type_named(to, type_name(from, type));
    eh_ref base = gather_bases(counterparts, type, existing, bases);
    if (waiting->count > ANCESTORS_MAX + 1)
        txn_damaged(from, "a type derives from itself", type);
    TRY(leave(from, leave(to, EH_OK)));
    if (base)
        return array_push(waiting, base) ? EH_OK : txn_out_of_memory(to);

    eh_ref counterpart = define(counterparts, type, bases);
    if (!counterpart)
        return failed();
    struct word_entry *entry = wordmap_enter(&counterparts->types, type);
    if (!entry || (!existing && !array_push(&counterparts->defined, type)))
        return txn_out_of_memory(to);
    entry->value = counterpart;
    waiting->count--;
    return EH_OK;
}

eh_ref type_counterpart(struct counterparts *counterparts, eh_ref type)
{
    eh_ref counterpart = known(counterparts, type);
    if (counterpart)
        return counterpart;
    word_array waiting = {0}, bases = {0};
    eh_status status = array_push(&waiting, type) ? EH_OK : txn_out_of_memory(counterparts->to);
    while (status == EH_OK && waiting.count)
        status = advance(counterparts, &waiting, &bases);
    array_free(&waiting);
    array_free(&bases);
    return status == EH_OK ? known(counterparts, type) : 0;
}

void counterparts_free(struct counterparts *counterparts)
{
    wordmap_free(&counterparts->types);
    array_free(&counterparts->defined);
}
