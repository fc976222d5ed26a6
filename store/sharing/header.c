#include "store/sharing/header.h"

#include "store/base/checksum.h"
#include "store/base/geometry.h"
#include "store/os/disk.h"

#include <inttypes.h>

static const char magic[8] = {'E', 'V', 'E', 'R', 'H', 'E', 'A', 'P'};

_Static_assert(sizeof(struct header) == 64, "these 64 bytes are the same in every format");
_Static_assert(sizeof(struct checkpoint) == 88, "part of the format");

static uint64_t header_checksum(const struct header *header)
{
    return checksum(header, offsetof(struct header, checksum), 0);
}

static uint64_t checkpoint_checksum(const struct checkpoint *checkpoint, uint64_t identity)
{
    return checksum(checkpoint, offsetof(struct checkpoint, checksum), identity);
}

void header_format(uint8_t *page, uint64_t identity, uint64_t secret,
                   const struct checkpoint *checkpoint)
{
    struct header header = {.version = FORMAT_VERSION, .identity = identity, .secret = secret};
    memcpy(header.magic, magic, sizeof magic);
    header.checksum = header_checksum(&header);
    memcpy(page, &header, sizeof header);

    struct checkpoint sealed = *checkpoint;
    sealed.checksum = checkpoint_checksum(&sealed, identity);
    memcpy(page + CHECKPOINT_FIRST, &sealed, sizeof sealed);
    memcpy(page + CHECKPOINT_SECOND, &sealed, sizeof sealed);
}

eh_status header_read(const struct file *heap, bool for_writing, struct header *header)
{
    ssize_t size = file_read(heap, 0, header, sizeof *header);
    if (size < 0)
        return fail_system(errno, "cannot read the file 'heap'");
    if (memcmp(header->magic, magic, smaller((uint64_t)size, sizeof magic)) != 0)
        return fail(EH_CORRUPT, "not an Everheap store: the file 'heap' has another magic number");
    if ((size_t)size < sizeof *header)
        return fail(EH_CORRUPT, "the file 'heap' is truncated: it has only %zd bytes", size);
    if (header->checksum != header_checksum(header))
        return fail(EH_CORRUPT,
                    "the header of the file 'heap' is damaged: its checksum is wrong "
                    "(it claims format version %" PRIu64 ")",
                    header->version);
    if (header->version != FORMAT_VERSION)
        return fail(EH_UNSUPPORTED,
                    "the store has format version %" PRIu64 ", which needs a newer Everheap: "
                    "this one reads version %d",
                    header->version, FORMAT_VERSION);

    uint64_t unknown = header->required_features | (for_writing ? header->writer_features : 0);
    if (unknown)
        return fail(EH_UNSUPPORTED,
                    "%s the store needs features (%#" PRIx64 ") of a newer Everheap",
                    header->required_features ? "opening" : "writing to", unknown);
    return EH_OK;
}

static bool is_whole(const struct checkpoint *checkpoint, uint64_t identity)
{
    const struct position *at = &checkpoint->at;
    return checkpoint->checksum == checkpoint_checksum(checkpoint, identity) &&
           at->heap_size >= CHUNK && at->heap_size <= HEAP_MAX && at->heap_size % CHUNK == 0 &&
           at->segment_start <= at->offset && at->offset < at->segment_end &&
           at->segment_end <= HEAP_MAX && at->offset % WORD == 0;
}

eh_status header_read_checkpoint(const struct file *heap, uint64_t identity,
                                 struct checkpoint *checkpoint)
{
    static const enum checkpoint_copy copies[] = {CHECKPOINT_FIRST, CHECKPOINT_SECOND};
    *checkpoint = (struct checkpoint){0};
    for (size_t i = 0; i < 2; i++) {
        struct checkpoint copy;
        if (file_read(heap, copies[i], &copy, sizeof copy) == sizeof copy &&
            is_whole(&copy, identity) && copy.serial > checkpoint->serial)
            *checkpoint = copy;
    }

    uint64_t length;
    TRY(file_length(heap, &length));
    if (length < larger(checkpoint->at.heap_size, CHUNK))
        return fail(EH_CORRUPT,
                    "the file 'heap' is truncated: it has %" PRIu64 " of %" PRIu64 " bytes", length,
                    larger(checkpoint->at.heap_size, CHUNK));
    if (checkpoint->serial == 0)
        return fail(EH_CORRUPT, "the header of the file 'heap' is damaged: no checkpoint is whole");
    return EH_OK;
}

bool header_is_current(const uint8_t *page, uint64_t identity, uint64_t serial)
{
    const struct checkpoint *first = (const void *)(page + CHECKPOINT_FIRST);
    const struct checkpoint *second = (const void *)(page + CHECKPOINT_SECOND);
    return ((const struct header *)page)->identity == identity &&
           (first->serial >= serial || second->serial >= serial);
}

void header_write_checkpoint(const struct file *heap, uint64_t identity, enum checkpoint_copy copy,
                             struct checkpoint checkpoint)
{
    checkpoint.checksum = checkpoint_checksum(&checkpoint, identity);
    disk_write(heap, copy, &checkpoint, sizeof checkpoint);
}
