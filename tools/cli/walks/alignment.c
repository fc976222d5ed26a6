#include "tools/cli/walks/alignment.h"

#include "tools/cli/basics/message.h"

enum { NEAR = 100 };

struct entry {
    struct child child;
    uint64_t print;
    size_t next_alike; /* plus one */
    size_t match;      /* on the other side, plus one */
};

struct row {
    eh_txn *txn;
    struct array entries;
    size_t count;
    struct hash_table first_alike; /* by print; plus one */
};

static struct entry *entry_at(const struct row *row, size_t index)
{
    return &ARRAY_AT(&row->entries, struct entry, index);
}

/* What a child is known by. */
static eh_ref mark_of(const struct child *child)
{
    return child->link == LINK_VALUE || child->link == LINK_ATTRIBUTE ? child->label
                                                                      : child->object;
}

/* Items that are paired wrongly only give more lines, but keys would give a false difference. */
static uint64_t print_of(const struct comparand *side, const struct child *child)
{
    return fingerprint_of(side, mark_of(child), child->link != LINK_INDEX) ^ (uint64_t)child->link
                                                                                 << 1;
}

static bool are_alike(struct comparand *sides, const struct child *left, const struct child *right)
{
    if (left->link != right->link || left->link == LINK_WEAK)
        return left->link == right->link;
    if (is_atom(kind_of(sides[0].txn, mark_of(left))))
        return atoms_are_same(sides, mark_of(left), mark_of(right));
    return print_of(&sides[0], left) == print_of(&sides[1], right);
}

/* Takes `child`, if its object is not 0, and all that follow. */
static struct row gather(const struct comparand *side, struct children *children,
                         struct child child)
{
    struct row row = {.txn = children->parent.txn};
    for (bool has_more = child.object; has_more; has_more = children_next_entry(children, &child)) {
        struct entry entry = {.child = child, .print = print_of(side, &child)};
        ARRAY_PUSH(&row.entries, struct entry) = entry;
        row.count++;
    }
    for (size_t i = row.count; i-- > 0;) {
        uint64_t *first = hash_table_at(&row.first_alike, entry_at(&row, i)->print);
        entry_at(&row, i)->next_alike = *first;
        *first = i + 1;
    }
    return row;
}

/* The first entry from `from` on that has this print and no match, plus one; or 0. `from` never
 * falls between calls. */
static size_t find_alike(struct row *row, uint64_t print, size_t from)
{
    if (!hash_table_get(&row->first_alike, print))
        return 0;
    uint64_t *first = hash_table_at(&row->first_alike, print);
    while (*first && (*first <= from || entry_at(row, *first - 1)->match))
        *first = entry_at(row, *first - 1)->next_alike;
    return *first;
}

static void join(struct row *left, size_t left_at, struct row *right, size_t right_at)
{
    entry_at(left, left_at)->match = right_at + 1;
    entry_at(right, right_at)->match = left_at + 1;
}

/* Where two items differ, the side that is nearer to its next match with the other skips ahead. If
 * neither has one close by, or each is as far, they go together as one item that has changed. */
static void match_items(struct row *left, size_t i, struct row *right, size_t j)
{
    while (i < left->count && j < right->count) {
        size_t in_right = find_alike(right, entry_at(left, i)->print, j);
        size_t in_left = find_alike(left, entry_at(right, j)->print, i);
        size_t inserted = in_right ? in_right - 1 - j : SIZE_MAX;
        size_t removed = in_left ? in_left - 1 - i : SIZE_MAX;
        bool next_are_alike = i + 1 < left->count && j + 1 < right->count &&
                              entry_at(left, i + 1)->print == entry_at(right, j + 1)->print;
        bool are_as_long = left->count - i == right->count - j;
        size_t nearest = inserted < removed ? inserted : removed;
        size_t surplus = inserted < removed ? right->count - j - (left->count - i)
                                            : left->count - i - (right->count - j);
        /* A skip is believed if the lengths call for it, or else if it is short. */
        bool is_believed = (surplus <= SIZE_MAX / 2 && nearest <= surplus) ||
                           (nearest <= NEAR && !(are_as_long && next_are_alike));
        if (!nearest || inserted == removed || !is_believed)
            join(left, i++, right, j++);
        else if (inserted < removed)
            j += inserted;
        else
            i += removed;
    }
}

static size_t count_named(const struct row *row)
{
    size_t count = 0;
    while (count < row->count && entry_at(row, count)->child.link != LINK_INDEX)
        count++;
    return count;
}

/* An instance that is a key or a member has another print once it has changed. */
static bool may_have_changed(const struct row *row, size_t index)
{
    const struct entry *entry = entry_at(row, index);
    eh_ref mark = mark_of(&entry->child);
    return !entry->match && kind_of(row->txn, mark) == EH_KIND_INSTANCE;
}

static void match_named(struct row *left, size_t left_count, struct row *right, size_t right_count)
{
    for (size_t i = 0; i < left_count; i++) {
        size_t found = find_alike(right, entry_at(left, i)->print, 0);
        if (found)
            join(left, i, right, found - 1);
    }
    for (size_t i = 0, j = 0; i < left_count && j < right_count;) {
        if (!may_have_changed(left, i))
            i++;
        else if (!may_have_changed(right, j))
            j++;
        else
            join(left, i++, right, j++);
    }
}

static bool hand_over(const struct row *left, const struct row *right, take_pair *take,
                      void *context)
{
    const struct child none = {0};
    bool in_order = true;
    size_t j = 0, last = 0;
    for (size_t i = 0; i < left->count; i++) {
        const struct entry *entry = entry_at(left, i);
        for (; j < entry->match; j++)
            if (!entry_at(right, j)->match)
                take(context, &none, &entry_at(right, j)->child);
        take(context, &entry->child,
             entry->match ? &entry_at(right, entry->match - 1)->child : &none);
        if (entry->match && entry->child.link == LINK_VALUE) {
            in_order &= entry->match > last;
            last = entry->match;
        }
    }
    for (; j < right->count; j++)
        if (!entry_at(right, j)->match)
            take(context, &none, &entry_at(right, j)->child);
    return in_order;
}

static void free_row(struct row *row)
{
    array_free(&row->entries);
    hash_table_free(&row->first_alike);
}

bool has_keys_by_identity(const struct form *form)
{
    eh_txn *txn = form->txn;
    eh_ref key, item;
    for (uint64_t cursor = 0; (form->role == ROLE_MAPPING || form->role == ROLE_SET) &&
                              more(eh_next(txn, form->items, &cursor, &key, NULL));) {
        eh_kind kind = kind_of(txn, key);
        for (uint64_t inner = 0; (kind == EH_KIND_TUPLE || kind == EH_KIND_FROZENSET) &&
                                 more(eh_next(txn, key, &inner, NULL, &item));)
            if (kind_of(txn, item) == EH_KIND_INSTANCE)
                return true;
        if (kind == EH_KIND_INSTANCE)
            return true;
    }
    return false;
}

bool align_children(struct comparand sides[2], const struct form forms[2], take_pair *take,
                    void *context)
{
    struct children lefts = children_of(&forms[0]), rights = children_of(&forms[1]);
    struct child first, second;
    /* While the two agree, as a store and its backup mostly do, nothing need be held. */
    for (;;) {
        if (!children_next_entry(&lefts, &first))
            first.object = 0;
        if (!children_next_entry(&rights, &second))
            second.object = 0;
        if (!first.object || !second.object || !are_alike(sides, &first, &second))
            break;
        take(context, &first, &second);
    }
    if (!first.object && !second.object)
        return true;
    struct row rows[] = {gather(&sides[0], &lefts, first), gather(&sides[1], &rights, second)};
    size_t left_named = count_named(&rows[0]), right_named = count_named(&rows[1]);
    match_named(&rows[0], left_named, &rows[1], right_named);
    match_items(&rows[0], left_named, &rows[1], right_named);
    bool in_order = hand_over(&rows[0], &rows[1], take, context);
    free_row(&rows[0]);
    free_row(&rows[1]);
    return in_order;
}
