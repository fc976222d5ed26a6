#include "store/names/index_guard.h"

#include "store/base/geometry.h"

#include <stdlib.h>

/* The keys of a page are at least `low` and less than `high`. One without data is no limit. */
struct bounds {
    MDB_val low, high;
};

static uint64_t *new_page_set(const struct index_image *image)
{
    return calloc(image->meta.last_page / 64 + 1, WORD);
}

static bool has_page(const uint64_t *set, uint64_t number)
{
    return set[number / 64] >> (number % 64) & 1;
}

static void add_page(uint64_t *set, uint64_t number)
{
    set[number / 64] |= UINT64_C(1) << (number % 64);
}

static MDB_val last_key(const struct index_page *page)
{
    return page_key(page, page_node_count(page) - 1);
}

static struct bounds bounds_of_child(const struct index_page *page, unsigned index,
                                     struct bounds bounds)
{
    if (index > 0)
        bounds.low = page_key(page, index);
    if (index + 1 < page_node_count(page))
        bounds.high = page_key(page, index + 1);
    return bounds;
}

/* The bounds are checked at every visit, since a damaged branch may lead to a sound page. */
static eh_status visit(struct index_guard *guard, enum tree_kind kind, uint64_t number, bool leaf,
                       struct bounds bounds, const struct index_page **result)
{
    TRY(index_open_page(&guard->image, number, leaf, result));
    const struct index_page *page = *result;
    if (kind != TREE_NAMES || !has_page(guard->checked, number))
        TRY(index_check_nodes(&guard->image, page, kind));
    if (kind == TREE_NAMES)
        add_page(guard->checked, number);

    int least = leaf ? 0 : 1;
    if ((bounds.low.mv_data &&
         index_compare_keys(kind, page_key(page, (unsigned)least), bounds.low) < least) ||
        (bounds.high.mv_data && index_compare_keys(kind, last_key(page), bounds.high) >= 0))
        return index_page_damaged(number, "has keys that belong elsewhere");
    return EH_OK;
}

static eh_status read_main(struct index_guard *guard)
{
    const struct index_image *image = &guard->image;
    const struct index_page *page;
    struct index_data names, origin;
    TRY(visit(guard, TREE_MAIN, image->meta.main.root, true, (struct bounds){0}, &page));
    TRY(index_find_data(image, page, 0, &names));
    TRY(index_find_data(image, page, 1, &origin));
    memcpy(&guard->names, names.bytes, sizeof guard->names);
    memcpy(&guard->origin, origin.bytes, sizeof guard->origin);

    if (guard->origin.identity != image->identity)
        return fail(EH_CORRUPT, "the file 'index' belongs to another store");
    if (!index_tree_is_sound(&guard->names, 0))
        return index_page_damaged(page->number, "describes trees that cannot be");
    return EH_OK;
}

/* A transaction that was taken back is written again under the same number, perhaps with the same
 * meta page, but then for a later commit. */
eh_status index_guard_begin(struct index_guard *guard, const struct index_image *image)
{
    struct index_guard fresh = {.image = *image};
    TRY(read_main(&fresh));
    if (guard->checked && memcmp(&guard->image.meta, &image->meta, sizeof image->meta) == 0 &&
        guard->origin.commit == fresh.origin.commit)
        return EH_OK;
    index_guard_end(guard);
    *guard = fresh;
    guard->complete = guard->names.depth == 0;
    guard->checked = new_page_set(image);
    if (!guard->checked)
        return fail_memory();

    /* A file that ends before its last page is whole if all that it lacks is free. */
    eh_status status =
        image->present > image->meta.last_page ? EH_OK : index_guard_file(guard, INDEX_ALLOCATION);
    if (status != EH_OK)
        index_guard_end(guard);
    return status;
}

void index_guard_end(struct index_guard *guard)
{
    free(guard->checked);
    *guard = (struct index_guard){0};
}

/* ---- One name ---- */

static int compare_names(MDB_val left, MDB_val right)
{
    return index_compare_keys(TREE_NAMES, left, right);
}

/* The child where `name` belongs, or with `before`, where the names just before it do. */
static unsigned choose_child(const struct index_page *page, MDB_val name, bool before)
{
    unsigned low = 0, high = page_node_count(page);
    while (high - low > 1) {
        unsigned middle = (low + high) / 2;
        if (compare_names(name, page_key(page, middle)) >= (int)before)
            low = middle;
        else
            high = middle;
    }
    return low;
}

static eh_status descend(struct index_guard *guard, MDB_val name, bool before,
                         const struct index_page **page, struct bounds *bounds)
{
    *bounds = (struct bounds){0};
    uint64_t number = guard->names.root;
    for (unsigned height = guard->names.depth; height > 1; height--) {
        TRY(visit(guard, TREE_NAMES, number, false, *bounds, page));
        unsigned index = choose_child(*page, name, before);
        number = page_child(*page, index);
        *bounds = bounds_of_child(*page, index, *bounds);
    }
    return visit(guard, TREE_NAMES, number, true, *bounds, page);
}

/* At either edge of a leaf the neighbour matters too: a search steps into the next, and if a key of
 * a branch was altered, the name may be in either. */
static eh_status reach(struct index_guard *guard, MDB_val name)
{
    const struct index_page *leaf = guard->leaf, *following = NULL, *preceding;
    if (leaf && (guard->names.depth == 1 || (compare_names(name, page_key(leaf, 0)) >= 0 &&
                                             compare_names(name, last_key(leaf)) < 0)))
        return EH_OK;

    struct bounds bounds, ignored;
    TRY(descend(guard, name, false, &leaf, &bounds));
    if (bounds.high.mv_data && compare_names(name, last_key(leaf)) >= 0)
        TRY(descend(guard, bounds.high, false, &following, &ignored));
    else if (bounds.low.mv_data && compare_names(name, page_key(leaf, 0)) < 0)
        TRY(descend(guard, bounds.low, true, &preceding, &ignored));
    guard->leaf = leaf;
    guard->following = following;
    guard->complete |= guard->names.depth == 1;
    return EH_OK;
}

eh_status index_guard_name(struct index_guard *guard, MDB_val name)
{
    return guard->complete ? EH_OK : reach(guard, name);
}

eh_status index_guard_seek(struct index_guard *guard, MDB_val name, bool inclusive,
                           struct index_entry *entry)
{
    if (guard->names.depth == 0)
        return EH_END;
    TRY(reach(guard, name));
    const struct index_page *page = guard->leaf;
    unsigned count = page_node_count(page), low = 0, high = count;
    while (low < high) {
        unsigned middle = (low + high) / 2;
        if (compare_names(page_key(page, middle), name) < !inclusive)
            low = middle + 1;
        else
            high = middle;
    }
    if (low == count) {
        page = guard->following;
        low = 0;
    }
    if (!page)
        return EH_END;
    entry->name = page_key(page, low);
    entry->value = unaligned_word((const char *)entry->name.mv_data + entry->name.mv_size);
    return EH_OK;
}

/* ---- The whole file ---- */

struct census {
    struct index_guard *guard;
    enum index_extent extent;
    uint64_t *claimed;
    uint64_t pages;
    enum tree_kind kind;
    struct index_tree found; /* the totals of the tree being walked */
};

static eh_status claim(struct census *census, uint64_t number, bool used)
{
    TRY(index_check_number(&census->guard->image, number, used));
    if (has_page(census->claimed, number))
        return index_page_damaged(number, "is in two places at once");
    add_page(census->claimed, number);
    census->pages++;
    return EH_OK;
}

/* An entry of the free list is a count, and that many pages from high to low. */
static eh_status claim_free_pages(struct census *census, const struct index_page *page,
                                  unsigned index)
{
    struct index_data data;
    TRY(index_find_data(&census->guard->image, page, index, &data));
    census->found.overflows += data.pages;
    for (uint64_t i = 0; i < data.pages; i++)
        TRY(claim(census, data.first + i, true));

    uint64_t count = unaligned_word(data.bytes), previous = UINT64_MAX;
    if (count >= data.size / WORD)
        return index_page_damaged(page->number, "has a list of free pages that is too long");
    for (uint64_t i = 1; i <= count; i++) {
        uint64_t number = unaligned_word(data.bytes + i * WORD);
        TRY(claim(census, number, false));
        if (number > previous)
            return index_page_damaged(page->number, "has a list of free pages out of order");
        previous = number;
    }
    return EH_OK;
}

/* Recurses no deeper than TREE_DEPTH_MAX, and comes to no page twice. */
static eh_status walk(struct census *census, uint64_t number, unsigned height, struct bounds bounds)
{
    bool leaf = height == 1;
    TRY(claim(census, number, true));
    census->found.leaves += leaf;
    census->found.branches += !leaf;
    if (leaf && census->kind == TREE_NAMES && census->extent == INDEX_ALLOCATION)
        return EH_OK;

    const struct index_page *page;
    TRY(visit(census->guard, census->kind, number, leaf, bounds, &page));
    unsigned count = page_node_count(page);
    census->found.entries += leaf ? count : 0;
    for (unsigned i = 0; !leaf && i < count; i++)
        TRY(walk(census, page_child(page, i), height - 1, bounds_of_child(page, i, bounds)));
    for (unsigned i = 0; leaf && census->kind == TREE_FREE && i < count; i++)
        TRY(claim_free_pages(census, page, i));
    return EH_OK;
}

static eh_status walk_tree(struct census *census, enum tree_kind kind,
                           const struct index_tree *tree)
{
    census->kind = kind;
    census->found = *tree;
    struct index_tree *found = &census->found;
    found->branches = found->leaves = found->overflows = found->entries = 0;
    if (tree->depth)
        TRY(walk(census, tree->root, tree->depth, (struct bounds){0}));
    if (census->extent == INDEX_EVERYTHING && memcmp(found, tree, sizeof *tree) != 0)
        return fail(EH_CORRUPT, "the file 'index' is damaged: a tree's totals are wrong");
    return EH_OK;
}

static eh_status walk_file(struct census *census)
{
    struct index_guard *guard = census->guard;
    const struct index_meta *meta = &guard->image.meta;
    TRY(walk_tree(census, TREE_MAIN, &meta->main));
    TRY(walk_tree(census, TREE_NAMES, &guard->names));
    TRY(walk_tree(census, TREE_FREE, &meta->free));
    bool is_short = guard->image.present <= meta->last_page;
    if ((census->extent == INDEX_EVERYTHING || is_short) && census->pages <= meta->last_page)
        return fail(EH_CORRUPT, "the file 'index' is damaged: a page is neither used nor free");
    guard->complete |= census->extent != INDEX_ALLOCATION;
    return EH_OK;
}

eh_status index_guard_file(struct index_guard *guard, enum index_extent extent)
{
    struct census census = {.guard = guard,
                            .extent = extent,
                            .claimed = new_page_set(&guard->image),
                            .pages = FIRST_TREE_PAGE};
    eh_status status = census.claimed ? walk_file(&census) : fail_memory();
    free(census.claimed);
    return status;
}
