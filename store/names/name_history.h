/*
 * The names in a history (heap/history.h): a skip list, in which each has its list of versions. A
 * new name is linked from the bottom up, so the list is whole after every store.
 */
#pragma once

#include "store/heap/history.h"

struct past_name {
    history_link newest;
    uint16_t size;
    uint8_t levels;
    history_link next[]; /* and then the name */
};

/* The most that adding one name takes. */
#define HISTORY_NAME_BYTES (KIB)

static inline const char *past_name_text(const struct past_name *name)
{
    return (const char *)&name->next[name->levels];
}

/* How tall the next node of a skip list is to be. */
static inline uint8_t choose_levels(uint64_t *random)
{
    *random = *random * UINT64_C(6364136223846793005) + 1442695040888963407;
    return (uint8_t)(1 + lowest_bit(*random >> 32 | UINT64_C(1) << (2 * NAME_LEVELS - 2)) / 2);
}

/* The first that is not before the text, or NULL. The view need have no version of it. */
const struct past_name *name_history_seek(const struct history_view *view, const char *text,
                                          size_t size);
/* As history_add and history_take_back. The value 0 removes a name. */
void name_history_add(const struct history_view *view, const char *text, size_t size,
                      uint64_t value);
void name_history_take_back(const struct history_view *view);

/* For the holder of the writer lock. It may err towards yes. */
static inline bool name_history_has_any(const struct history_view *view)
{
    return view->history && view->history->last_naming > view->after;
}
