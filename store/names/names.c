#include "store/names/names.h"

static int compare_node(const struct name_node *node, const char *text, size_t size)
{
    return bytes_compare(name_text(node), node->size, text, size);
}

/* The first node not before the name. Fills `links`, if given, with the pointers that lead there.
 */
static struct name_node *descend(struct name_list *list, const char *text, size_t size,
                                 struct name_node **links[])
{
    struct name_node **next = list->first;
    for (int level = NAME_LEVELS - 1; level >= 0; level--) {
        while (next[level] && compare_node(next[level], text, size) < 0)
            next = next[level]->next;
        if (links)
            links[level] = &next[level];
    }
    return next[0];
}

static uint8_t choose_levels(struct name_list *list)
{
    list->random = list->random * UINT64_C(6364136223846793005) + 1442695040888963407;
    return (uint8_t)(1 + lowest_bit(list->random >> 32 | UINT64_C(1) << (2 * NAME_LEVELS - 2)) / 2);
}

static struct name_node *enter(struct name_list *list, const char *text, size_t size)
{
    struct name_node **links[NAME_LEVELS];
    struct name_node *node = descend(list, text, size, links);
    if (node && compare_node(node, text, size) == 0)
        return node;

    uint8_t levels = choose_levels(list);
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
    list->count++;
    list->unknown++;
    list->bytes += size;
    return node;
}

static void assign(struct name_list *list, struct name_node *node, bool known, uint64_t value)
{
    list->unknown += (size_t)node->known - (size_t)known;
    node->known = known;
    node->value = value;
}

void name_list_clear(struct name_list *list)
{
    for (struct name_node *node = list->first[0], *next; node; node = next) {
        next = node->next[0];
        free(node);
    }
    memset(list->first, 0, sizeof list->first);
    list->count = list->bytes = list->unknown = 0;
}
bool name_list_set(struct name_list *list, const char *text, size_t size, uint64_t value)
{
    struct name_node *node = enter(list, text, size);
    if (node)
        assign(list, node, true, value);
    return node;
}

eh_status names_get(struct names *names, const char *text, size_t size, uint64_t *value)
{
    const struct name_node *node =
        names->overlay.count ? descend(&names->overlay, text, size, NULL) : NULL;
    if (!node || !node->known || compare_node(node, text, size) != 0)
        return index_get(&names->index, text, size, value);
    *value = node->value;
    return EH_OK;
}

eh_status names_set(struct names *names, const char *text, size_t size, uint64_t value)
{
    struct name_list *list = &names->overlay;
    struct name_node *node = enter(list, text, size);
    if (!node)
        return txn_out_of_memory(names->index.txn);
    if (node->interval != list->interval + 1) {
        if (!array_push(&list->changes,
                        (struct name_change){node, node->value, node->interval, node->known}))
            return txn_out_of_memory(names->index.txn);
        node->interval = list->interval + 1;
    }
    assign(list, node, true, value);
    return EH_OK;
}

eh_status names_seek(struct names *names, eh_name *name, bool inclusive)
{
    const struct name_node *node = descend(&names->overlay, name->text, name->size, NULL);
    if (node && !inclusive && compare_node(node, name->text, name->size) == 0)
        node = node->next[0];

    eh_status stored = index_seek(&names->index, name, inclusive);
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
            stored = index_seek(&names->index, name, false);
    }
    return stored;
}

size_t names_savepoint(struct names *names)
{
    names->overlay.interval++;
    return names->overlay.changes.count;
}

void names_undo(struct names *names, size_t change_count)
{
    struct name_list *list = &names->overlay;
    while (list->changes.count > change_count) {
        const struct name_change *change = &list->changes.items[--list->changes.count];
        assign(list, change->node, change->known, change->value);
        change->node->interval = change->interval;
    }
    if (change_count == 0)
        array_reset(&list->changes);
}

void names_free(struct names *names)
{
    name_list_clear(&names->overlay);
    array_free(&names->overlay.changes);
    index_guard_end(&names->index.guard);
}
