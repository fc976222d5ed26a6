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

static struct name_node *enter(struct name_list *list, const char *text, size_t size)
{
    struct name_node **links[NAME_LEVELS];
    struct name_node *node = descend(list, text, size, links);
    if (node && compare_node(node, text, size) == 0)
        return node;

    uint8_t levels = choose_levels(&list->random);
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
    list->bytes += size;
    return node;
}

static void assign(struct name_node *node, bool known, uint64_t value)
{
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
    list->count = list->bytes = 0;
}

bool name_list_set(struct name_list *list, const char *text, size_t size, uint64_t value)
{
    struct name_node *node = enter(list, text, size);
    if (node)
        assign(node, true, value);
    return node;
}

eh_status names_get(struct names *names, const char *text, size_t size, uint64_t *value)
{
    const struct name_node *node = names->own.count ? descend(&names->own, text, size, NULL) : NULL;
    if (node && node->known && compare_node(node, text, size) == 0) {
        *value = node->value;
        return EH_OK;
    }
    const struct history_view *view = &names->index.txn->committed;
    const struct past_name *past = name_history_seek(view, text, size);
    bool same = past && bytes_compare(past_name_text(past), past->size, text, size) == 0;
    const struct version *version = same ? versions_find(view, &past->newest) : NULL;
    if (!version)
        return index_get(&names->index, text, size, value);
    *value = version->value;
    return EH_OK;
}

eh_status names_set(struct names *names, const char *text, size_t size, uint64_t value)
{
    struct name_list *list = &names->own;
    struct name_node *node = enter(list, text, size);
    if (!node)
        return txn_out_of_memory(names->index.txn);
    if (node->interval != list->interval + 1) {
        if (!array_push(&list->changes,
                        (struct name_change){node, node->value, node->interval, node->known}))
            return txn_out_of_memory(names->index.txn);
        node->interval = list->interval + 1;
    }
    assign(node, true, value);
    return EH_OK;
}

/* Going through the two lists in front of LMDB together, in order. */
struct merge {
    const struct history_view *view;
    const struct name_node *own;
    const struct past_name *past;
};

struct changed_name {
    const char *text;
    size_t size;
    bool known;
    uint64_t value;
};

static bool merge_next(struct merge *merge, struct changed_name *name)
{
    const struct name_node *own = merge->own;
    const struct past_name *past = merge->past;
    if (!own && !past)
        return false;
    int order = !own ? 1 : !past ? -1 : compare_node(own, past_name_text(past), past->size);
    if (order >= 0) {
        const struct version *version = versions_find(merge->view, &past->newest);
        *name = (struct changed_name){past_name_text(past), past->size, version,
                                      version ? version->value : 0};
        merge->past = history_follow(merge->view, &past->next[0]);
    }
    if (order <= 0) {
        if (order < 0 || own->known)
            *name = (struct changed_name){name_text(own), own->size, own->known, own->value};
        merge->own = own->next[0];
    }
    return true;
}

eh_status names_seek(struct names *names, eh_name *name, bool inclusive)
{
    const struct history_view *view = &names->index.txn->committed;
    struct merge merge = {view, descend(&names->own, name->text, name->size, NULL),
                          name_history_seek(view, name->text, name->size)};
    struct changed_name next;
    bool more = merge_next(&merge, &next);
    if (more && !inclusive && bytes_compare(next.text, next.size, name->text, name->size) == 0)
        more = merge_next(&merge, &next);

    eh_status stored = index_seek(&names->index, name, inclusive);
    for (; more && (stored == EH_OK || stored == EH_END); more = merge_next(&merge, &next)) {
        int order =
            stored == EH_END ? -1 : bytes_compare(next.text, next.size, name->text, name->size);
        if (order > 0)
            break;
        if (next.known && next.value) {
            memcpy(name->text, next.text, next.size);
            name->text[next.size] = '\0';
            name->size = next.size;
            name->value = next.value;
            return EH_OK;
        }
        if (next.known && order == 0)
            stored = index_seek(&names->index, name, false);
    }
    return stored;
}

size_t names_savepoint(struct names *names)
{
    names->own.interval++;
    return names->own.changes.count;
}

void names_undo(struct names *names, size_t change_count)
{
    struct name_list *list = &names->own;
    while (list->changes.count > change_count) {
        const struct name_change *change = &list->changes.items[--list->changes.count];
        assign(change->node, change->known, change->value);
        change->node->interval = change->interval;
    }
}

void names_forget_changes(struct names *names)
{
    if (names->own.count)
        name_list_clear(&names->own);
    array_reset(&names->own.changes);
}

void names_free(struct names *names)
{
    name_list_clear(&names->own);
    array_free(&names->own.changes);
    index_guard_end(&names->index.guard);
}
