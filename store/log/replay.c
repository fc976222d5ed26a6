#include "store/log/replay.h"

/* Keys that no word has. */
#define HEAP_SIZE_KEY HEAP_MAX
#define SEGMENT_START_KEY (HEAP_MAX + WORD)
#define SEGMENT_END_KEY (HEAP_MAX + 2 * WORD)

static eh_status require_room(struct replay *replay, uint64_t size)
{
    return likely(replay->view.history->end + size <= replay->limit)
               ? EH_OK
               : replay->make_room(replay, size);
}

static eh_status add(struct replay *replay, uint64_t key, uint64_t value)
{
    TRY(require_room(replay, HISTORY_WORD_BYTES));
    history_add(&replay->view, key, value);
    return EH_OK;
}

/* Held bits add up until a checkpoint has passed the last of them. So some are held for longer than
 * they need be, which does no harm. */
static eh_status add_words(struct replay *replay, const struct record *record)
{
    for (uint32_t i = 0; i < record->header->word_count; i++) {
        struct word_entry word = record->words[i];
        if (word.key & HELD_KEY)
            word.value |= history_get(&replay->view, word.key, 0);
        filter_mark(replay->view.history->filter, word.key);
        TRY(add(replay, word.key, word.value));
    }
    return EH_OK;
}

static eh_status add_names(struct replay *replay, struct record record)
{
    for (const struct name_header *name; (name = record_take_name(&record));) {
        TRY(require_room(replay, HISTORY_NAME_BYTES));
        name_history_add(&replay->view, (const char *)(name + 1), name->size, name->value);
    }
    return EH_OK;
}

eh_status replay_log(struct replay *replay, struct log_view log, struct position *at, uint64_t head)
{
    while (at->commit < head) {
        struct position before = *at;
        struct record record;
        TRY(record_next_published(log, at, &record));
        replay->view.upto = at->commit;
        if (at->heap_size != before.heap_size)
            TRY(add(replay, HEAP_SIZE_KEY, at->heap_size));
        if (at->segment_start != before.segment_start) {
            TRY(add(replay, SEGMENT_START_KEY, at->segment_start));
            TRY(add(replay, SEGMENT_END_KEY, at->segment_end));
        }
        TRY(add_words(replay, &record));
        TRY(add_names(replay, record));
    }
    return EH_OK;
}

uint64_t replayed_heap_size(const struct history_view *view, uint64_t before)
{
    return history_get(view, HEAP_SIZE_KEY, before);
}

bool replayed_segment(struct history_view *view, struct extent *segment)
{
    const struct version *start = history_find(view, SEGMENT_START_KEY);
    if (!start)
        return false;
    *segment = (struct extent){start->value, history_get(view, SEGMENT_END_KEY, 0) - start->value};
    view->upto = view->history->first + start->commit - 1;
    return true;
}

/* ---- In private memory ---- */

static eh_status grow(struct replay *replay, uint64_t size)
{
    uint64_t needed = replay->view.history->end + size;
    uint64_t limit = smaller(needed + needed / 2, HISTORY_MAX);
    void *memory = needed <= limit ? realloc(replay->view.memory, limit) : NULL;
    if (!memory)
        return fail_memory();
    replay->view.memory = memory;
    replay->view.history = memory;
    replay->limit = limit;
    return EH_OK;
}

void private_history_restart(struct private_history *self, const struct position *from)
{
    free(self->replay.view.memory);
    *self = (struct private_history){{.view.after = from->commit, .make_room = grow}, *from};
}

eh_status private_history_extend(struct private_history *self, struct log_view log, uint64_t head)
{
    struct history_view *view = &self->replay.view;
    if (!view->history && self->at.commit < head) {
        self->replay.limit = sizeof(struct history) + 64 * KIB;
        if (!(view->memory = calloc(1, self->replay.limit)))
            return fail_memory();
        view->history = (void *)view->memory;
        view->history->first = view->after;
        view->history->end = sizeof(struct history);
    }
    return replay_log(&self->replay, log, &self->at, head);
}
