/*
 * LMDB's file, data version 1 on a 64-bit machine, as far as is needed to tell whether one page is
 * safe for LMDB to read and to change. lmdb.h does not publish this layout.
 *
 * Pages 0 and 1 are meta pages; transaction t writes page t % 2. Every other page is free, or in
 * one of three B+ trees: the list of free pages, the main database, or the names. A tree's page has
 * a header, the offsets of its nodes in order of key, a gap, and then the nodes, with none between.
 */
#pragma once

#include "store/os/file.h"

#include <lmdb.h>

enum { FIRST_TREE_PAGE = 2, TREE_DEPTH_MAX = 30 };

struct index_tree {
    uint32_t page_size; /* in the free list's only */
    uint16_t flags, depth;
    uint64_t branches, leaves, overflows, entries, root;
};

struct index_page {
    uint64_t number;
    uint16_t unused, flags;
    uint16_t gap_start, gap_end; /* an overflow page has the length of its run here instead */
    uint16_t nodes[];
};

/* What follows a meta page's header. */
struct index_meta {
    uint32_t magic, version;
    uint64_t address, map_size;
    struct index_tree free, main;
    uint64_t last_page, id;
};

/* The main database holds the tree "names", and this under the key "origin". */
struct index_origin {
    uint64_t identity, commit;
};

/* What is stored under a name. */
struct index_value {
    uint64_t value, checksum;
};

enum tree_kind { TREE_FREE, TREE_MAIN, TREE_NAMES };

/* One transaction of the file, mapped. */
struct index_image {
    const uint8_t *base;
    uint64_t identity; /* the store's */
    struct index_meta meta;
    uint64_t
        present; /* pages that the file reaches to: LMDB does not write a last one that is free */
};

struct index_value index_value_for(uint64_t identity, MDB_val name, uint64_t value);

/* The newer meta page, once the file is fit for mdb_env_open. Reads no mapping. The page may be
 * half written, so each word is checked alone. */
eh_status index_read_meta(const struct file *file, struct index_meta *meta);
/* The same from a mapping, unchecked, or a given one of the two. It may be torn, if it is being
 * written. */
struct index_meta index_newer_meta(const uint8_t *base, uint64_t page_size);
struct index_meta index_meta_on(const uint8_t *base, uint64_t page_size, uint64_t page);
/* Checks `image->meta`, and sets `image->present`. */
eh_status index_check_meta(const struct file *file, struct index_image *image);
bool index_tree_is_sound(const struct index_tree *tree, unsigned flags);

eh_status index_page_damaged(uint64_t number, const char *what) __attribute__((cold));

/* Fails unless there is such a page of a tree, or with `in_file`, unless it can also be read. */
eh_status index_check_number(const struct index_image *image, uint64_t number, bool in_file);

/* Finds a page and checks its header. Its nodes may be used once index_check_nodes has passed. */
eh_status index_open_page(const struct index_image *image, uint64_t number, bool leaf,
                          const struct index_page **page);
eh_status index_check_nodes(const struct index_image *image, const struct index_page *page,
                            enum tree_kind kind);

static inline unsigned page_node_count(const struct index_page *page)
{
    return (unsigned)(page->gap_start - sizeof *page) / sizeof *page->nodes;
}

/* A node is aligned to two bytes. Its key follows it, and in a leaf its data follows the key. */
struct index_node {
    uint16_t low,
        high; /* the size of a leaf's data; with `flags`, the number of a branch's child */
    uint16_t flags, key_size;
};

static inline const struct index_node *page_node(const struct index_page *page, unsigned index)
{
    return (const void *)((const uint8_t *)page + page->nodes[index]);
}

/* The first key of a branch means nothing. */
static inline MDB_val page_key(const struct index_page *page, unsigned index)
{
    const struct index_node *node = page_node(page, index);
    return (MDB_val){node->key_size, (void *)(node + 1)};
}

static inline uint64_t page_child(const struct index_page *page, unsigned index)
{
    const struct index_node *node = page_node(page, index);
    return node->low | (uint64_t)node->high << 16 | (uint64_t)node->flags << 32;
}

/* A leaf's data. That of the free list may be in a run of `pages` pages from `first`. */
struct index_data {
    const uint8_t *bytes;
    uint64_t size, first, pages;
};

eh_status index_find_data(const struct index_image *image, const struct index_page *page,
                          unsigned index, struct index_data *data);

int index_compare_keys(enum tree_kind kind, MDB_val left, MDB_val right);

static inline uint64_t unaligned_word(const void *bytes)
{
    uint64_t word;
    memcpy(&word, bytes, sizeof word);
    return word;
}
