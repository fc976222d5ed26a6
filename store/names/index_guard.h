/*
 * Walking the index's trees, with every page checked on the way: for lookups, and ahead of LMDB,
 * which follows whatever its file says.
 *
 * A lookup pays for the pages on its own path, once for each LMDB transaction, so opening costs the
 * same whatever the size. A writer first accounts for every page, which takes reading the branches
 * and the free list, a hundredth of the file or so. Failures are EH_CORRUPT or EH_NO_MEMORY.
 *
 * The transaction must be pinned, or the writer lock held, during each call.
 */
#pragma once

#include "store/names/index_pages.h"

struct index_guard {
    struct index_image image;
    struct index_tree names;
    struct index_origin origin;
    uint64_t *checked; /* a bit for each page of the names whose nodes have passed */
    /* The leaf that was last reached; and the next, if the name was not before its last. */
    const struct index_page *leaf, *following;
    bool complete; /* every page of the names has passed */
};

/* Checks the main database, and that it belongs to the store. Keeps what it knows of that very
 * transaction. The meta page has passed index_check_meta. */
eh_status index_guard_begin(struct index_guard *guard, const struct index_image *image);
void index_guard_end(struct index_guard *guard);

/* Makes it safe for LMDB to get or put `name`. */
eh_status index_guard_name(struct index_guard *guard, MDB_val name);

struct index_entry {
    MDB_val name;
    uint64_t value;
};

/* The first entry after `name`, or at it if `inclusive`; else EH_END. `name` may be empty. */
eh_status index_guard_seek(struct index_guard *guard, MDB_val name, bool inclusive,
                           struct index_entry *entry);

enum index_extent {
    INDEX_ALLOCATION, /* no page is in two places: safe to begin and commit a write */
    INDEX_LEAVES,    /* and every name is sound: safe to delete, which merges leaves far and wide */
    INDEX_EVERYTHING /* and no page is lost, and the totals are right */
};

eh_status index_guard_file(struct index_guard *guard, enum index_extent extent);
