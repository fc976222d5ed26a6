#include "tools/cli/report/tiles.h"

#include "tools/cli/basics/message.h"
#include "tools/cli/conventions/line.h"
#include "tools/cli/graph/atoms.h"
#include "tools/cli/output/summary.h"
#include "tools/cli/walks/shares.h"

enum {
    MOST_TILES = 6000,
    MOST_CHILDREN = 60,
    DEEPEST = 16,
    TILES_WITH_PAGE = 300,
    SMALL_LEAVES = 1 << 20, /* that are measured one by one */
    LONGEST_NAME = 160,
    PAGE_BUDGET = 5 << 18 /* bytes */
};

struct tile {
    size_t share;
    int depth;
    bool is_closed; /* and has children */
};

struct tiler {
    struct json *json;
    const struct census *census;
    struct shares shares;
    struct array tiles;
    struct array largest;
    struct array paged;
};

void tiles_write_name(struct json *json, const char *field, struct text name)
{
    struct capture capture;
    text_write(capture_begin(&capture), name, LONGEST_NAME);
    json_captured(json, field, &capture);
}

/* The census has sorted its names, which had the numbers of the roots. */
static struct text name_of_root(const struct census *census, size_t root)
{
    const struct owner *owner = census->owners.data;
    while (owner->number != FIRST_NAME + root)
        owner++;
    return (struct text){census_name(census, owner), owner->name_size};
}

static void write_step(struct tiler *tiler, size_t index, int depth)
{
    eh_txn *txn = tiler->shares.txn;
    struct child link = share_link(share_at(&tiler->shares, index));
    struct capture text;
    if (depth == 1) {
        tiles_write_name(tiler->json, NULL, name_of_root(tiler->census, index));
        return;
    }
    struct form label = form_of(txn, link.label ? link.label : link.object);
    FILE *out = capture_begin(&text);
    if (label.kind == EH_KIND_STR)
        text_write(out, text_of(txn, label.object), BRIEFLY);
    else if (link.link == LINK_INDEX)
        summary_write_link(out, txn, &link, BRIEFLY);
    else
        line_write(out, &label, BRIEFLY);
    json_captured(tiler->json, NULL, &text);
}

static void add_tile(struct tiler *tiler, size_t parent, size_t index, int depth)
{
    const struct share *share = share_at(&tiler->shares, index);
    struct form form = form_of(tiler->shares.txn, share->object);
    struct json *json = tiler->json;
    struct capture summary;
    bool has_children = share->first < share_end(&tiler->shares, index) && !line_suffices(&form) &&
                        form.role != ROLE_COPY;
    json_open(json, NULL, '[');
    json_count(json, NULL, parent);
    write_step(tiler, index, depth);
    summary_write_sized(capture_begin(&summary), form.txn, form.object, BRIEFLY);
    json_captured(json, NULL, &summary);
    json_count(json, NULL, share->tally.bytes);
    json_count(json, NULL, form.object);
    json_count(json, NULL, children_left(children_of(&form)));
    json_close(json, ']');
    ARRAY_PUSH(&tiler->tiles, struct tile) =
        (struct tile){index, depth, has_children && depth < DEEPEST};
    if (ARRAY_COUNT(&tiler->paged, eh_ref) < TILES_WITH_PAGE)
        ARRAY_PUSH(&tiler->paged, eh_ref) = form.object;
}

static void open_tile(struct tiler *tiler, size_t parent, size_t first, size_t end)
{
    struct tile *tile = &ARRAY_AT(&tiler->tiles, struct tile, parent);
    int depth = tile->depth + 1;
    tile->is_closed = false;
    shares_rank(&tiler->shares, first, end, MOST_CHILDREN, &tiler->largest);
    for (size_t i = 0; i < ARRAY_COUNT(&tiler->largest, size_t); i++) {
        size_t index = ARRAY_AT(&tiler->largest, size_t, i);
        if (share_at(&tiler->shares, index)->tally.bytes)
            add_tile(tiler, parent, index, depth);
    }
}

/* Each level down counts for half, or one long chain would take all the room. 0 if none is left. */
static size_t next_to_open(const struct tiler *tiler)
{
    size_t best = 0;
    double most = 0;
    for (size_t i = 1; i < ARRAY_COUNT(&tiler->tiles, struct tile); i++) {
        const struct tile *tile = &ARRAY_AT(&tiler->tiles, struct tile, i);
        double weight =
            (double)share_at(&tiler->shares, tile->share)->tally.bytes / (1 << tile->depth);
        if (tile->is_closed && weight > most) {
            best = i;
            most = weight;
        }
    }
    return best;
}

struct array tiles_write(struct json *json, eh_txn *txn, const struct census *census,
                         const size_t *written)
{
    struct tiler tiler = {.json = json, .census = census, .shares.txn = txn};
    size_t names = 0, budget = *written + PAGE_BUDGET;
    for (eh_name name = {0}; more(eh_next_name(txn, "", &name)); names++)
        shares_add_root(&tiler.shares, name.value);
    shares_measure(&tiler.shares, SMALL_LEAVES);
    uint64_t bytes = 0;
    for (size_t i = 0; i < names; i++)
        bytes += share_at(&tiler.shares, i)->tally.bytes;
    json_count(json, "named_bytes", bytes);

    json_open(json, "tiles", '[');
    ARRAY_PUSH(&tiler.tiles, struct tile) = (struct tile){0};
    open_tile(&tiler, 0, 0, names);
    for (size_t next; ARRAY_COUNT(&tiler.tiles, struct tile) < MOST_TILES && *written < budget &&
                      (next = next_to_open(&tiler));) {
        size_t index = ARRAY_AT(&tiler.tiles, struct tile, next).share;
        open_tile(&tiler, next, share_at(&tiler.shares, index)->first,
                  share_end(&tiler.shares, index));
    }
    json_close(json, ']');
    shares_free(&tiler.shares);
    array_free(&tiler.tiles);
    array_free(&tiler.largest);
    return tiler.paged;
}
