#include "store/names/names.h"

#include "store/heap/txn.h"

int name_compare(const char *left, size_t left_size, const char *right, size_t right_size)
{
    int order = memcmp(left, right, smaller(left_size, right_size));
    return order ? order : (left_size > right_size) - (left_size < right_size);
}

static int compare_node(const struct name_node *node, const char *text, size_t size)
{
    return name_compare(name_text(node), node->size, text, size);
}

/* The first node not before the name. Fills `links`, if given, with the pointers that lead there.
 */
static struct name_node *descend(struct names *names, const char *text, size_t size,
                                 struct name_node **links[])
{
    struct name_node **next = names->first;
    for (int level = NAME_LEVELS - 1; level >= 0; level--) {
        while (next[level] && compare_node(next[level], text, size) < 0)
            next = next[level]->next;
        if (links)
            links[level] = &next[level];
    }
    return next[0];
}

static uint8_t choose_levels(struct names *names)
{
    names->random = names->random * UINT64_C(6364136223846793005) + 1442695040888963407;
    return (uint8_t)(1 +
                     lowest_bit(names->random >> 32 | UINT64_C(1) << (2 * NAME_LEVELS - 2)) / 2);
}

static struct name_node *enter(struct names *names, const char *text, size_t size)
{
    struct name_node **links[NAME_LEVELS];
    struct name_node *node = descend(names, text, size, links);
    if (node && compare_node(node, text, size) == 0)
        return node;

    uint8_t levels = choose_levels(names);
    node = malloc(sizeof *node + levels * sizeof(void *) + size);
    if (!node)
        return NULL;
    *node = (struct name_node){.size = (uint16_t)size, .levels = levels};
    memcpy(&node->next[levels], text, size);
    unsigned level = 0;
    do {
        node->next[level] = *links[level];
        *links[level] = node;
    } while (++level < levels);
    names->count++;
    names->unknown++;
    names->bytes += size;
    return node;
}

static void assign(struct names *names, struct name_node *node, bool known, uint64_t value)
{
    names->unknown += (size_t)node->known - (size_t)known;
    node->known = known;
    node->value = value;
}

eh_status name_get(struct txn *txn, const char *text, size_t size, uint64_t *value)
{
    const struct name_node *node = txn->names.count ? descend(&txn->names, text, size, NULL) : NULL;
    if (!node || !node->known || compare_node(node, text, size) != 0)
        return index_get(txn, text, size, value);
    *value = node->value;
    return EH_OK;
}

eh_status name_set(struct txn *txn, const char *text, size_t size, uint64_t value)
{
    struct names *names = &txn->names;
    struct name_node *node = enter(names, text, size);
    if (!node)
        return txn_out_of_memory(txn);
    if (node->interval != names->interval + 1) {
        if (!array_push(&names->changes,
                        (struct name_change){node, node->value, node->interval, node->known}))
            return txn_out_of_memory(txn);
        node->interval = names->interval + 1;
    }
    assign(names, node, true, value);
    return EH_OK;
}

eh_status name_seek(struct txn *txn, eh_name *name, bool inclusive)
{
    const struct name_node *node = descend(&txn->names, name->text, name->size, NULL);
    if (node && !inclusive && compare_node(node, name->text, name->size) == 0)
        node = node->next[0];

    eh_status stored = index_seek(txn, name, inclusive);
    for (; node && (stored == EH_OK || stored == EH_END); node = node->next[0]) {
        int order = stored == EH_END ? -1 : compare_node(node, name->text, name->size);
        if (order > 0)
            break;
        if (node->known && node->value) {
            memcpy(name->text, name_text(node), node->size);
            name->text[node->size] = '\0';
            name->size = node->size;
            name->value = node->value;
            return EH_OK;
        }
        if (node->known && order == 0)
            stored = index_seek(txn, name, false);
    }
    return stored;
}

bool names_replay(struct names *names, struct record record)
{
    for (const struct name_header *name; (name = record_take_name(&record));) {
        struct name_node *node = enter(names, (const char *)(name + 1), name->size);
        if (!node)
            return false;
        assign(names, node, true, name->value);
    }
    return true;
}

void names_start_interval(struct names *names)
{
    names->interval++;
}

void names_undo(struct names *names, size_t change_count)
{
    while (names->changes.count > change_count) {
        const struct name_change *change = &names->changes.items[--names->changes.count];
        assign(names, change->node, change->known, change->value);
        change->node->interval = change->interval;
    }
    if (change_count == 0)
        array_reset(&names->changes);
}

void names_clear(struct names *names)
{
    for (struct name_node *node = names->first[0], *next; node; node = next) {
        next = node->next[0];
        free(node);
    }
    memset(names->first, 0, sizeof names->first);
    names->count = names->bytes = names->unknown = 0;
}
