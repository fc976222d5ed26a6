#include "damage.h"

#include "runtime/objects/layout.h"
#include "specimen.h"
#include "store/base/array.h"
#include "store/log/record.h"

/* A store's files, and where its words of interest are. */
struct subject {
    struct files files;
    word_array sites[PARTS];
};

static struct subject closed, crashed;
static word_array objects;

struct edit {
    uint8_t target, operation;
    uint16_t site;
    uint64_t operand;
};

static uint64_t word_in(struct bytes bytes, uint64_t offset)
{
    return range_fits(offset, WORD, bytes.size) ? unaligned_word(bytes.data + offset) : 0;
}

/* Zeros count where they are beside other words; the filling of long names does not. */
static void find_sites(struct subject *subject)
{
    const uint64_t filling = unaligned_word("00000000");
    for (int part = 0; part < PARTS; part++) {
        struct bytes bytes = subject->files.part[part];
        REQUIRE(array_push(&subject->sites[part], 0));
        for (uint64_t at = WORD; at < bytes.size; at += WORD) {
            bool singleton = part == HEAP && at >= SINGLETONS_AT && at < BUILTIN_TYPE(0);
            uint64_t word = word_in(bytes, at);
            if ((word | word_in(bytes, at - WORD) | word_in(bytes, at + WORD)) && word != filling &&
                !singleton)
                REQUIRE(array_push(&subject->sites[part], at));
        }
    }
}

void damage_prepare(void)
{
    specimen_make();
    if (closed.files.part[HEAP].data)
        return;
    closed.files = files_read();
    specimen_change();
    crashed.files = files_read();
    begin_read();
    eh_ref object;
    for (uint64_t cursor = 0; eh_next_object(txn, &cursor, &object) == EH_OK;)
        REQUIRE(array_push(&objects, object));
    close_store();
    find_sites(&closed);
    find_sites(&crashed);
}

static uint64_t pick(const word_array *from, uint64_t number)
{
    return from->items[number % from->count];
}

static uint64_t altered(uint64_t word, struct edit edit, uint64_t other)
{
    static const uint64_t extremes[] = {0,         1,          CHUNK,    UINT32_MAX, INT32_MAX,
                                        INT64_MAX, UINT64_MAX, HEAP_MAX, EH_NONE,    GENERATION(0)};
    unsigned shift = edit.operand % 8 * 8;
    uint64_t small = (uint64_t)(int8_t)(edit.operand >> 8);
    switch (edit.operation % 10) {
    case 0:
        return edit.operand;
    case 1:
    case 2:
        return word ^ UINT64_C(1) << edit.operand % 64;
    case 3:
        return word + (small << shift);
    case 4:
        return word + small % 8 * GRANULE - 4 * GRANULE + (edit.operand & 1);
    case 5:
        return other;
    case 6:
        return pick(&objects, edit.operand);
    case 7:
        return BUILTIN_TYPE(edit.operand % (EH_KIND_INSTANCE + 1));
    case 8:
        return extremes[edit.operand % (sizeof extremes / sizeof *extremes)];
    default:
        return word + edit.operand % 5 - 2;
    }
}

static void alter_word(struct bytes bytes, uint64_t at, struct edit edit, uint64_t other)
{
    uint64_t word = altered(word_in(bytes, at), edit, other);
    if (range_fits(at, WORD, bytes.size))
        memcpy(bytes.data + at, &word, WORD);
}

static void apply(const struct subject *subject, struct files *files, enum part part,
                  struct edit edit)
{
    struct bytes *bytes = &files->part[part];
    const word_array *sites = &subject->sites[part];
    uint64_t at = pick(sites, edit.site), from = pick(sites, edit.operand);
    uint64_t span = smaller(edit.operand >> 56 << 4, bytes->size - smaller(bytes->size, at));
    if (edit.operation == 255)
        bytes->size = smaller(bytes->size, edit.operand % (bytes->size + 1));
    else if (edit.operation >= 252 && span)
        memset(bytes->data + at, edit.operation % 2 ? 0 : 0xff, span);
    else if (edit.operation >= 248 && span && range_fits(from, span, bytes->size))
        memmove(bytes->data + at, bytes->data + from, span);
    else
        alter_word(*bytes, edit.operation >= 236 ? edit.site * WORD : at, edit,
                   word_in(*bytes, from));
}

static bool next_edit(const uint8_t *data, size_t size, size_t *at, struct edit *edit)
{
    if (!range_fits(*at, DAMAGE_EDIT, size))
        return false;
    data += *at;
    *edit = (struct edit){data[0], data[1], (uint16_t)(data[2] | data[3] << 8),
                          unaligned_word(data + 4)};
    *at += DAMAGE_EDIT;
    return true;
}

static uint64_t seed_in(const uint8_t *data, size_t size)
{
    return size < DAMAGE_PREAMBLE ? 0 : data[0] | (uint64_t)data[1] << 8;
}

static enum verdict exercise_files(struct files *files, uint64_t seed)
{
    files_write(files);
    files_free(files);
    return exercise(seed);
}

enum verdict damage_store(const uint8_t *data, size_t size)
{
    struct files files = files_copy(&closed.files);
    struct edit edit;
    for (size_t at = DAMAGE_PREAMBLE; next_edit(data, size, &at, &edit);)
        apply(&closed, &files, edit.target < 208 ? HEAP : edit.target < 252 ? INDEX : LOCK, edit);
    return exercise_files(&files, seed_in(data, size));
}

/* Follows sizes and jumps as the library would, as far as they lead. */
static void reseal(struct bytes log, struct position at)
{
    const unsigned records_max = 32;
    for (unsigned count = 0; count < records_max; count++) {
        if (at.offset % WORD || !range_fits(at.offset, sizeof(struct jump), log.size))
            return;
        struct record_header *header = (void *)(log.data + at.offset);
        if (header->size < sizeof *header || !range_fits(at.offset, header->size, log.size))
            return;
        at.chain = header->checksum = record_checksum(header, at.chain);
        at.offset = header->heap_size ? at.offset + header->size
                                      : ((const struct jump *)header)->segment.offset;
    }
}

enum verdict damage_log(const uint8_t *data, size_t size)
{
    uint64_t seed = seed_in(data, size);
    struct files files = files_copy(&crashed.files);
    /* After a power cut, the heap may have none of what the log has. */
    struct bytes *heap = &files.part[HEAP];
    if (seed % 2)
        memcpy(heap->data, closed.files.part[HEAP].data, heap->size = closed.files.part[HEAP].size);

    struct header header;
    struct checkpoint checkpoint;
    memcpy(&header, heap->data, sizeof header);
    memcpy(&checkpoint, heap->data + CHECKPOINT_FIRST, sizeof checkpoint);
    struct edit edit;
    for (size_t at = DAMAGE_PREAMBLE; next_edit(data, size, &at, &edit);) {
        if (edit.target >= 240)
            alter_word((struct bytes){(uint8_t *)&checkpoint, sizeof checkpoint},
                       edit.site * WORD % sizeof checkpoint, edit, checkpoint.at.segment_end);
        else
            apply(&crashed, &files, edit.target < 232 ? LOG : LOCK, edit);
    }
    header_format(heap->data, header.identity, header.secret, &checkpoint);
    if (seed % 16 >= 2)
        reseal(files.part[LOG], checkpoint.at);
    return exercise_files(&files, seed);
}
