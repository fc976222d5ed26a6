#include "store/log/record.h"

#include "store/base/checksum.h"

#include <inttypes.h>

_Static_assert(sizeof(struct record_header) == 48 && sizeof(struct jump) == 64, "the format");

uint64_t record_checksum(const struct record_header *header, uint64_t chain)
{
    return checksum(&header->size, header->size - sizeof header->checksum, chain);
}

static const struct record_header *header_at(struct log_view log, const struct position *at,
                                             bool verify)
{
    uint64_t end = smaller(at->segment_end, log.length);
    if (!range_fits(at->offset, sizeof(struct record_header), end))
        return NULL;
    const struct record_header *header = (const void *)(log.base + at->offset);
    if (header->size < sizeof *header || header->size % WORD ||
        !range_fits(at->offset, header->size, end))
        return NULL;
    return !verify || header->checksum == record_checksum(header, at->chain) ? header : NULL;
}

static bool follow_jump(const struct record_header *header, struct position *at)
{
    const struct extent *segment = &((const struct jump *)header)->segment;
    if (header->size != sizeof(struct jump) || segment->offset % WORD ||
        !range_fits(segment->offset, segment->size, HEAP_MAX))
        return false;
    at->chain = header->checksum;
    at->offset = at->segment_start = segment->offset;
    at->segment_end = segment->offset + segment->size;
    return true;
}

static bool words_are_sound(const struct record *record)
{
    const struct record_header *header = record->header;
    for (uint32_t i = 0; i < header->word_count; i++) {
        uint64_t offset = record->words[i].key & ~HELD_KEY;
        if (offset % WORD || offset < PAGE || offset >= header->heap_size)
            return false;
    }
    return true;
}

static bool blocks_are_sound(struct record record)
{
    while (record.blocks < record.names) {
        uint64_t left = (uint64_t)(record.names - record.blocks);
        const struct extent *block = (const void *)record.blocks;
        if (left < sizeof *block || block->size > left - sizeof *block || block->size % WORD ||
            block->offset < CHUNK ||
            !range_fits(block->offset, block->size, record.header->heap_size))
            return false;
        record_take_block(&record);
    }
    return true;
}

const struct name_header *record_take_name(struct record *record)
{
    if (record->names >= record->end)
        return NULL;
    const struct name_header *name = (const void *)record->names;
    record->names += sizeof *name + round_up(name->size, WORD);
    record->blocks = record->names;
    return name;
}

static bool names_are_sound(struct record record)
{
    while (record.names < record.end) {
        uint64_t left = (uint64_t)(record.end - record.names);
        const struct name_header *name = (const void *)record.names;
        if (left < sizeof *name || name->size == 0 || name->size > EH_NAME_MAX ||
            name->size > left - sizeof *name)
            return false;
        record_take_name(&record);
    }
    return true;
}

static bool split(const struct record_header *header, const struct position *at,
                  struct record *record)
{
    uint64_t word_bytes = header->word_count * sizeof(struct word_entry);
    if (word_bytes + header->block_bytes > header->size - sizeof *header ||
        header->block_bytes % WORD || header->heap_size < at->heap_size ||
        header->heap_size > HEAP_MAX || header->heap_size % CHUNK ||
        !range_fits(at->offset + header->size, sizeof(struct jump), at->segment_end))
        return false;
    record->header = header;
    record->words = (const void *)(header + 1);
    record->blocks = (const uint8_t *)record->words + word_bytes;
    record->names = record->blocks + header->block_bytes;
    record->end = (const uint8_t *)header + header->size;
    return words_are_sound(record) && blocks_are_sound(*record) && names_are_sound(*record);
}

bool record_next(struct log_view log, struct position *position, bool verify, struct record *record)
{
    struct position at = *position;
    const struct record_header *header = header_at(log, &at, verify);
    if (header && header->heap_size == 0)
        header = follow_jump(header, &at) ? header_at(log, &at, verify) : NULL;
    if (!header || !split(header, &at, record))
        return false;

    at.commit++;
    at.heap_size = header->heap_size;
    at.chain = header->checksum;
    at.offset += header->size;
    at.logged += header->size;
    at.freed += header->freed;
    *position = at;
    return true;
}

const struct extent *record_take_block(struct record *record)
{
    if (record->blocks >= record->names)
        return NULL;
    const struct extent *block = (const void *)record->blocks;
    record->blocks += sizeof *block + block->size;
    return block;
}

eh_status record_next_published(struct log_view log, struct position *position,
                                struct record *record)
{
    if (record_next(log, position, false, record))
        return EH_OK;
    return fail(EH_CORRUPT, "the file 'log' is damaged: commit %" PRIu64 " cannot be read",
                position->commit + 1);
}

bool record_replay_names(struct record record, struct name_list *list)
{
    for (const struct name_header *name; (name = record_take_name(&record));)
        if (!name_list_set(list, (const char *)(name + 1), name->size, name->value))
            return false;
    return true;
}
