#include "tools/cli/graph/objects.h"

#include "tools/cli/basics/message.h"

eh_kind kind_of(eh_txn *txn, eh_ref object)
{
    eh_kind kind = eh_kind_of(txn, object);
    if (kind == EH_KIND_ERROR)
        die_of_library_error();
    return kind;
}

eh_object_info describe(eh_txn *txn, eh_ref object)
{
    eh_object_info info;
    need(eh_describe(txn, object, &info));
    return info;
}

eh_type_info describe_type(eh_txn *txn, eh_ref type)
{
    eh_type_info info;
    need(eh_type_describe(txn, type, &info));
    return info;
}

const char *type_name_of(eh_txn *txn, eh_ref object)
{
    return describe_type(txn, eh_type_of(txn, object)).name;
}

const char *str_of(eh_txn *txn, eh_ref str, size_t *size)
{
    const char *text = eh_as_str(txn, str, size);
    if (!text)
        die_of_library_error();
    return text;
}

bool length_of(eh_txn *txn, eh_ref object, size_t *length)
{
    eh_kind kind = kind_of(txn, object);
    bool has_length = kind >= EH_KIND_STR && kind <= EH_KIND_FROZENSET;
    if (kind == EH_KIND_INSTANCE) {
        eh_type_info type = describe_type(txn, eh_type_of(txn, object));
        has_length = type.item_size || (type.flags & EH_TYPE_REF_ITEMS);
    }
    *length = 0;
    if (has_length)
        need(eh_length(txn, object, length));
    return has_length;
}

eh_ref own_dict(eh_txn *txn, eh_ref instance)
{
    eh_word word;
    for (uint64_t cursor = 0;
         more(eh_next_word(txn, instance, &cursor, &word)) && word.offset < instance;)
        if (strcmp(word.name, "dict_or_values") == 0)
            return word.target && kind_of(txn, word.target) == EH_KIND_DICT ? word.target : 0;
    return 0;
}

size_t opaque_size(eh_txn *txn, eh_ref instance)
{
    eh_type_info type = describe_type(txn, eh_type_of(txn, instance));
    size_t length;
    length_of(txn, instance, &length);
    return type.data_size + length * type.item_size;
}

struct children children_of(eh_txn *txn, eh_ref parent)
{
    eh_kind kind = kind_of(txn, parent);
    bool has_attributes =
        kind == EH_KIND_INSTANCE || (kind == EH_KIND_TYPE && !describe(txn, parent).immortal);
    return (struct children){.parent = parent, .kind = kind, .past_attributes = !has_attributes};
}

static bool has_items(eh_txn *txn, const struct children *children)
{
    if (children->kind == EH_KIND_INSTANCE)
        return describe_type(txn, eh_type_of(txn, children->parent)).flags & EH_TYPE_REF_ITEMS;
    return children->kind >= EH_KIND_TUPLE && children->kind <= EH_KIND_FROZENSET;
}

static bool next_entry(eh_txn *txn, struct children *children, struct child *child)
{
    eh_ref parent = children->parent;
    if (!children->past_attributes) {
        child->link = LINK_ATTRIBUTE;
        if (more(eh_next_attr(txn, parent, &children->cursor, &child->label, &child->object)))
            return true;
        children->past_attributes = true;
        children->cursor = 0;
    }
    if (children->kind == EH_KIND_WEAKREF) {
        *child = (struct child){LINK_WEAK, 0, need_ref(eh_weakref_get(txn, parent))};
        return children->cursor++ == 0;
    }
    if (!has_items(txn, children) ||
        !more(eh_next(txn, parent, &children->cursor, &child->label, &child->object)))
        return false;
    child->link = children->kind == EH_KIND_DICT ? LINK_VALUE : LINK_INDEX;
    if (children->kind == EH_KIND_SET || children->kind == EH_KIND_FROZENSET)
        *child = (struct child){LINK_MEMBER, 0, child->object};
    return true;
}

bool children_next(eh_txn *txn, struct children *children, struct child *child)
{
    if (children->held.object) {
        *child = children->held;
        children->held.object = 0;
        return true;
    }
    if (!next_entry(txn, children, child))
        return false;
    children->entries++;
    if (child->link == LINK_VALUE && !is_atom(kind_of(txn, child->label))) {
        children->held = *child;
        *child = (struct child){LINK_KEY, 0, child->label};
    }
    return true;
}

bool children_next_within(eh_txn *txn, struct children *children, uint64_t limit,
                          struct child *child)
{
    return (children->entries < limit || children->held.object) &&
           children_next(txn, children, child);
}

uint64_t children_left(eh_txn *txn, struct children children)
{
    size_t length;
    if (children.kind != EH_KIND_INSTANCE && has_items(txn, &children) &&
        length_of(txn, children.parent, &length))
        return length - children.entries;
    uint64_t left = 0;
    for (struct child child; next_entry(txn, &children, &child);)
        left++;
    return left;
}
