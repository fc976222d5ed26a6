#include "store/heap/chunks.h"

#define FIRST_TABLE_CHUNKS (PAGE / WORD)

static uint64_t pack(struct chunk chunk)
{
    return chunk.pages | (uint64_t)chunk.anchors << 16 | (uint64_t)(chunk.granules & 0xfff) << 32 |
           (uint64_t)chunk.hole << 44 | (uint64_t)chunk.use << 56;
}

static struct chunk unpack(uint64_t word)
{
    return (struct chunk){word & 0xffff, word >> 16 & 0xffff, word >> 32 & 0xfff,
                          word >> 44 & 0xfff, (enum chunk_use)(word >> 56)};
}

static const struct chunk own_chunk = {.pages = ALL_PAGES, .use = CHUNK_OWN};

void chunks_format(uint8_t *first_chunk)
{
    word_store(first_chunk, TABLE_DIRECTORY_AT, FIRST_TABLE_AT);
    word_store(first_chunk, FIRST_TABLE_AT, pack(own_chunk));
}

unsigned chunk_table_of(uint64_t at)
{
    return floor_log2(at / CHUNK / FIRST_TABLE_CHUNKS + 1);
}

static uint64_t table_at(struct txn *txn, unsigned table)
{
    return word_read(txn, TABLE_DIRECTORY_AT + table * WORD);
}

uint64_t chunk_table_size(unsigned table)
{
    return round_up(PAGE << table, CHUNK);
}

static uint64_t word_of(struct txn *txn, uint64_t at)
{
    unsigned table = chunk_table_of(at);
    uint64_t first = FIRST_TABLE_CHUNKS * ((UINT64_C(1) << table) - 1);
    uint64_t start = table_at(txn, table);
    if (unlikely(start < PAGE))
        txn_damaged(txn, "a table of the allocator is missing", at);
    return start + (at / CHUNK - first) * WORD;
}

struct chunk chunk_read(struct txn *txn, uint64_t at)
{
    return unpack(word_read(txn, word_of(txn, at)));
}

void chunk_write(struct txn *txn, uint64_t at, struct chunk chunk)
{
    word_write(txn, word_of(txn, at), pack(chunk));
}

unsigned chunk_reusable_pages(struct txn *txn, uint64_t at, struct chunk chunk)
{
    if (chunk.pages == ALL_PAGES)
        return 0;
    return ~(chunk.pages | (unsigned)words_held(txn, word_of(txn, at))) & ALL_PAGES;
}

bool chunk_is_reusable(struct txn *txn, uint64_t at, struct chunk chunk)
{
    return chunk.pages == 0 && chunk_reusable_pages(txn, at, chunk) == ALL_PAGES;
}

bool chunk_holds_table(struct txn *txn, uint64_t at)
{
    for (unsigned table = 1; table <= chunk_table_of(HEAP_MAX) && table_at(txn, table); table++)
        if (at - table_at(txn, table) < chunk_table_size(table))
            return true;
    return at == 0;
}

unsigned chunk_table_missing(struct txn *txn, uint64_t size)
{
    for (unsigned table = 1; table <= chunk_table_of(size - 1); table++)
        if (!table_at(txn, table))
            return table;
    return 0;
}

void chunk_table_place(struct txn *txn, unsigned table, uint64_t at)
{
    uint64_t size = chunk_table_size(table);
    memset(txn->heap + at, 0, size);
    note_written(txn, at, size);
    word_write(txn, TABLE_DIRECTORY_AT + table * WORD, at);
    for (uint64_t chunk = at; chunk < at + size; chunk += CHUNK)
        chunk_write(txn, chunk, own_chunk);
}

void chunks_take_pages(struct txn *txn, uint64_t start, uint64_t count, bool anchored)
{
    uint64_t end = start + count * PAGE;
    for (uint64_t at = round_down(start, CHUNK); at < end; at += CHUNK) {
        struct chunk chunk = chunk_read(txn, at);
        chunk.pages |= pages_in_chunk(at, start, end);
        if (anchored && at <= start)
            chunk.anchors |= pages_in_chunk(at, start, start + PAGE);
        chunk_write(txn, at, chunk);
    }
}

void chunks_free_pages(struct txn *txn, uint64_t start, uint64_t count, bool hold)
{
    uint64_t end = start + count * PAGE;
    for (uint64_t at = round_down(start, CHUNK); at < end; at += CHUNK) {
        struct chunk chunk = chunk_read(txn, at);
        unsigned pages = pages_in_chunk(at, start, end);
        if (chunk.use != CHUNK_OF_PAGES || (chunk.pages & pages) != pages) {
            txn_damaged(txn, "a large block to be freed is not in use", start);
            return;
        }
        chunk.pages &= ~pages;
        chunk.anchors &= ~pages;
        chunk_write(txn, at, chunk);
        if (hold)
            words_hold(txn, word_of(txn, at), pages);
    }
}
