#include "tools/cli/walks/difference.h"

#include "tools/cli/basics/message.h"
#include "tools/cli/basics/progress.h"
#include "tools/cli/conventions/buffer.h"
#include "tools/cli/conventions/line.h"
#include "tools/cli/walks/alignment.h"

enum { PARTS_AT_ONCE = 200, DATA_AT_ONCE = 4096 };

static void report(struct difference *difference, enum finding finding, const struct pair *pair)
{
    difference->stopped = difference->stopped || !difference->found(difference, finding, pair);
}

/* ---- What can be told without a walk --------------------------------------------------------- */

enum verdict { SAME, DIFFERENT, UNDECIDED };

/* Compares tuples as they are stored, which is how values are spelled. Types go by their names. */
static enum verdict compare_parts(struct comparand *sides, eh_ref left, eh_ref right,
                                  int *allowance)
{
    eh_kind kind = kind_of(sides[LEFT].txn, left);
    if (kind != kind_of(sides[RIGHT].txn, right))
        return DIFFERENT;
    if (is_atom(kind))
        return atoms_are_same(sides, left, right) ? SAME : DIFFERENT;
    if (kind == EH_KIND_TYPE)
        return strcmp(describe_type(sides[LEFT].txn, left).name,
                      describe_type(sides[RIGHT].txn, right).name) == 0
                   ? SAME
                   : DIFFERENT;
    if (kind != EH_KIND_TUPLE)
        return UNDECIDED;
    size_t count = count_of(sides[LEFT].txn, left);
    enum verdict verdict = count == count_of(sides[RIGHT].txn, right) ? SAME : DIFFERENT;
    for (size_t i = 0; i < count && verdict != DIFFERENT; i++) {
        if (--*allowance < 0)
            return UNDECIDED;
        enum verdict part = compare_parts(sides, item_of(sides[LEFT].txn, left, i),
                                          item_of(sides[RIGHT].txn, right, i), allowance);
        verdict = part == SAME ? verdict : part;
    }
    return verdict;
}

static enum verdict compare_values(struct comparand *sides, eh_ref left, eh_ref right)
{
    return compare_parts(sides, left, right, &(int){PARTS_AT_ONCE});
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

static enum verdict judge(struct comparand *sides, const struct form *forms)
{
    const struct form *left = &forms[LEFT], *right = &forms[RIGHT];
    if (form_is_leaf(left) || left->kind == EH_KIND_TYPE) {
        enum verdict verdict = compare_values(sides, left->object, right->object);
        return verdict == DIFFERENT && buffers_differ_only_in_padding(left, right) ? SAME : verdict;
    }
    if (left->role != right->role || !texts_equal(form_name(left), form_name(right)))
        return DIFFERENT;
    if (left->role == ROLE_RECORD &&
        compare_values(sides, form_fields(left), form_fields(right)) == DIFFERENT)
        return DIFFERENT;
    if (left->role == ROLE_COPY && left->payload && right->payload &&
        compare_values(sides, left->payload, right->payload) == DIFFERENT)
        return DIFFERENT;
    return UNDECIDED;
}

/* ---- Meeting a pair -------------------------------------------------------------------------- */

/* How immutable objects are shared makes no difference. It only must not multiply the work. */
static bool is_new_pair(struct difference *difference, const struct form *forms)
{
    eh_ref objects[SIDES];
    bool is_shared = false;
    for (enum side side = LEFT; side < SIDES; side++) {
        objects[side] = forms[side].items ? forms[side].items : forms[side].object;
        is_shared |= describe(forms[side].txn, forms[side].object).references > 1 ||
                     describe(forms[side].txn, objects[side]).references > 1;
    }
    if (!is_shared)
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
        uint64_t *partner = hash_table_at(&difference->sides[side].partners, objects[side]);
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
    if (hash_table_get(&difference->sides[LEFT].partners, pair->objects[LEFT]) ==
        pair->objects[RIGHT])
        return false;
    struct form forms[SIDES] = {form_of(difference->sides[LEFT].txn, pair->objects[LEFT]),
                                form_of(difference->sides[RIGHT].txn, pair->objects[RIGHT])};
    enum verdict verdict = judge(difference->sides, forms);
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

static void look_into(struct difference *difference, size_t index, bool may_wait)
{
    struct pair pair = *pair_at(difference, index);
    struct form forms[SIDES] = {form_of(difference->sides[LEFT].txn, pair.objects[LEFT]),
                                form_of(difference->sides[RIGHT].txn, pair.objects[RIGHT])};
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
    if (may_wait && has_keys_by_identity(&forms[LEFT])) {
        ARRAY_PUSH(&difference->put_off, size_t) = index;
        return;
    }
    if (forms[LEFT].kind == EH_KIND_INSTANCE && !have_same_data(forms))
        report(difference, FOUND_CHANGED, &pair);
    bool in_order = align_children(difference->sides, forms, take_children,
                                   &(struct opening){difference, index});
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

static bool have_same_layout(struct comparand *sides, const eh_ref *types)
{
    eh_type_info left = describe_type(sides[LEFT].txn, types[LEFT]);
    eh_type_info right = describe_type(sides[RIGHT].txn, types[RIGHT]);
    return left.data_size == right.data_size && left.item_size == right.item_size &&
           left.flags == right.flags &&
           compare_values(sides, left.bases, right.bases) != DIFFERENT &&
           compare_values(sides, left.slots, right.slots) != DIFFERENT;
}

/* The roots are all paired before any is looked into, so that each is its own shortest path. */
void difference_walk(struct difference *difference)
{
    size_t roots = ARRAY_COUNT(&difference->pairs, struct pair);
    struct array is_open = {0};
    for (size_t i = 0; i < roots; i++) {
        const struct pair *root = pair_at(difference, i);
        bool are_types = root->link == LINK_TYPE && root->objects[LEFT] && root->objects[RIGHT];
        if (are_types && !have_same_layout(difference->sides, root->objects))
            report(difference, FOUND_CHANGED, root);
        ARRAY_PUSH(&is_open, bool) = are_types || meet(difference, root);
    }
    for (size_t next = 0, resumed = 0; !difference->stopped;) {
        if (next < ARRAY_COUNT(&difference->pairs, struct pair)) {
            if (next >= roots || ARRAY_AT(&is_open, bool, next))
                look_into(difference, next, true);
            progress_step("objects compared", ++next, 0);
        } else if (resumed < ARRAY_COUNT(&difference->put_off, size_t)) {
            look_into(difference, ARRAY_AT(&difference->put_off, size_t, resumed++), false);
        } else {
            break;
        }
    }
    array_free(&is_open);
    progress_clear();
}

void difference_free(struct difference *difference)
{
    array_free(&difference->pairs);
    array_free(&difference->put_off);
    hash_table_free(&difference->sides[LEFT].partners);
    hash_table_free(&difference->sides[RIGHT].partners);
    hash_table_free(&difference->compared);
}
