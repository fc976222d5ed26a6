/*
 * The heap's first page: what the file is, and where the last checkpoint stands.
 *
 * The checkpoint is kept twice, in two sectors. The first copy is flushed before the second is
 * written, and the second before the first is written again, so one of them is always whole.
 */
#pragma once

#include "store/os/file.h"

#define FORMAT_VERSION 1

struct header {
    char magic[8];
    uint64_t version;
    uint64_t required_features; /* one that is not understood forbids opening */
    uint64_t writer_features;   /* one that is not understood forbids writing */
    uint64_t identity;          /* random; compaction changes it */
    uint64_t secret;            /* keys the client's hashes */
    uint64_t reserved;
    uint64_t checksum;
};

/* The state after some commit, and the place in the log of the record that follows it. */
struct position {
    uint64_t commit;
    uint64_t heap_size;
    uint64_t chain; /* the checksum of the record before */
    uint64_t offset;
    uint64_t segment_start, segment_end;
    uint64_t logged, freed; /* bytes, since the store was made */
};

struct checkpoint {
    uint64_t serial; /* counts from 1 */
    struct position at;
    uint64_t index_commit; /* `index` holds the names of this commit at least */
    uint64_t checksum;
};

enum checkpoint_copy { CHECKPOINT_FIRST = 512, CHECKPOINT_SECOND = 1024 };

/* Fills in the first page of a new heap, in `page`. */
void header_format(uint8_t *page, uint64_t identity, uint64_t secret,
                   const struct checkpoint *checkpoint);

eh_status header_read(const struct file *heap, bool for_writing, struct header *header);
/* The later of the copies that are whole. */
eh_status header_read_checkpoint(const struct file *heap, uint64_t identity,
                                 struct checkpoint *checkpoint);
/* Whether the mapped first page is of that store, and of that checkpoint or a later one. */
bool header_is_current(const uint8_t *page, uint64_t identity, uint64_t serial);
/* The caller flushes. */
void header_write_checkpoint(const struct file *heap, uint64_t identity, enum checkpoint_copy copy,
                             struct checkpoint checkpoint);
