/* Each root is walked in turn, and claims what is unclaimed. When a name meets an object of an
 * earlier name, that object and all it reaches move to OWNER_SHARED, once. So the work is linear.
 * Only objects with several references have their owner recorded: any other has its parent's. */
#include "tools/cli/walks/census.h"

#include <stdlib.h>

#include "tools/cli/basics/message.h"
#include "tools/cli/basics/progress.h"
#include "tools/cli/conventions/form.h"

const struct owner_kind other_owners[FIRST_NAME] = {
    [OWNER_SHARED] = {"shared", "(shared by several names)"},
    [OWNER_TYPES] = {"definitions", "(type definitions)"},
    [OWNER_WAITING] = {"waiting", "(waiting for a finalizer)"},
    [OWNER_KEPT] = {"kept", "(kept for a process)"},
    [OWNER_GARBAGE] = {"garbage", "(garbage)"}};

/* The value or container that an object is, or helps to spell. */
struct whole {
    eh_ref object;
    eh_ref items, wrapper, state; /* as in its form, if it is spelled */
    uint64_t bytes;               /* so far */
    uint32_t type;
    bool takes_all; /* whatever only this frame's object refers to is a part, too */
};

struct frame {
    eh_ref object;
    uint64_t cursor;
    size_t owner; /* before any move */
    struct whole whole;
    bool moving;
};

struct walk {
    eh_txn *txn;
    struct census census;
    struct object_set claimed;
    struct object_set moved;
    struct hash_table owner_of;
    struct hash_table type_numbers; /* plus one */
    struct array stack;
    uint64_t objects_in_all;
    uint64_t largest_garbage;
    eh_ref confined_to; /* the start of census_take_below */
};

static struct owner *owner_at(struct walk *walk, size_t number)
{
    return &ARRAY_AT(&walk->census.owners, struct owner, number);
}

static struct type_use *use_at(struct walk *walk, size_t number)
{
    return &ARRAY_AT(&walk->census.types, struct type_use, number);
}

/* A stored type goes by its offset, which is even, and one of Python's by its name. */
static uint32_t type_number(struct walk *walk, eh_ref type, struct text python_name)
{
    struct array *types = &walk->census.types;
    uint64_t *number =
        hash_table_at(&walk->type_numbers,
                      python_name.at ? hash_bytes(0, python_name.at, python_name.size) | 1 : type);
    if (!*number) {
        *number = ARRAY_COUNT(types, struct type_use) + 1;
        ARRAY_PUSH(types, struct type_use) = (struct type_use){
            .number = *number - 1,
            .name = python_name.at ? python_name : text_from(describe_type(walk->txn, type).name)};
    }
    return (uint32_t)(*number - 1);
}

/* `above` is that of the object that refers to this one. */
static struct whole whole_of(struct walk *walk, const struct whole *above, eh_ref object,
                             const eh_object_info *info)
{
    bool is_shell = object == above->items || object == above->wrapper;
    if (info->references == 1 && (is_shell || above->takes_all || object == above->state)) {
        struct whole whole = *above;
        whole.takes_all = !is_shell;
        return whole;
    }
    struct form form = {.object = object};
    if (info->kind == EH_KIND_TUPLE || info->kind == EH_KIND_INSTANCE)
        form = form_of(walk->txn, object);
    struct whole whole = {.object = object,
                          .type = type_number(walk, info->type, form.python_name)};
    if (form.object != object) { /* an alias, which goes with its key */
        whole.type = type_number(walk, eh_type_of(walk->txn, form.object), form.python_name);
        whole.takes_all = true;
    }
    if (form_is_spelled(&form)) {
        whole.items = form.items;
        whole.wrapper = form.wrapper;
        whole.state = form.state;
        whole.takes_all |= form.kind == EH_KIND_TUPLE || form.role == ROLE_COPY;
    }
    return whole;
}

static uint64_t cell_key(size_t owner, size_t type)
{
    return (uint64_t)(owner + 1) << 28 | type;
}

/* `sign` is 1, or -1 to take the object away. */
static void count(struct tally *tally, const eh_object_info *info, int sign)
{
    tally->objects += (uint64_t)sign;
    tally->bytes += (uint64_t)sign * info->bytes;
}

static void charge(struct walk *walk, size_t owner, size_t type, const eh_object_info *info,
                   int sign)
{
    count(&owner_at(walk, owner)->tally, info, sign);
    if (walk->census.with_cells)
        *hash_table_at(&walk->census.cells, cell_key(owner, type)) += (uint64_t)sign * info->bytes;
}

static void claim(struct walk *walk, const struct frame *frame, const eh_object_info *info)
{
    struct type_use *use = use_at(walk, frame->whole.type);
    count(&use->tally, info, 1);
    count(&walk->census.total, info, 1);
    use->count += frame->whole.object == frame->object;
    charge(walk, frame->owner, use->number, info, 1);
    if (frame->owner == OWNER_GARBAGE)
        use->garbage_bytes += info->bytes;
    if (frame->owner == OWNER_GARBAGE && info->tracked && info->bytes > walk->largest_garbage) {
        owner_at(walk, OWNER_GARBAGE)->start = frame->object;
        walk->largest_garbage = info->bytes;
    }
    if (info->references > 1 && frame->owner >= FIRST_NAME)
        *hash_table_at(&walk->owner_of, frame->object) = frame->owner;
    progress_step("measuring", walk->census.total.objects, walk->objects_in_all);
}

/* Once all its parts are met, a whole may turn out to be the largest of its type. */
static void finish(struct walk *walk, const struct frame *frame)
{
    struct type_use *use = use_at(walk, frame->whole.type);
    if (frame->whole.object != frame->object) {
        ARRAY_TOP(&walk->stack, struct frame).whole.bytes = frame->whole.bytes;
    } else if (!frame->moving && frame->whole.bytes >= use->largest_bytes) {
        use->largest = frame->object;
        use->largest_bytes = frame->whole.bytes;
    }
}

/* `frame` starts as that of the object that refers to this one. */
static void meet(struct walk *walk, eh_ref object, struct frame frame)
{
    eh_object_info info = describe(walk->txn, object);
    if (!takes_space(&info) ||
        (walk->confined_to && info.kind == EH_KIND_TYPE && object != walk->confined_to))
        return;
    bool is_new = object_set_add(&walk->claimed, object);
    if (!is_new) {
        size_t first = info.references > 1 ? hash_table_get(&walk->owner_of, object) : frame.owner;
        if (first < FIRST_NAME || frame.owner < FIRST_NAME ||
            (first == frame.owner && !frame.moving) || !object_set_add(&walk->moved, object))
            return;
        frame.owner = first;
        frame.moving = true;
    }
    frame.object = object;
    frame.cursor = 0;
    frame.whole = whole_of(walk, &frame.whole, object, &info);
    frame.whole.bytes += info.bytes;
    if (is_new) {
        claim(walk, &frame, &info);
    } else {
        charge(walk, frame.owner, frame.whole.type, &info, -1);
        charge(walk, OWNER_SHARED, frame.whole.type, &info, 1);
        if (!owner_at(walk, OWNER_SHARED)->start && !is_atom(info.kind) &&
            info.kind != EH_KIND_KEYS)
            owner_at(walk, OWNER_SHARED)->start = object;
    }
    if (is_atom(info.kind))
        finish(walk, &frame);
    else
        ARRAY_PUSH(&walk->stack, struct frame) = frame;
}

static void walk_from(struct walk *walk, eh_ref start, size_t owner)
{
    if (owner != OWNER_GARBAGE && (need_ref(start) != EH_NONE || owner >= FIRST_NAME))
        owner_at(walk, owner)->start = start;
    meet(walk, start, (struct frame){.owner = owner});
    while (walk->stack.size) {
        struct frame *frame = &ARRAY_TOP(&walk->stack, struct frame);
        eh_ref referent;
        if (more(eh_next_referent(walk->txn, frame->object, &frame->cursor, &referent))) {
            meet(walk, referent, *frame);
        } else {
            ARRAY_DROP(&walk->stack, struct frame);
            finish(walk, frame);
        }
    }
}

static size_t add_owner(struct census *census, const char *name, size_t size)
{
    size_t number = ARRAY_COUNT(&census->owners, struct owner);
    ARRAY_PUSH(&census->owners, struct owner) =
        (struct owner){.number = number, .name_at = census->names.size, .name_size = size};
    array_append(&census->names, name, size);
    return number;
}

/* Garbage hangs from cycles, and each has a list, a dict or an instance. Starting from those keeps
 * values whole. */
static void claim_garbage(struct walk *walk)
{
    static const unsigned rounds[] = {1U << EH_KIND_INSTANCE,
                                      1U << EH_KIND_LIST | 1U << EH_KIND_DICT, ~0U};
    for (size_t i = 0; i < sizeof rounds / sizeof *rounds; i++) {
        eh_ref object;
        for (uint64_t cursor = 0; walk->census.total.objects != walk->objects_in_all &&
                                  more(eh_next_object(walk->txn, &cursor, &object));)
            if (rounds[i] >> kind_of(walk->txn, object) & 1 &&
                !object_set_has(&walk->claimed, object))
                walk_from(walk, object, OWNER_GARBAGE);
    }
}

static int compare_owners(const void *first, const void *second)
{
    const struct owner *left = first, *right = second;
    return most_bytes_first(left->tally.bytes, right->tally.bytes, left->number, right->number);
}

static int compare_types(const void *first, const void *second)
{
    const struct type_use *left = first, *right = second;
    return most_bytes_first(left->tally.bytes, right->tally.bytes, left->number, right->number);
}

static void add_other_owners(struct census *census)
{
    for (size_t i = 0; i < FIRST_NAME; i++)
        add_owner(census, other_owners[i].label, strlen(other_owners[i].label));
}

static struct census conclude(struct walk *walk)
{
    struct census *census = &walk->census;
    qsort((struct owner *)census->owners.data + FIRST_NAME,
          ARRAY_COUNT(&census->owners, struct owner) - FIRST_NAME, sizeof(struct owner),
          compare_owners);
    if (census->types.size)
        qsort(census->types.data, ARRAY_COUNT(&census->types, struct type_use),
              sizeof(struct type_use), compare_types);
    object_set_free(&walk->claimed);
    object_set_free(&walk->moved);
    hash_table_free(&walk->owner_of);
    hash_table_free(&walk->type_numbers);
    array_free(&walk->stack);
    progress_clear();
    return *census;
}

struct census census_take(eh_txn *txn, bool with_cells)
{
    eh_stats stats;
    need(eh_stat(txn, &stats));
    struct walk walk = {
        .txn = txn, .census.with_cells = with_cells, .objects_in_all = stats.objects};
    add_other_owners(&walk.census);
    walk_from(&walk, eh_root_get(txn, EH_ROOT_TYPES), OWNER_TYPES);
    for (eh_name name = {0}; more(eh_next_name(txn, "", &name));)
        walk_from(&walk, name.value, add_owner(&walk.census, name.text, name.size));
    walk_from(&walk, eh_root_get(txn, EH_ROOT_KEPT), OWNER_KEPT);
    walk_from(&walk, eh_root_get(txn, EH_ROOT_WAITING), OWNER_WAITING);
    claim_garbage(&walk);
    return conclude(&walk);
}

struct census census_take_below(eh_txn *txn, eh_ref start, const struct array *excluded)
{
    struct walk walk = {.txn = txn, .confined_to = start};
    add_other_owners(&walk.census);
    for (size_t i = 0; i < ARRAY_COUNT(excluded, eh_ref); i++)
        object_set_add(&walk.claimed, ARRAY_AT(excluded, eh_ref, i));
    walk_from(&walk, start, add_owner(&walk.census, "", 0));
    return conclude(&walk);
}

uint64_t census_cell(const struct census *census, const struct owner *owner,
                     const struct type_use *type)
{
    return hash_table_get(&census->cells, cell_key(owner->number, type->number));
}

void census_free(struct census *census)
{
    array_free(&census->owners);
    array_free(&census->types);
    array_free(&census->names);
    hash_table_free(&census->cells);
}
