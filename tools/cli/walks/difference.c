#include "tools/cli/walks/difference.h"

#include "tools/cli/basics/message.h"
#include "tools/cli/basics/progress.h"
#include "tools/cli/conventions/line.h"
#include "tools/cli/walks/alignment.h"
#include "tools/cli/walks/fingerprint.h"

enum { PARTS_AT_ONCE = 200, DATA_AT_ONCE = 4096 };

static void report(struct difference *difference, enum finding finding, const struct pair *pair)
{
    difference->stopped = difference->stopped || !difference->found(difference, finding, pair);
}

/* ---- What can be told without a walk --------------------------------------------------------- */

enum verdict { SAME, DIFFERENT, UNDECIDED };

/* Compares tuples as they are stored, which is how values are spelled. Types go by their names. */
static enum verdict compare_parts(eh_txn *const *txns, eh_ref left, eh_ref right, int *allowance)
{
    eh_kind kind = kind_of(txns[LEFT], left);
    if (kind != kind_of(txns[RIGHT], right))
        return DIFFERENT;
    if (is_atom(kind))
        return atoms_are_same(txns[LEFT], left, txns[RIGHT], right) ? SAME : DIFFERENT;
    if (kind == EH_KIND_TYPE)
        return strcmp(describe_type(txns[LEFT], left).name,
                      describe_type(txns[RIGHT], right).name) == 0
                   ? SAME
                   : DIFFERENT;
    if (kind != EH_KIND_TUPLE)
        return UNDECIDED;
    size_t count = count_of(txns[LEFT], left);
    enum verdict verdict = count == count_of(txns[RIGHT], right) ? SAME : DIFFERENT;
    for (size_t i = 0; i < count && verdict != DIFFERENT; i++) {
        if (--*allowance < 0)
            return UNDECIDED;
        enum verdict part = compare_parts(txns, item_of(txns[LEFT], left, i),
                                          item_of(txns[RIGHT], right, i), allowance);
        verdict = part == SAME ? verdict : part;
    }
    return verdict;
}

static enum verdict compare_values(eh_txn *const *txns, eh_ref left, eh_ref right)
{
    return compare_parts(txns, left, right, &(int){PARTS_AT_ONCE});
}

static bool have_same_data(const struct form *forms)
{
    size_t size = opaque_size(forms[LEFT].txn, forms[LEFT].object);
    bool are_same = size == opaque_size(forms[RIGHT].txn, forms[RIGHT].object);
    for (size_t at = 0; at < size && are_same; at += DATA_AT_ONCE) {
        char data[SIDES][DATA_AT_ONCE];
        size_t part = size - at < DATA_AT_ONCE ? size - at : DATA_AT_ONCE;
        for (enum side side = LEFT; side < SIDES; side++)
            need(eh_data_read(forms[side].txn, forms[side].object, at, data[side], part));
        are_same = memcmp(data[LEFT], data[RIGHT], part) == 0;
    }
    return are_same;
}

static enum verdict judge(eh_txn *const *txns, const struct form *forms)
{
    const struct form *left = &forms[LEFT], *right = &forms[RIGHT];
    if (form_is_leaf(left) || left->kind == EH_KIND_TYPE)
        return compare_values(txns, left->object, right->object);
    if (left->role != right->role || !texts_equal(form_name(left), form_name(right)))
        return DIFFERENT;
    if (left->role == ROLE_COPY && left->payload && right->payload &&
        compare_values(txns, left->payload, right->payload) == DIFFERENT)
        return DIFFERENT;
    return UNDECIDED;
}

/* ---- Meeting a pair -------------------------------------------------------------------------- */

/* How immutable objects are shared makes no difference. It only must not multiply the work. */
static bool is_new_pair(struct difference *difference, const struct form *forms)
{
    eh_ref objects[SIDES] = {forms[LEFT].object, forms[RIGHT].object};
    if (describe(forms[LEFT].txn, objects[LEFT]).references < 2 &&
        describe(forms[RIGHT].txn, objects[RIGHT]).references < 2)
        return true;
    uint64_t *left =
        hash_table_at(&difference->compared, hash_bytes(0, objects, sizeof objects) | 1);
    bool is_new = *left != objects[LEFT];
    *left = objects[LEFT];
    return is_new;
}

/* Whether the pair is to be looked into. That is so if either object is met for the first time. */
static bool pair_up(struct difference *difference, const struct form *forms,
                    const struct pair *pair)
{
    eh_ref objects[SIDES] = {forms[LEFT].object, forms[RIGHT].object}, partners[SIDES] = {0};
    if (form_is_immutable(&forms[LEFT]) ||
        (forms[LEFT].role == ROLE_COPY && line_suffices(&forms[LEFT])))
        return is_new_pair(difference, forms);
    for (enum side side = LEFT; side < SIDES; side++) {
        uint64_t *partner = hash_table_at(&difference->partners[side], objects[side]);
        partners[side] = *partner;
        *partner = *partner ? *partner : objects[!side];
    }
    if (partners[LEFT] == objects[RIGHT] || partners[RIGHT] == objects[LEFT])
        return false;
    if (partners[LEFT] || partners[RIGHT])
        report(difference, FOUND_SHARING, pair);
    return !partners[LEFT] || !partners[RIGHT];
}

static bool meet(struct difference *difference, const struct pair *pair)
{
    if (!pair->objects[LEFT] || !pair->objects[RIGHT]) {
        report(difference, FOUND_ALONE, pair);
        return false;
    }
    if (hash_table_get(&difference->partners[LEFT], pair->objects[LEFT]) == pair->objects[RIGHT])
        return false;
    struct form forms[SIDES] = {form_of(difference->txns[LEFT], pair->objects[LEFT]),
                                form_of(difference->txns[RIGHT], pair->objects[RIGHT])};
    enum verdict verdict = judge(difference->txns, forms);
    if (verdict == DIFFERENT)
        report(difference, FOUND_CHANGED, pair);
    return verdict == UNDECIDED && pair_up(difference, forms, pair);
}

static void meet_child(struct difference *difference, struct pair pair)
{
    if (!difference->stopped && meet(difference, &pair))
        ARRAY_PUSH(&difference->pairs, struct pair) = pair;
}

/* ---- Looking into a pair --------------------------------------------------------------------- */

struct opening {
    struct difference *difference;
    size_t index;
};

static void take_children(void *context, const struct child *left, const struct child *right)
{
    const struct opening *opening = context;
    struct difference *difference = opening->difference;
    const struct child *either = right->object ? right : left;
    /* Keys are paired by their fingerprints, which is no proof. */
    if (left->object && right->object && either->link == LINK_VALUE)
        meet_child(difference,
                   (struct pair){{left->label, right->label}, 0, opening->index, LINK_KEY, false});
    meet_child(
        difference,
        (struct pair){
            {left->object, right->object}, either->label, opening->index, either->link, false});
}

static void look_into(struct difference *difference, size_t index)
{
    struct pair pair = *pair_at(difference, index);
    struct form forms[SIDES] = {form_of(difference->txns[LEFT], pair.objects[LEFT]),
                                form_of(difference->txns[RIGHT], pair.objects[RIGHT])};
    if (form_is_leaf(&forms[LEFT])) { /* a value with more inside than could be told at once */
        for (size_t i = 0; i < count_of(forms[LEFT].txn, forms[LEFT].object); i++)
            meet_child(difference,
                       (struct pair){{item_of(forms[LEFT].txn, forms[LEFT].object, i),
                                      item_of(forms[RIGHT].txn, forms[RIGHT].object, i)},
                                     need_ref(eh_int(forms[RIGHT].txn, (int64_t)i)),
                                     index,
                                     LINK_INDEX,
                                     false});
        return;
    }
    if (forms[LEFT].kind == EH_KIND_INSTANCE && !have_same_data(forms))
        report(difference, FOUND_CHANGED, &pair);
    bool in_order = align_children(&forms[LEFT], &forms[RIGHT], &difference->partners[LEFT],
                                   take_children, &(struct opening){difference, index});
    if (!in_order && form_is_ordered(&forms[LEFT]))
        report(difference, FOUND_ORDER, &pair);
}

void difference_add_root(struct difference *difference, eh_ref left, eh_ref right)
{
    size_t index = ARRAY_COUNT(&difference->pairs, struct pair);
    ARRAY_PUSH(&difference->pairs, struct pair) =
        (struct pair){.objects = {left, right}, .parent = index, .is_root = true};
}

void difference_add_types(struct difference *difference, eh_ref left, eh_ref right)
{
    difference_add_root(difference, left, right);
    ARRAY_TOP(&difference->pairs, struct pair).link = LINK_TYPE;
}

static bool have_same_layout(eh_txn *const *txns, const eh_ref *types)
{
    eh_type_info left = describe_type(txns[LEFT], types[LEFT]);
    eh_type_info right = describe_type(txns[RIGHT], types[RIGHT]);
    return left.data_size == right.data_size && left.item_size == right.item_size &&
           left.flags == right.flags &&
           compare_values(txns, left.bases, right.bases) != DIFFERENT &&
           compare_values(txns, left.slots, right.slots) != DIFFERENT;
}

/* The roots are all paired before any is looked into, so that each is its own shortest path. */
void difference_walk(struct difference *difference)
{
    size_t roots = ARRAY_COUNT(&difference->pairs, struct pair);
    struct array is_open = {0};
    for (size_t i = 0; i < roots; i++) {
        const struct pair *root = pair_at(difference, i);
        bool are_types = root->link == LINK_TYPE && root->objects[LEFT] && root->objects[RIGHT];
        if (are_types && !have_same_layout(difference->txns, root->objects))
            report(difference, FOUND_CHANGED, root);
        ARRAY_PUSH(&is_open, bool) = are_types || meet(difference, root);
    }
    for (size_t i = 0; i < ARRAY_COUNT(&difference->pairs, struct pair) && !difference->stopped;
         i++) {
        if (i >= roots || ARRAY_AT(&is_open, bool, i))
            look_into(difference, i);
        progress_step("objects compared", i + 1, 0);
    }
    array_free(&is_open);
    progress_clear();
}

void difference_free(struct difference *difference)
{
    array_free(&difference->pairs);
    hash_table_free(&difference->partners[LEFT]);
    hash_table_free(&difference->partners[RIGHT]);
    hash_table_free(&difference->compared);
}
