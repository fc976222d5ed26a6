#include "tools/cli/conventions/classes.h"

#include "tools/cli/basics/hash_table.h"
#include "tools/cli/basics/message.h"

enum { MOST_PASSES = 8 };

/* `otherwise` if the type has no such list. */
static bool is_listed(const struct form *instance, const char *list, const char *name,
                      bool otherwise)
{
    eh_ref words = instance->kind == EH_KIND_INSTANCE
                       ? if_there(eh_attr_get(instance->txn, instance->object, list))
                       : 0;
    if (!words)
        return otherwise;
    for (const char *at = name_of(instance->txn, words).at; *at; at += *at == ' ') {
        struct text word = {at, strcspn(at, " ")};
        if (text_is(word, name))
            return true;
        at += word.size;
    }
    return false;
}

bool class_overrides(const struct form *instance, const char *name)
{
    return is_listed(instance, "everheap.overrides", name, false);
}

bool class_changes_own_items(const struct form *instance)
{
    static const char *const methods[] = {"__setitem__", "__delitem__", "append",
                                          "add",         "discard",     "remove"};
    for (size_t i = 0; i < sizeof methods / sizeof *methods; i++)
        if (class_overrides(instance, methods[i]))
            return true;
    return false;
}

bool class_has_room_for(const struct form *instance, const char *attribute)
{
    return is_listed(instance, "everheap.slots", attribute, true);
}

/* ---- Keys ------------------------------------------------------------------------------------ */

/* False only if the package's count of the keys that it has filed shows none of this class. */
static bool may_have_aliases(const struct form *instance)
{
    eh_txn *txn = instance->txn;
    eh_ref holder = if_there(eh_type_find(txn, "everheap.python"));
    eh_ref filings = holder ? if_there(eh_attr_get(txn, holder, "filings")) : 0;
    struct text name = form_name(instance);
    if (!filings)
        return if_there(eh_type_find(txn, TAG_ALIAS));
    return if_there(eh_get_str(txn, filings, "")) ||
           if_there(eh_get_str_n(txn, filings, name.at, name.size));
}

/* Among its keys, if it is a dict; its attributes, if it is an instance; or else its items. */
static bool holds_any(eh_txn *txn, eh_ref object, eh_kind kind, const struct object_set *wanted)
{
    eh_ref key, value;
    for (uint64_t cursor = 0; more((kind == EH_KIND_INSTANCE ? eh_next_attr : eh_next)(
             txn, object, &cursor, &key, &value));) {
        eh_ref held = kind == EH_KIND_DICT ? key : value;
        if (object_set_has(wanted, held) && !is_atom(kind_of(txn, held)))
            return true;
    }
    return false;
}

/* Adds to `wanted` whatever hashes by one of those. `by_hash` is false if it is not known that they
 * hash by value; only an alias, as a frozen dataclass has, then shows that. */
static bool find_key_among(eh_txn *txn, struct object_set *wanted, bool by_hash, bool *grew)
{
    eh_ref object;
    for (uint64_t cursor = 0; more(eh_next_object(txn, &cursor, &object));) {
        eh_kind kind = kind_of(txn, object);
        bool is_table = kind >= EH_KIND_DICT && kind <= EH_KIND_FROZENSET;
        bool may_hash_by_it =
            kind == EH_KIND_TUPLE || (by_hash && (is_table || kind == EH_KIND_INSTANCE));
        if (!may_hash_by_it || !holds_any(txn, object, kind, wanted))
            continue;
        struct form holder = form_of(txn, object);
        if (is_table || (holder.is_aliased && object_set_has(wanted, holder.object)))
            return true;
        if (by_hash && (kind == EH_KIND_TUPLE || class_overrides(&holder, "__hash__")))
            *grew |= object_set_add(wanted, object);
    }
    return false;
}

bool is_key_by_value(const struct form *instance)
{
    bool by_hash = class_overrides(instance, "__hash__"), is_key = instance->is_aliased;
    bool grew = by_hash || (describe(instance->txn, instance->object).references > 1 &&
                            may_have_aliases(instance));
    struct object_set wanted = {0};
    object_set_add(&wanted, instance->object);
    for (int pass = 0; grew && !is_key && pass < MOST_PASSES; pass++) {
        grew = false;
        is_key = find_key_among(instance->txn, &wanted, by_hash, &grew);
    }
    object_set_free(&wanted);
    return is_key;
}
