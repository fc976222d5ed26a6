#include "store/names/index_pages.h"

#include "store/base/array.h"
#include "store/base/checksum.h"
#include "store/base/geometry.h"
#include "store/os/file_locks.h"

#include <inttypes.h>

#define LMDB_MAGIC UINT32_C(0xbeefc0de)
#define NO_PAGE UINT64_MAX

enum { LMDB_DATA_VERSION = 1, PAGE_SIZE_MAX = 32768 };
enum { PAGE_BRANCH = 1, PAGE_LEAF = 2, PAGE_OVERFLOW = 4, PAGE_META = 8 };
enum { NODE_OVERFLOWS = 1, NODE_IS_TREE = 2 };

_Static_assert(MDB_VERSION_MAJOR == 0 && MDB_VERSION_MINOR == 9, "the guard knows LMDB 0.9's file");
_Static_assert(sizeof(struct index_page) == 16 && sizeof(struct index_meta) == 136 &&
                   sizeof(struct index_node) == 8,
               "LMDB's layout");

struct index_value index_value_for(uint64_t identity, MDB_val name, uint64_t value)
{
    return (struct index_value){value, checksum(name.mv_data, name.mv_size, identity ^ value)};
}

static eh_status truncated(void)
{
    return fail(EH_CORRUPT, "the file 'index' is truncated");
}

eh_status index_page_damaged(uint64_t number, const char *what)
{
    return fail(EH_CORRUPT, "the file 'index' is damaged: page %" PRIu64 " %s", number, what);
}

/* From 1.0 on, a page's header is a word longer, and the magic number stands that much later. */
static eh_status refuse_other_file(const struct index_meta *meta)
{
    if ((uint32_t)meta->address != LMDB_MAGIC)
        return fail(EH_CORRUPT, "the file 'index' is damaged: it is not an LMDB file");
    return fail(EH_UNSUPPORTED, "the file 'index' was written by LMDB 1.0 or later, but stores are "
                                "in the format of LMDB 0.9; put back the file that Everheap wrote");
}

static eh_status read_meta_page(const struct file *file, uint64_t number, uint64_t page_size,
                                struct index_meta *meta)
{
    struct index_page page;
    uint8_t bytes[sizeof page + sizeof *meta];
    ssize_t size = file_read(file, number * page_size, bytes, sizeof bytes);
    if (size < 0)
        return fail_system(errno, "cannot read the file 'index'");
    if ((size_t)size < sizeof bytes)
        return truncated();
    memcpy(&page, bytes, sizeof page);
    memcpy(meta, bytes + sizeof page, sizeof *meta);

    if (number == 0 && meta->magic != LMDB_MAGIC)
        return refuse_other_file(meta);
    uint64_t claimed = meta->free.page_size;
    if (page.flags != PAGE_META || meta->magic != LMDB_MAGIC ||
        meta->version != LMDB_DATA_VERSION || claimed < PAGE || claimed > PAGE_SIZE_MAX ||
        count_bits(claimed) != 1 || (number == 1 && claimed != page_size) ||
        meta->id % 2 != number || meta->id >= RANGE_SPAN)
        return index_page_damaged(number, "is no meta page");
    return EH_OK;
}

/* The length is taken after the meta page, since the file grows before a meta page says so. Each
 * page past the end takes a word of the free list, which bounds what LMDB will map. */
static eh_status check_length(const struct file *file, const struct index_meta *meta,
                              uint64_t *length)
{
    TRY(file_length(file, length));
    return meta->last_page < *length / WORD ? EH_OK : truncated();
}

eh_status index_read_meta(const struct file *file, struct index_meta *meta)
{
    struct index_meta second;
    TRY(read_meta_page(file, 0, 0, meta));
    TRY(read_meta_page(file, 1, meta->free.page_size, &second));
    if (second.id > meta->id)
        *meta = second;
    uint64_t length;
    return check_length(file, meta, &length);
}

/* Its loads are sequentially consistent, since they follow the store of a pin: see index_reader.h.
 */
static const _Atomic uint64_t *meta_words(const uint8_t *base, uint64_t page_size, uint64_t page)
{
    return (const void *)(base + page * page_size + sizeof(struct index_page));
}

struct index_meta index_meta_on(const uint8_t *base, uint64_t page_size, uint64_t page)
{
    enum { WORDS = sizeof(struct index_meta) / WORD };
    union {
        uint64_t words[WORDS];
        struct index_meta meta;
    } copy;
    for (size_t i = 0; i < WORDS; i++)
        copy.words[i] = atomic_load(&meta_words(base, page_size, page)[i]);
    return copy.meta;
}

struct index_meta index_newer_meta(const uint8_t *base, uint64_t page_size)
{
    enum { ID = offsetof(struct index_meta, id) / WORD };
    uint64_t second = atomic_load(&meta_words(base, page_size, 1)[ID]);
    uint64_t first = atomic_load(&meta_words(base, page_size, 0)[ID]);
    return index_meta_on(base, page_size, second > first);
}

bool index_tree_is_sound(const struct index_tree *tree, unsigned flags)
{
    return tree->flags == flags && tree->depth <= TREE_DEPTH_MAX &&
           (tree->depth == 0) == (tree->root == NO_PAGE);
}

eh_status index_check_meta(const struct file *file, struct index_image *image)
{
    const struct index_meta *meta = &image->meta;
    if (!index_tree_is_sound(&meta->free, MDB_INTEGERKEY | MDB_NOSUBDIR) ||
        !index_tree_is_sound(&meta->main, 0) || meta->main.depth != 1)
        return index_page_damaged(meta->id % 2, "describes trees that cannot be");
    uint64_t length;
    TRY(check_length(file, meta, &length));
    image->present = smaller(length / meta->free.page_size, meta->last_page + 1);
    return image->present > FIRST_TREE_PAGE ? EH_OK : truncated();
}

eh_status index_check_number(const struct index_image *image, uint64_t number, bool in_file)
{
    if (number < FIRST_TREE_PAGE || number > image->meta.last_page)
        return index_page_damaged(number, "is referred to, but is not there");
    return number < image->present || !in_file ? EH_OK : truncated();
}

static const struct index_page *page_at(const struct index_image *image, uint64_t number)
{
    return (const void *)(image->base + number * image->meta.free.page_size);
}

/* Any further flag, such as "dirty", would have LMDB write to its read-only mapping. */
eh_status index_open_page(const struct index_image *image, uint64_t number, bool leaf,
                          const struct index_page **result)
{
    TRY(index_check_number(image, number, true));
    const struct index_page *page = *result = page_at(image, number);
    if (page->number != number || page->flags != (leaf ? PAGE_LEAF : PAGE_BRANCH) ||
        page->gap_start < sizeof *page + (leaf ? 1 : 2) * sizeof *page->nodes ||
        page->gap_start > page->gap_end || page->gap_end > image->meta.free.page_size ||
        (page->gap_start | page->gap_end) % 2)
        return index_page_damaged(number, "has a wrong header");
    return EH_OK;
}

static uint64_t data_size(const struct index_node *node)
{
    return node->low | (uint64_t)node->high << 16;
}

static const uint8_t *after_key(const struct index_node *node)
{
    return (const uint8_t *)(node + 1) + node->key_size;
}

static uint64_t node_size(const struct index_node *node, bool leaf)
{
    uint64_t data = !leaf ? 0 : node->flags & NODE_OVERFLOWS ? WORD : data_size(node);
    return round_up(sizeof *node + node->key_size + data, 2);
}

/* Whether the offsets name exactly the nodes that fill the page, from the gap to the end. */
static bool nodes_fill_page(const struct index_page *page, uint64_t page_size)
{
    uint64_t starts[PAGE_SIZE_MAX / 2 / 64];
    memset(starts, 0, page_size / 2 / 8);
    unsigned count = page_node_count(page);
    for (unsigned i = 0; i < count; i++) {
        unsigned at = page->nodes[i];
        if (at % 2 || at > page_size - sizeof(struct index_node))
            return false;
        starts[at / 2 / 64] |= UINT64_C(1) << (at / 2 % 64);
    }
    uint64_t at = page->gap_end;
    for (; count > 0 && at < page_size && starts[at / 2 / 64] >> (at / 2 % 64) & 1; count--)
        at += node_size((const void *)((const uint8_t *)page + at), page->flags == PAGE_LEAF);
    return count == 0 && at == page_size;
}

int index_compare_keys(enum tree_kind kind, MDB_val left, MDB_val right)
{
    if (kind != TREE_FREE)
        return bytes_compare(left.mv_data, left.mv_size, right.mv_data, right.mv_size);
    uint64_t a = unaligned_word(left.mv_data), b = unaligned_word(right.mv_data);
    return (a > b) - (a < b);
}

static bool is_entry(const struct index_page *page, unsigned index, const char *key, unsigned flags,
                     uint64_t size)
{
    const struct index_node *node = page_node(page, index);
    return node->flags == flags && data_size(node) == size &&
           bytes_compare((const char *)(node + 1), node->key_size, key, strlen(key)) == 0;
}

static bool entry_is_sound(const struct index_image *image, const struct index_page *page,
                           unsigned index, enum tree_kind kind)
{
    const struct index_node *node = page_node(page, index);
    MDB_val key = page_key(page, index);
    if (kind == TREE_MAIN)
        return page_node_count(page) == 2 &&
               (index == 0 ? is_entry(page, 0, "names", NODE_IS_TREE, sizeof(struct index_tree))
                           : is_entry(page, 1, "origin", 0, sizeof(struct index_origin)));
    if (kind == TREE_FREE) /* the key is the transaction that freed the pages */
        return node->flags <= NODE_OVERFLOWS && data_size(node) >= WORD &&
               data_size(node) % WORD == 0 && unaligned_word(key.mv_data) - 1 < image->meta.id;

    struct index_value stored;
    if (node->flags || data_size(node) != sizeof stored)
        return false;
    memcpy(&stored, after_key(node), sizeof stored);
    return stored.value &&
           stored.checksum == index_value_for(image->identity, key, stored.value).checksum;
}

eh_status index_check_nodes(const struct index_image *image, const struct index_page *page,
                            enum tree_kind kind)
{
    if (!nodes_fill_page(page, image->meta.free.page_size))
        return index_page_damaged(page->number, "has entries out of place");
    bool leaf = page->flags == PAGE_LEAF;
    unsigned first = leaf ? 0 : 1;
    for (unsigned i = 0, count = page_node_count(page); i < count; i++) {
        MDB_val key = page_key(page, i);
        bool sized = kind == TREE_FREE ? key.mv_size == WORD : key.mv_size - 1 < EH_NAME_MAX;
        if (!(sized || (i < first && key.mv_size == 0)) ||
            (leaf && !entry_is_sound(image, page, i, kind)))
            return index_page_damaged(page->number, "has an entry that was altered");
        if (i > first && index_compare_keys(kind, page_key(page, i - 1), key) >= 0)
            return index_page_damaged(page->number, "has keys out of order");
    }
    return EH_OK;
}

eh_status index_find_data(const struct index_image *image, const struct index_page *page,
                          unsigned index, struct index_data *data)
{
    const struct index_node *node = page_node(page, index);
    *data = (struct index_data){.bytes = after_key(node), .size = data_size(node)};
    if (!(node->flags & NODE_OVERFLOWS))
        return EH_OK;

    data->first = unaligned_word(data->bytes);
    TRY(index_check_number(image, data->first, true));
    const struct index_page *run = page_at(image, data->first);
    data->bytes = (const uint8_t *)run->nodes;
    data->pages = run->gap_start | (uint64_t)run->gap_end << 16;
    if (run->number != data->first || run->flags != PAGE_OVERFLOW ||
        !range_fits(data->first, data->pages, image->present) ||
        sizeof *run + data->size > data->pages * image->meta.free.page_size)
        return index_page_damaged(data->first, "has a wrong header");
    return EH_OK;
}
