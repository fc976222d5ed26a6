#include "store/heap/history.h"

enum { ROOT_BITS = 15, BRANCH_BITS = 2, BRANCHES = 1 << BRANCH_BITS };
/* No two keys have one hash, so none is deeper than its bits reach. */
enum { DEPTH_MAX = (64 - ROOT_BITS) / BRANCH_BITS + 2 };

struct node {
    uint64_t key;
    history_link newest;
    history_link branches[BRANCHES];
};

_Static_assert(HISTORY_ROOTS == 1 << ROOT_BITS &&
                   HISTORY_WORD_BYTES == sizeof(struct node) + sizeof(struct version),
               "as the header says");

/* ---- Versions ---- */

static const struct version *version_at(const struct history_view *view, uint32_t link)
{
    return link ? (const void *)(view->memory + link * WORD) : NULL;
}

INLINE const struct version *latest_up_to(const struct history_view *view,
                                          const history_link *newest)
{
    uint64_t last = view->upto - view->history->first;
    const struct version *version = history_follow(view, newest);
    while (version && version->commit > last) {
        const struct version *far = version_at(view, version->shortcut);
        version = far && far->commit > last ? far : version_at(view, version->older);
    }
    return version;
}

const struct version *versions_find(const struct history_view *view, const history_link *newest)
{
    const struct version *version = latest_up_to(view, newest);
    return version && version->commit > view->after - view->history->first ? version : NULL;
}

/* Two shortcuts of one length in a row make one of twice that and one more. */
void versions_add(const struct history_view *view, history_link *newest, uint64_t value)
{
    uint32_t link = atomic_load_explicit(newest, memory_order_relaxed);
    struct version *version = history_allocate(view, sizeof *version);
    *version =
        (struct version){value, (uint32_t)(view->upto - view->history->first), link, link, 1};
    const struct version *older = version_at(view, link);
    const struct version *far = older ? version_at(view, older->shortcut) : NULL;
    if (far && far->skips == older->skips) {
        version->shortcut = far->shortcut;
        version->skips = 2 * far->skips + 1;
    }
    history_attach(view, newest, version);
}

/* Their room is not used again, since a reader may be passing through them. */
void versions_take_back(const struct history_view *view, history_link *newest)
{
    const struct version *kept = latest_up_to(view, newest);
    if (kept != history_follow(view, newest))
        history_attach(view, newest, kept);
}

/* ---- Words ---- */

/* The key's node. If it has none, `*place` is the link where that would go. */
INLINE struct node *descend(const struct history_view *view, uint64_t key, history_link **place)
{
    uint64_t hash = key * UINT64_C(0x9e3779b97f4a7c15);
    *place = &view->history->roots[hash >> (64 - ROOT_BITS)];
    hash <<= ROOT_BITS;
    struct node *node;
    for (; (node = history_follow(view, *place)) && node->key != key; hash <<= BRANCH_BITS)
        *place = &node->branches[hash >> (64 - BRANCH_BITS)];
    return node;
}

__attribute__((flatten)) const struct version *history_find(const struct history_view *view,
                                                            uint64_t key)
{
    history_link *place;
    const struct node *node = view->history ? descend(view, key, &place) : NULL;
    return node ? versions_find(view, &node->newest) : NULL;
}

__attribute__((flatten)) void history_add(const struct history_view *view, uint64_t key,
                                          uint64_t value)
{
    history_link *place;
    struct node *node = descend(view, key, &place);
    if (!node) {
        node = memset(history_allocate(view, sizeof *node), 0, sizeof *node);
        node->key = key;
        view->history->word_count++;
        history_attach(view, place, node);
    }
    versions_add(view, &node->newest, value);
}

/* Several roots are walked at once, by turns, so that their cache misses overlap. */
enum { LANES = 16, LANE_MAX = DEPTH_MAX * BRANCHES };

struct walk {
    const struct history_view *view;
    size_t root, turn;
    struct lane {
        size_t count;
        uint32_t waiting[LANE_MAX];
    } lanes[LANES];
};

static void walk_to(const struct walk *walk, struct lane *lane, const history_link *link)
{
    uint32_t to = atomic_load_explicit(link, memory_order_acquire);
    if (to && lane->count < LANE_MAX) {
        __builtin_prefetch(walk->view->memory + to * WORD);
        lane->waiting[lane->count++] = to;
    }
}

static void refill(struct walk *walk, struct lane *lane)
{
    while (lane->count == 0 && walk->root < HISTORY_ROOTS)
        walk_to(walk, lane, &walk->view->history->roots[walk->root++]);
}

static struct node *walk_on(struct walk *walk)
{
    for (size_t idle = 0; walk->view->history && idle < LANES; idle++) {
        struct lane *lane = &walk->lanes[walk->turn++ % LANES];
        refill(walk, lane);
        if (lane->count == 0)
            continue;
        struct node *node = (void *)(walk->view->memory + lane->waiting[--lane->count] * WORD);
        for (size_t i = 0; i < BRANCHES; i++)
            walk_to(walk, lane, &node->branches[i]);
        refill(walk, lane);
        return node;
    }
    return NULL;
}

void history_take_back(const struct history_view *view)
{
    struct walk walk = {.view = view};
    for (struct node *node; (node = walk_on(&walk));)
        versions_take_back(view, &node->newest);
}

void history_each(const struct history_view *view, struct extent keys,
                  bool (*visit)(void *context, uint64_t key, uint64_t value), void *context)
{
    struct walk walk = {.view = view};
    for (const struct node *node; (node = walk_on(&walk));) {
        const struct version *version =
            node->key - keys.offset < keys.size ? versions_find(view, &node->newest) : NULL;
        if (version && !visit(context, node->key, version->value))
            return;
    }
}
