#include "store/heap/words.h"

#define SHARED_MARKS_MAX 4096     /* of one transaction, which may never commit */
#define PATCHED_LEAST (512 * KIB) /* words */
#define UNDO_ABSENT UINT64_C(2)   /* in an undo entry's key: the table had no such word */

static const uint64_t empty_filter;

/* ---- New blocks ---- */

/* The masks have granules by their map word, and pages by their chunk. */
static uint64_t granules_key(uint64_t offset)
{
    return round_down(offset, WORD_SPAN);
}

static uint64_t pages_key(uint64_t offset)
{
    return round_down(offset, CHUNK) | 1;
}

bool block_is_new_in_masks(const struct txn *txn, uint64_t offset)
{
    const struct wordmap *masks = &txn->new_blocks.masks;
    return wordmap_get(masks, pages_key(offset)) >> (offset % CHUNK / PAGE) & 1 ||
           wordmap_get(masks, granules_key(offset)) & granule_bit(offset);
}

static void note_new(struct txn *txn, uint64_t key, uint64_t bits)
{
    struct word_entry *entry = wordmap_enter(&txn->new_blocks.masks, key);
    if (entry)
        entry->value |= bits;
    else
        txn_out_of_memory(txn);
}

void note_new_pages(struct txn *txn, uint64_t offset, uint64_t size)
{
    uint64_t end = smaller(offset + size, txn->new_blocks.from);
    for (uint64_t at = round_down(offset, CHUNK); at < end; at += CHUNK)
        note_new(txn, pages_key(at), pages_in_chunk(at, offset, end));
}

void note_written(struct txn *txn, uint64_t offset, uint64_t size)
{
    size_t fixed = txn->savepoints.count ? array_last(&txn->savepoints)->written_count : 0;
    bool extensible = txn->new_blocks.written.items && txn->new_blocks.written.count > fixed;
    struct extent *last = extensible ? array_last(&txn->new_blocks.written) : NULL;
    if (last && last->offset + last->size == offset)
        last->size += size;
    else if (!array_push(&txn->new_blocks.written, (struct extent){offset, size}))
        txn_out_of_memory(txn);
    txn->tally.written_bytes += size;
}

void note_new_granules(struct txn *txn, uint64_t start, uint64_t end)
{
    for (uint64_t at = start; at < end; at = next_map_word(at))
        note_new(txn, granules_key(at), granule_bits(at, end));
}

/* ---- Old words ---- */

void *block_outside_heap(struct txn *txn, uint64_t offset, uint64_t size)
{
    void *bytes = offset % WORD ? NULL : scratch_bytes(&txn->scratch, offset, size);
    if (!bytes)
        txn_damaged(txn, "a reference points outside the heap", offset);
    return bytes;
}

uint64_t word_through_overlay(const struct txn *txn, uint64_t offset)
{
    /* Loaded first, so that its cache miss and the tables' overlap. */
    uint64_t in_file = word_load(txn->heap, offset);
    const struct word_entry *entry = wordmap_find(&txn->changes, offset);
    return entry ? entry->value : history_get(&txn->committed, offset, in_file);
}

uint64_t word_read_slowly(struct txn *txn, uint64_t offset)
{
    if (likely(word_in_heap(txn, offset)))
        return word_through_overlay(txn, offset);
    const uint64_t *word = block_outside_heap(txn, offset, WORD);
    return word ? *word : 0;
}

struct copy {
    uint64_t *to;
    struct extent from;
};

static bool patch(void *context, uint64_t key, uint64_t value)
{
    const struct copy *copy = context;
    if (key % WORD == 0 && key - copy->from.offset < copy->from.size)
        copy->to[(key - copy->from.offset) / WORD] = value;
    return true;
}

/* Far more words pass the filter than the overlay has, once a range is longer than the filter. A
 * reader may not copy the file as it is, since a checkpoint may be changing it. */
static bool is_quicker_to_patch(const struct txn *txn, uint64_t count)
{
    const struct history *history = txn->committed.history;
    return count >= PATCHED_LEAST && txn->writable &&
           count >= ((history ? history->word_count : 0) + txn->changes.count) / 4;
}

void words_copy_out(struct txn *txn, uint64_t *to, uint64_t offset, uint64_t count)
{
    bool whole = txn->filter_mask ? is_quicker_to_patch(txn, count) : count > 8;
    const void *bytes = whole ? block_bytes(txn, offset, count * WORD) : NULL;
    if (!bytes) {
        for (uint64_t i = 0; i < count; i++)
            to[i] = word_read(txn, offset + i * WORD);
        return;
    }
    memmove(to, bytes, count * WORD);
    if (!txn->filter_mask)
        return;
    struct copy copy = {to, {offset, count * WORD}};
    history_each(&txn->committed, copy.from, patch, &copy);
    for (size_t i = 0; i < txn->changes.capacity; i++)
        if (txn->changes.entries[i].key)
            patch(&copy, txn->changes.entries[i].key, txn->changes.entries[i].value);
}

static void use_filter(struct txn *txn, const uint64_t *filter)
{
    txn->filter = filter ? filter : &empty_filter;
    txn->filter_mask = filter ? FILTER_WORDS - 1 : 0;
}

/* Where a change is to be marked; NULL if memory ran out. A mark in the history's filter costs
 * every reader a little, until the next checkpoint. */
static uint64_t *filter_to_mark(struct txn *txn)
{
    struct history *history = txn->committed.history;
    if (txn->own_filter)
        return txn->own_filter;
    if (likely(history && txn->changes.count < SHARED_MARKS_MAX)) {
        use_filter(txn, history->filter);
        return history->filter;
    }
    if (!(txn->own_filter = calloc(FILTER_WORDS, WORD)))
        return NULL;
    if (history)
        memcpy(txn->own_filter, history->filter, sizeof history->filter);
    use_filter(txn, txn->own_filter);
    return txn->own_filter;
}

/* A word that changes again and again, such as a list's tail, needs only its first undo entry. */
static bool remember_for_undo(struct txn *txn, uint64_t key)
{
    uint64_t *lately = &txn->undone_lately[key / WORD % UNDO_MEMORY];
    if (*lately == key)
        return true;
    const struct word_entry *entry = wordmap_find(&txn->changes, key);
    if (!array_push(&txn->undo, entry ? *entry : (struct word_entry){key | UNDO_ABSENT, 0}))
        return false;
    *lately = key;
    return true;
}

static struct word_entry *change(struct txn *txn, uint64_t key)
{
    struct word_entry *entry = NULL;
    uint64_t *filter = filter_to_mark(txn);
    if (likely(filter) && (likely(!txn->savepoints.count) || remember_for_undo(txn, key)))
        entry = wordmap_enter(&txn->changes, key);
    if (unlikely(!entry))
        txn_out_of_memory(txn);
    else
        filter_mark(filter, key);
    return entry;
}

void word_write_slowly(struct txn *txn, uint64_t offset, uint64_t value)
{
    if (unlikely(!word_in_heap(txn, offset))) {
        uint64_t *word = block_outside_heap(txn, offset, WORD);
        if (word)
            *word = value;
    } else if (unlikely(offset < PAGE || !txn->writable)) {
        txn_damaged(txn, "a word that cannot change was to be written", offset);
    } else if (block_is_new(txn, offset)) {
        word_store(txn->heap, offset, value);
    } else {
        struct word_entry *entry = change(txn, offset);
        if (entry)
            entry->value = value;
    }
}

uint64_t words_held(const struct txn *txn, uint64_t offset)
{
    if (!may_be_overlaid(txn, offset))
        return 0;
    return wordmap_get(&txn->changes, offset | HELD_KEY) |
           history_get(&txn->committed, offset | HELD_KEY, 0);
}

void words_hold(struct txn *txn, uint64_t offset, uint64_t bits)
{
    struct word_entry *entry = txn->failure ? NULL : change(txn, offset | HELD_KEY);
    if (entry)
        entry->value |= bits;
}

static void discard_key(struct txn *txn, uint64_t key)
{
    struct word_entry *entry = wordmap_find(&txn->changes, key);
    if (entry)
        wordmap_remove(&txn->changes, entry);
}

/* Inside a savepoint the words stay: a rollback would want them, and they do no harm. */
void words_discard(struct txn *txn, uint64_t offset, uint64_t size)
{
    struct wordmap *changes = &txn->changes;
    if (txn->savepoints.count || changes->count == 0)
        return;

    bool is_slab_header = offset % CHUNK == 0 && size == SLAB_HEADER;
    for (uint64_t at = offset, end = offset + size; at < end;) {
        uint64_t span = round_down(at, FILTER_SPAN), stop = smaller(end, span + FILTER_SPAN);
        uint64_t bits = txn->filter[at / FILTER_SPAN & txn->filter_mask] &
                        bit_range(at / WORD % 64, (stop - at) / WORD);
        for (; bits; bits &= bits - 1) {
            discard_key(txn, span + lowest_bit(bits) * WORD);
            if (is_slab_header)
                discard_key(txn, (span + lowest_bit(bits) * WORD) | HELD_KEY);
        }
        at = stop;
    }
}

/* Nothing was removed since the entries were made, so each word is still in the table, unless
 * memory ran out just as it was being added. */
void words_undo(struct txn *txn, size_t undo_count)
{
    while (txn->undo.count > undo_count) {
        struct word_entry old = txn->undo.items[--txn->undo.count];
        struct word_entry *entry = wordmap_find(&txn->changes, old.key & ~UNDO_ABSENT);
        if (entry && old.key & UNDO_ABSENT)
            wordmap_remove(&txn->changes, entry);
        else if (entry)
            entry->value = old.value;
    }
}

void words_forget_changes(struct txn *txn)
{
    wordmap_clear(&txn->changes);
    free(txn->own_filter);
    txn->own_filter = NULL;
    words_overlay(txn, txn->committed);
}

void words_overlay(struct txn *txn, struct history_view committed)
{
    txn->committed = committed;
    use_filter(txn, committed.upto > committed.after ? committed.history->filter : NULL);
}
