/*
 * Reading the log into a history. Besides words and names, that notes each commit which grew the
 * heap or went on to another segment, so whoever has the history need not read the log at all.
 */
#pragma once

#include "store/log/record.h"

struct replay {
    struct history_view view; /* `upto` follows the commits as they are added */
    uint64_t limit;           /* of the history's `end` */
    /* Leaves room for `size` bytes more. It may change the memory, the history's end, and limit. */
    eh_status (*make_room)(struct replay *replay, uint64_t size);
    void *owner;
};

/* Adds the published commits from `*at` up to `head`. */
eh_status replay_log(struct replay *replay, struct log_view log, struct position *at,
                     uint64_t head);

/* The heap's size at the end of a view, given that at its start. */
uint64_t replayed_heap_size(const struct history_view *view, uint64_t before);
/* The segment that the log last went on to within a view, whose end is moved to just before that.
 * False if it stayed in one. */
bool replayed_segment(struct history_view *view, struct extent *segment);

/* A history in private memory, for a context that cannot use the shared one. It starts zeroed. */
struct private_history {
    struct replay replay;
    struct position at;
};

/* Makes it empty, and ready for the commits after `from`. */
void private_history_restart(struct private_history *self, const struct position *from);
eh_status private_history_extend(struct private_history *self, struct log_view log, uint64_t head);
