/* Each root is walked in turn, and claims what is unclaimed. When a name meets an object of an
 * earlier name, that object and all it reaches move to OWNER_SHARED, once. So the work is linear.
 * Only objects with several references have their owner recorded: any other has its parent's. */
#include "tools/cli/graph/census.h"

#include <stdlib.h>

#include "tools/cli/basics/message.h"
#include "tools/cli/basics/progress.h"
#include "tools/cli/graph/objects.h"

const struct owner_kind other_owners[FIRST_NAME] = {
    [OWNER_SHARED] = {"shared", "(shared by several names)"},
    [OWNER_TYPES] = {"definitions", "(type definitions)"},
    [OWNER_WAITING] = {"waiting", "(waiting for a finalizer)"},
    [OWNER_KEPT] = {"kept", "(kept for a process)"},
    [OWNER_GARBAGE] = {"garbage", "(garbage)"}};

struct frame {
    eh_ref object;
    uint64_t cursor;
    size_t owner; /* before any move */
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
};

static struct owner *owner_at(struct walk *walk, size_t number)
{
    return &ARRAY_AT(&walk->census.owners, struct owner, number);
}

static struct type_use *use_of(struct walk *walk, eh_ref type)
{
    struct array *types = &walk->census.types;
    uint64_t *number = hash_table_at(&walk->type_numbers, type);
    if (!*number) {
        *number = ARRAY_COUNT(types, struct type_use) + 1;
        ARRAY_PUSH(types, struct type_use) = (struct type_use){.number = *number - 1, .type = type};
    }
    return &ARRAY_AT(types, struct type_use, *number - 1);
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

static void charge(struct walk *walk, size_t owner, const eh_object_info *info, int sign)
{
    count(&owner_at(walk, owner)->tally, info, sign);
    if (walk->census.with_cells)
        *hash_table_at(&walk->census.cells, cell_key(owner, use_of(walk, info->type)->number)) +=
            (uint64_t)sign * info->bytes;
}

static void claim(struct walk *walk, size_t owner, eh_ref object, const eh_object_info *info)
{
    struct type_use *use = use_of(walk, info->type);
    count(&use->tally, info, 1);
    count(&walk->census.total, info, 1);
    charge(walk, owner, info, 1);
    if (owner == OWNER_GARBAGE)
        use->garbage_bytes += info->bytes;
    if (info->bytes >= use->largest_bytes) {
        use->largest = object;
        use->largest_bytes = info->bytes;
    }
    progress_step("measuring", walk->census.total.objects, walk->objects_in_all);
}

static void meet(struct walk *walk, eh_ref object, size_t owner, bool moving)
{
    eh_object_info info = describe(walk->txn, object);
    if (!takes_space(&info))
        return;
    if (object_set_add(&walk->claimed, object)) {
        claim(walk, owner, object, &info);
        if (info.references > 1 && owner >= FIRST_NAME)
            *hash_table_at(&walk->owner_of, object) = owner;
    } else {
        size_t first = info.references > 1 ? hash_table_get(&walk->owner_of, object) : owner;
        if (first < FIRST_NAME || owner < FIRST_NAME || (first == owner && !moving) ||
            !object_set_add(&walk->moved, object))
            return;
        charge(walk, first, &info, -1);
        charge(walk, OWNER_SHARED, &info, 1);
        if (!owner_at(walk, OWNER_SHARED)->start && !is_atom(info.kind) &&
            info.kind != EH_KIND_KEYS)
            owner_at(walk, OWNER_SHARED)->start = object;
        owner = first;
        moving = true;
    }
    if (!is_atom(info.kind))
        ARRAY_PUSH(&walk->stack, struct frame) = (struct frame){object, 0, owner, moving};
}

static void walk_from(struct walk *walk, eh_ref start, size_t owner)
{
    if (need_ref(start) != EH_NONE || owner >= FIRST_NAME)
        owner_at(walk, owner)->start = start;
    meet(walk, start, owner, false);
    while (walk->stack.size) {
        struct frame *frame = &ARRAY_TOP(&walk->stack, struct frame);
        eh_ref referent;
        if (more(eh_next_referent(walk->txn, frame->object, &frame->cursor, &referent)))
            meet(walk, referent, frame->owner, frame->moving);
        else
            ARRAY_DROP(&walk->stack, struct frame);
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

static void claim_garbage(struct walk *walk)
{
    uint64_t cursor = 0, largest = 0;
    for (eh_ref object; walk->census.total.objects != walk->objects_in_all &&
                        more(eh_next_object(walk->txn, &cursor, &object));) {
        if (object_set_has(&walk->claimed, object))
            continue;
        eh_object_info info = describe(walk->txn, object);
        claim(walk, OWNER_GARBAGE, object, &info);
        if (info.tracked && info.bytes > largest) {
            owner_at(walk, OWNER_GARBAGE)->start = object;
            largest = info.bytes;
        }
    }
}

static int most_bytes_first(uint64_t left, uint64_t right, size_t left_number, size_t right_number)
{
    if (left != right)
        return left > right ? -1 : 1;
    return (left_number > right_number) - (left_number < right_number);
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

struct census census_take(eh_txn *txn, bool with_cells)
{
    eh_stats stats;
    need(eh_stat(txn, &stats));
    struct walk walk = {
        .txn = txn, .census.with_cells = with_cells, .objects_in_all = stats.objects};
    struct census *census = &walk.census;
    for (size_t i = 0; i < FIRST_NAME; i++)
        add_owner(census, other_owners[i].label, strlen(other_owners[i].label));

    walk_from(&walk, eh_root_get(txn, EH_ROOT_TYPES), OWNER_TYPES);
    for (eh_name name = {0}; more(eh_next_name(txn, "", &name));)
        walk_from(&walk, name.value, add_owner(census, name.text, name.size));
    walk_from(&walk, eh_root_get(txn, EH_ROOT_KEPT), OWNER_KEPT);
    walk_from(&walk, eh_root_get(txn, EH_ROOT_WAITING), OWNER_WAITING);
    claim_garbage(&walk);

    qsort((struct owner *)census->owners.data + FIRST_NAME,
          ARRAY_COUNT(&census->owners, struct owner) - FIRST_NAME, sizeof(struct owner),
          compare_owners);
    if (census->types.size)
        qsort(census->types.data, ARRAY_COUNT(&census->types, struct type_use),
              sizeof(struct type_use), compare_types);
    object_set_free(&walk.claimed);
    object_set_free(&walk.moved);
    hash_table_free(&walk.owner_of);
    hash_table_free(&walk.type_numbers);
    array_free(&walk.stack);
    progress_clear();
    return *census;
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
