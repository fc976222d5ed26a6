#include "tools/cli/conventions/children.h"

#include "tools/cli/basics/message.h"
#include "tools/cli/conventions/line.h"

struct children children_of(const struct form *parent)
{
    return (struct children){.parent = *parent,
                             .stage = parent->has_attributes ? STAGE_ATTRIBUTES : STAGE_SETTING};
}

struct children children_among_items(const struct form *parent)
{
    return (struct children){.parent = *parent, .stage = STAGE_ITEMS};
}

/* Whether the state says no more than that the attributes are all of it. */
static bool is_empty_state(eh_txn *txn, eh_ref state)
{
    eh_ref besides = if_there(eh_get_str(txn, state, "besides"));
    return besides && !count_of(txn, besides) && !if_there(eh_get_str(txn, state, "args"));
}

static bool is_spelling(const struct form *parent, eh_ref attribute)
{
    struct text name = name_of(parent->txn, attribute);
    if (parent->kind == EH_KIND_TYPE)
        return is_reserved(name);
    if (parent->role == ROLE_COPY)
        return text_is(name, "class_name");
    return (parent->items && text_is(name, BODY_ATTRIBUTE)) ||
           (parent->state && text_is(name, STATE_ATTRIBUTE) &&
            is_empty_state(parent->txn, parent->state));
}

static bool next_attribute(struct children *children, eh_ref holder, struct child *child)
{
    child->link = LINK_ATTRIBUTE;
    return more(eh_next_attr(children->parent.txn, holder, &children->cursor, &child->label,
                             &child->object));
}

static void next_stage(struct children *children)
{
    children->stage++;
    children->cursor = 0;
}

static bool next_item(struct children *children, struct child *child)
{
    const struct form *parent = &children->parent;
    if (parent->kind == EH_KIND_WEAKREF) {
        *child =
            (struct child){LINK_WEAK, 0, need_ref(eh_weakref_get(parent->txn, parent->object))};
        return children->cursor++ == 0;
    }
    if (!parent->items || !more(eh_next(parent->txn, parent->items, &children->cursor,
                                        &child->label, &child->object)))
        return false;
    child->link = parent->role == ROLE_MAPPING ? LINK_VALUE : LINK_INDEX;
    if (parent->role == ROLE_SET)
        *child = (struct child){LINK_MEMBER, 0, child->object};
    if (parent->role == ROLE_RECORD)
        *child = (struct child){LINK_ATTRIBUTE,
                                item_of(parent->txn, form_fields(parent), children->entries),
                                child->object};
    return true;
}

static bool find_next(struct children *children, struct child *child)
{
    const struct form *parent = &children->parent;
    if (children->stage == STAGE_ATTRIBUTES) {
        while (next_attribute(children, parent->object, child))
            if ((!form_is_spelled(parent) && parent->kind != EH_KIND_TYPE) ||
                !is_spelling(parent, child->label))
                return true;
        next_stage(children);
    }
    if (children->stage == STAGE_SETTING) {
        const char *setting = form_setting(parent);
        while (setting && next_attribute(children, parent->wrapper, child))
            if (child->object != EH_NONE && text_is(name_of(parent->txn, child->label), setting))
                return true;
        next_stage(children);
    }
    return next_item(children, child);
}

bool children_next_entry(struct children *children, struct child *child)
{
    bool found = find_next(children, child);
    children->entries += found;
    return found;
}

static bool next_with_keys(struct children *children, struct child *child)
{
    if (children->held.object) {
        *child = children->held;
        children->held.object = 0;
        return true;
    }
    if (!children_next_entry(children, child))
        return false;
    if (child->link == LINK_VALUE && !is_atom(kind_of(children->parent.txn, child->label))) {
        struct form key = form_of(children->parent.txn, child->label);
        if (!line_suffices(&key)) {
            children->held = *child;
            *child = (struct child){LINK_KEY, 0, child->label};
        }
    }
    return true;
}

bool children_next_within(struct children *children, uint64_t limit, struct child *child)
{
    return (children->entries < limit || children->held.object) && next_with_keys(children, child);
}

uint64_t children_left(struct children children)
{
    const struct form *parent = &children.parent;
    if (parent->kind == EH_KIND_WEAKREF)
        return 1 - children.entries;
    uint64_t all = parent->items ? count_of(parent->txn, parent->items) : 0;
    struct children others = children_of(parent);
    for (struct child child; children_next_entry(&others, &child) && others.stage != STAGE_ITEMS;)
        all++;
    return all - children.entries;
}
