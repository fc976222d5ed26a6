#include "tools/cli/walks/trail.h"

#include "tools/cli/basics/hash_table.h"
#include "tools/cli/basics/message.h"
#include "tools/cli/basics/progress.h"

#define NO_PARENT SIZE_MAX

/* The most references that one step takes: to the __dict__ of a deque's subclass, the deque, its
 * list, and the item. */
enum { LONGEST_STEP = 4 };

struct visit {
    eh_ref object;
    size_t parent;
};

struct search {
    eh_txn *txn;
    eh_ref target;
    bool found; /* it is then the last visit */
    struct object_set seen;
    struct array visits;
    size_t expanded;
};

static void meet(struct search *search, eh_ref object, size_t parent)
{
    search->found = object == search->target;
    if (search->found ||
        (!is_atom(kind_of(search->txn, object)) && object_set_add(&search->seen, object)))
        ARRAY_PUSH(&search->visits, struct visit) = (struct visit){object, parent};
}

/* Breadth first. */
static bool spread(struct search *search)
{
    while (!search->found && search->expanded < ARRAY_COUNT(&search->visits, struct visit)) {
        size_t parent = search->expanded++;
        eh_ref object = ARRAY_AT(&search->visits, struct visit, parent).object, referent;
        for (uint64_t cursor = 0;
             !search->found && more(eh_next_referent(search->txn, object, &cursor, &referent));)
            meet(search, referent, parent);
        progress_step("objects searched", search->expanded, 0);
    }
    return search->found;
}

static enum reason find_reason(struct search *search)
{
    static const eh_root roots[] = {[REASON_DEFINITIONS] = EH_ROOT_TYPES,
                                    [REASON_KEPT] = EH_ROOT_KEPT,
                                    [REASON_WAITING] = EH_ROOT_WAITING};
    eh_object_info info = describe(search->txn, search->target);
    if (!takes_space(&info))
        return REASON_IMMORTAL;
    for (eh_name name = {0}; !search->found && more(eh_next_name(search->txn, "", &name));)
        meet(search, name.value, NO_PARENT);
    enum reason reason = REASON_NAME;
    while (!spread(search) && ++reason < REASON_GARBAGE)
        meet(search, need_ref(eh_root_get(search->txn, roots[reason])), NO_PARENT);
    return reason;
}

/* `way` holds the objects from the target up to the root. Takes one step down from `way[*at]`. */
static struct child step_down(eh_txn *txn, const eh_ref *way, size_t *at)
{
    struct form parent = form_of(txn, way[*at]);
    struct children children = children_of(&parent);
    for (struct child child; children_next_entry(&children, &child);) {
        for (size_t length = 1; length <= LONGEST_STEP && length <= *at; length++) {
            eh_ref next = way[*at - length];
            if (child.object == next || (child.link == LINK_VALUE && child.label == next)) {
                *at -= length;
                return child.object == next ? child : (struct child){LINK_KEY, 0, next};
            }
        }
    }
    eh_ref next = way[--*at];
    if (parent.kind == EH_KIND_INSTANCE && own_dict(txn, parent.object) == next)
        return (struct child){LINK_DICT, 0, next};
    return (struct child){eh_type_of(txn, parent.object) == next ? LINK_TYPE : LINK_LAYOUT_PART, 0,
                          next};
}

/* Ends the search. */
static struct array trace(struct search *search)
{
    struct array way = {0}, hops = {0};
    const struct visit *visits = search->visits.data;
    size_t at = search->found ? ARRAY_COUNT(&search->visits, struct visit) - 1 : NO_PARENT;
    for (; at != NO_PARENT; at = visits[at].parent)
        ARRAY_PUSH(&way, eh_ref) = visits[at].object;
    if (way.size)
        ARRAY_PUSH(&hops, struct child) = (struct child){.object = ARRAY_TOP(&way, eh_ref)};
    for (at = way.size ? ARRAY_COUNT(&way, eh_ref) - 1 : 0; at > 0;) {
        const eh_ref *objects = way.data;
        if (form_of(search->txn, objects[at]).object == objects[at - 1])
            at--; /* from an alias to its key, which is no step */
        else
            ARRAY_PUSH(&hops, struct child) = step_down(search->txn, objects, &at);
    }
    array_free(&way);
    array_free(&search->visits);
    object_set_free(&search->seen);
    progress_clear();
    return hops;
}

struct trail trail_find(eh_txn *txn, eh_ref target)
{
    struct search search = {.txn = txn, .target = target};
    struct trail trail = {.reason = find_reason(&search)};
    trail.hops = trace(&search);
    while (trail.reason == REASON_NAME && trail.hops.size &&
           more(eh_next_name(txn, "", &trail.name)) &&
           trail.name.value != ARRAY_AT(&trail.hops, struct child, 0).object)
        continue;
    return trail;
}

struct trail trail_find_from(eh_txn *txn, eh_ref start, eh_ref target)
{
    struct search search = {.txn = txn, .target = target};
    meet(&search, start, NO_PARENT);
    spread(&search);
    return (struct trail){.reason = REASON_NAME, .hops = trace(&search)};
}
