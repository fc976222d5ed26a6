/*
 * A history: what each commit since some checkpoint made of each word that it changed. It is an
 * index of the log, and can be built again from that.
 *
 * One thread adds to it while any number look things up, in any process, so it holds links and no
 * pointers. Nothing moves or is overwritten: an addition is made whole and then linked by one
 * store. Words hang in a tree that branches on their hash, so no table has to be made anew as it
 * grows. A word's versions form a list from the newest back, with shortcuts that take an old
 * snapshot to its own in logarithmic time.
 */
#pragma once

#include "store/base/error.h"
#include "store/base/geometry.h"

#include <stdatomic.h>

#define FILTER_SPAN (64 * WORD) /* the bytes that one word of the filter covers */

enum { FILTER_WORDS = 1 << 15, HISTORY_ROOTS = 1 << 15, NAME_LEVELS = 16 };

/* A number of words from the start of the memory that the history is in. 0 leads nowhere. */
typedef _Atomic uint32_t history_link;

#define HISTORY_MAX (WORD << 32)
/* The most that adding one word takes. */
#define HISTORY_WORD_BYTES UINT64_C(56)

/* It starts zeroed, but for `first` and `end`. What changes at each commit is kept apart. */
struct history {
    /* A bit for every word, modulo its size, that is set if the word may have a version. */
    uint64_t filter[FILTER_WORDS];
    history_link roots[HISTORY_ROOTS];
    history_link names[NAME_LEVELS]; /* see names/name_history.h */
    uint64_t first;                  /* it has the commits after this one */
    uint64_t apart[7];
    uint64_t end; /* where the next addition goes, in bytes */
    uint64_t word_count, name_count, name_bytes, last_naming, random;
};

/* The part of a history that a snapshot sees: the commits after one, up to another. What is older
 * is in the heap, where its place may have gone to something else. */
struct history_view {
    uint8_t *memory;
    struct history *history; /* NULL if there is none */
    uint64_t after, upto;
};

struct version {
    uint64_t value;
    uint32_t commit; /* less the history's `first` */
    uint32_t older, shortcut;
    uint32_t skips; /* the versions from here to the shortcut */
};

/* Pairs with the store that made the link. */
static inline void *history_follow(const struct history_view *view, const history_link *link)
{
    uint32_t to = atomic_load_explicit(link, memory_order_acquire);
    return to ? view->memory + to * WORD : NULL;
}

static inline void history_attach(const struct history_view *view, history_link *link,
                                  const void *to)
{
    uint64_t offset = to ? (uint64_t)((const uint8_t *)to - view->memory) : 0;
    atomic_store_explicit(link, (uint32_t)(offset / WORD), memory_order_release);
}

/* The caller has made sure of the room. */
static inline void *history_allocate(const struct history_view *view, uint64_t size)
{
    uint64_t at = view->history->end;
    view->history->end = at + round_up(size, WORD);
    return view->memory + at;
}

static inline void filter_mark(uint64_t *filter, uint64_t offset)
{
    _Atomic uint64_t *word = (_Atomic uint64_t *)&filter[offset / FILTER_SPAN % FILTER_WORDS];
    uint64_t old = atomic_load_explicit(word, memory_order_relaxed);
    uint64_t bit = UINT64_C(1) << offset / WORD % 64;
    if (!(old & bit))
        atomic_store_explicit(word, old | bit, memory_order_relaxed);
}

/* ---- A list of versions, by the link to its newest ---- */

/* The latest that the view has, or NULL. */
const struct version *versions_find(const struct history_view *view, const history_link *newest);
/* Adds one of the commit `upto`. The other takes back those after it. */
void versions_add(const struct history_view *view, history_link *newest, uint64_t value);
void versions_take_back(const struct history_view *view, history_link *newest);

/* ---- Words ---- */

const struct version *history_find(const struct history_view *view, uint64_t key);
void history_add(const struct history_view *view, uint64_t key, uint64_t value);
void history_take_back(const struct history_view *view);
/* Shows `visit` each of those keys that the view has a version of, for as long as that returns
 * true. It takes time in proportion to the whole history. */
void history_each(const struct history_view *view, struct extent keys,
                  bool (*visit)(void *context, uint64_t key, uint64_t value), void *context);

static inline uint64_t history_get(const struct history_view *view, uint64_t key, uint64_t absent)
{
    const struct version *version = history_find(view, key);
    return version ? version->value : absent;
}
