/*
 * The log's records, and reading them.
 *
 * A record is a header, the changed words, the new blocks and the changed names. Its checksum is
 * seeded with that of the record before and covers a random salt, so a record left over from an
 * earlier use of the same bytes is never taken for the next one. A jump record says in which
 * segment the log goes on; it counts only together with the commit that follows it.
 */
#pragma once

#include "store/heap/words.h"
#include "store/names/names.h"

/* A segment is no longer than this, unless one record fills it. */
#define SEGMENT_MAX (8 * MIB)
/* A commit that grows the heap by more than this flushes its blocks, and with them the length. */
#define LOGGED_GROWTH_MAX (4 * MIB)

struct record_header {
    uint64_t checksum;
    uint64_t size; /* of the whole record */
    uint64_t salt;
    uint64_t heap_size; /* after this commit; 0 in a jump */
    uint64_t freed;     /* bytes */
    uint32_t word_count;
    uint32_t block_bytes;
};

struct jump {
    struct record_header header;
    struct extent segment;
};

/* Followed by the name, padded to a word. The value 0 removes it. */
struct name_header {
    uint64_t value, size;
};

/* A commit's record, in place in the log. Every size and offset in it has been checked. */
struct record {
    const struct record_header *header;
    const struct word_entry *words;
    const uint8_t *blocks, *names, *end; /* each block is an extent and its bytes */
};

struct log_view {
    const uint8_t *base;
    uint64_t length;
};

uint64_t record_checksum(const struct record_header *header, uint64_t chain);

/* Reads the commit at `position` and moves past it. False, with `position` as it was, if none is
 * there. Records that are known to be published need not be verified. */
bool record_next(struct log_view log, struct position *position, bool verify,
                 struct record *record);

/* The same for one that has been published, and so must be there. */
eh_status record_next_published(struct log_view log, struct position *position,
                                struct record *record);

/* These take one block or name off the front of `record`, and give NULL at the end. */
const struct extent *record_take_block(struct record *record);
const struct name_header *record_take_name(struct record *record);
/* False if memory ran out. */
bool record_replay_names(struct record record, struct name_list *list);
