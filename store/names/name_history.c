#include "store/names/name_history.h"

#include "store/base/array.h"

static int compare(const struct past_name *name, const char *text, size_t size)
{
    return bytes_compare(past_name_text(name), name->size, text, size);
}

/* Fills `links`, if given, with those that lead to the result. */
static struct past_name *descend(const struct history_view *view, const char *text, size_t size,
                                 history_link *links[])
{
    history_link *next = view->history->names;
    struct past_name *name = NULL;
    for (int level = NAME_LEVELS - 1; level >= 0; level--) {
        const struct past_name *beyond = name;
        while ((name = history_follow(view, &next[level])) && name != beyond &&
               compare(name, text, size) < 0)
            next = name->next;
        if (links)
            links[level] = &next[level];
    }
    return name;
}

const struct past_name *name_history_seek(const struct history_view *view, const char *text,
                                          size_t size)
{
    bool any = view->history && history_follow(view, &view->history->names[0]);
    return any ? descend(view, text, size, NULL) : NULL;
}

void name_history_add(const struct history_view *view, const char *text, size_t size,
                      uint64_t value)
{
    struct history *history = view->history;
    history_link *links[NAME_LEVELS];
    struct past_name *name = descend(view, text, size, links);
    history->last_naming = view->upto;
    if (!name || compare(name, text, size) != 0) {
        history->name_count++;
        history->name_bytes += size;
        uint8_t levels = choose_levels(&history->random);
        name = history_allocate(view, sizeof *name + levels * sizeof(history_link) + size);
        *name = (struct past_name){.size = (uint16_t)size, .levels = levels};
        memcpy(&name->next[levels], text, size);
        for (unsigned level = 0; level < levels; level++) {
            history_attach(view, &name->next[level], history_follow(view, links[level]));
            history_attach(view, links[level], name);
        }
    }
    versions_add(view, &name->newest, value);
}

void name_history_take_back(const struct history_view *view)
{
    for (struct past_name *name = history_follow(view, &view->history->names[0]); name;
         name = history_follow(view, &name->next[0]))
        versions_take_back(view, &name->newest);
}
