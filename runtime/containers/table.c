#include "runtime/containers/table.h"

#include "runtime/objects/object.h"

bool probe_for(struct txn *txn, eh_ref key, struct probe *probe)
{
    *probe = (struct probe){.hash = object_hash(txn, key), .key = key};
    if (!probe->hash || txn->failure) {
        refuse_unhashable(txn, key);
        return false;
    }
    eh_ref plain = alias_resolve(txn, key);
    if (kind_of(txn, plain) == EH_KIND_STR)
        probe->text = text_of(txn, plain);
    return true;
}

bool probe_matches_slowly(struct txn *txn, const struct probe *probe, eh_ref key)
{
    if (!probe->text.bytes)
        return objects_equal(txn, key, probe->key);
    key = alias_resolve(txn, key);
    return kind_of(txn, key) == EH_KIND_STR && text_equal(text_of(txn, key), probe->text);
}

uint64_t table_end(struct txn *txn, const struct table *table)
{
    if (table->keys || !table->block)
        return table->capacity;
    return smaller(low_half(word_read(txn, table->block + TABLE_FILL)), table->capacity);
}

bool table_entry(struct txn *txn, const struct table *table, uint64_t index, struct entry *entry)
{
    uint64_t at =
        table->keys ? table->keys + OB_CONTENTS + index * KEYS_ENTRY : entry_at(table, index);
    *entry = (struct entry){word_read(txn, at + ENTRY_HASH), word_read(txn, at + ENTRY_KEY),
                            word_read(txn, value_at(table, index))};
    return entry->key && entry->value;
}

bool table_next(struct txn *txn, const struct table *table, uint64_t *index, struct entry *entry)
{
    uint64_t end = table_end(txn, table);
    for (*index = larger(*index, table->first); *index < end;)
        if (table_entry(txn, table, (*index)++, entry))
            return true;
    return false;
}

/* In one block, each addition raises the count in TABLE_FILL, and each removal lowers the size. A
 * record has no such count, but is short; and a block may come back, so the last entries count too.
 */
uint64_t table_key_order(struct txn *txn, const struct table *table)
{
    const uint64_t odd = UINT64_C(0x9E3779B97F4A7C15);
    uint64_t end = table_end(txn, table), sum = table->block * odd + size_of(txn, table->owner);
    if (table->block && !table->keys)
        sum = sum * odd + word_read(txn, table->block + TABLE_FILL);
    struct entry entry;
    for (uint64_t i = table->keys ? 0 : end - smaller(end, 8); i < end; i++)
        sum = sum * odd + (table_entry(txn, table, i, &entry) ? entry.hash : 0);
    return sum;
}

struct span table_references(struct txn *txn, const struct table *table)
{
    if (table->keys)
        return words_at(table->block, 1 + table->capacity);
    uint64_t end = table_end(txn, table), first = smaller(table->first, end);
    return (struct span){entry_at(table, first) + ENTRY_KEY, end - first,
                         (uint32_t)(table->stride / WORD - 1), (uint32_t)table->stride};
}

/* Gives how many it copied. With no gaps between them, they go as one range. */
static uint64_t copy_entries(struct txn *txn, const struct table *old, uint64_t *to, uint64_t most)
{
    uint64_t end = table_end(txn, old), words = old->stride / WORD, count = 0, cursor = 0;
    if (old->block && !old->keys && old->first < end && end - old->first <= most &&
        end - old->first == size_of(txn, old->owner)) {
        words_copy_out(txn, to, entry_at(old, old->first), (end - old->first) * words);
        return end - old->first;
    }
    for (struct entry entry; count < most && table_next(txn, old, &cursor, &entry); count++) {
        if (old->stride == DICT_ENTRY)
            memcpy(to + count * words, &entry, DICT_ENTRY);
        else
            memcpy(to + count * words, &entry, SET_ENTRY);
    }
    return count;
}

/* A loop of its own, so that its cache misses overlap. */
static void fill_index(const struct table *table, uint32_t *slots, const uint64_t *entries,
                       uint64_t count)
{
    const uint64_t ahead = 16, words = table->stride / WORD;
    memset(slots, 0, (table->mask + 1) * sizeof *slots);
    for (uint64_t i = 0; i < count; i++) {
        if (i + ahead < count)
            __builtin_prefetch(&slots[entries[(i + ahead) * words] & table->mask], 1);
        uint64_t hash = entries[i * words], slot = hash & table->mask;
        while (slots[slot])
            slot = (slot + 1) & table->mask;
        slots[slot] = (uint32_t)(slot_tag(table, hash) | (i + 1));
    }
}

/* Makes `table` a new table in `to` with the entries of `old` in `from`. Counts do not change. */
static void rebuild(struct txn *from, const struct table *old, struct txn *to, struct table *table,
                    uint64_t capacity)
{
    struct table new = {.owner = table->owner, .capacity = capacity, .stride = old->stride};
    table_measure(&new);
    new.block = block_allocate(to, new.size, NO_ANCHOR);
    uint8_t *bytes = new.block ? block_bytes(to, new.block, new.size) : NULL;
    if (!bytes)
        return;
    table_measure(&new);

    uint64_t *entries = (uint64_t *)(bytes + (new.entries - new.block));
    memset(bytes + new.size - WORD, 0, WORD);
    uint64_t count = copy_entries(from, old, entries, capacity);
    /* One that has grown already in this transaction may well do so again. */
    if (from == to && count && !block_is_new(to, old->block))
        block_part_is_ready(to, new.entries, count * new.stride);
    fill_index(&new, (uint32_t *)(bytes + TABLE_INDEX), entries, count);
    word_store(bytes, TABLE_BOUNDS, halves(capacity, 0));
    word_store(bytes, TABLE_FILL, halves(count, count));
    word_write(to, new.owner + OB_STORAGE, new.block);
    *table = new;
}

void table_reserve(struct txn *txn, struct table *table, uint64_t capacity)
{
    struct table old = *table;
    rebuild(txn, &old, txn, table, capacity);
}

bool table_pack(struct txn *from, eh_ref owner, struct txn *to, eh_ref copy, struct span *span)
{
    struct table old, table = {.owner = copy};
    table_open(from, owner, kind_of(from, owner), &old);
    if (old.keys)
        return false;
    rebuild(from, &old, to, &table, clamp(size_of(from, owner), 1, larger(old.capacity, 1)));
    *span = table_references(to, &table);
    return true;
}

static void grow(struct txn *txn, struct table *table)
{
    uint64_t used = smaller(size_of(txn, table->owner), table->capacity);
    uint64_t slots = slots_for(larger(used + used / 2 + 1, 5));
    struct table old = *table;
    rebuild(txn, &old, txn, table, smaller((slots - 1) * 2 / 3, EH_LENGTH_MAX));
    if (txn->failure || !old.block)
        return;

    /* A record's keys were counted by its keys object. */
    uint64_t cursor = 0;
    for (struct entry entry; old.keys && table_next(txn, table, &cursor, &entry);)
        incref(txn, entry.key);
    decref(txn, old.keys);
    block_free(txn, old.block, old.size, false);
}

static void add_slot(struct txn *txn, const struct table *table, uint64_t hash, uint64_t index)
{
    for (uint64_t steps = 0; steps <= table->mask; steps++) {
        uint64_t slot = (hash + steps) & table->mask;
        if (slot_read(txn, table, slot))
            continue;
        uint64_t at = slot_word(table, slot);
        uint64_t value = slot_tag(table, hash) | (index + 1);
        word_write(txn, at, word_read(txn, at) | (slot % 2 ? halves(0, value) : halves(value, 0)));
        return;
    }
    txn_damaged(txn, "a table's index is full", table->owner);
}

static void append(struct txn *txn, struct table *table, struct entry entry)
{
    if (table->keys || !table->block ||
        high_half(word_read(txn, table->block + TABLE_FILL)) >= table->capacity)
        grow(txn, table);
    if (txn->failure)
        return;
    uint64_t fill = word_read(txn, table->block + TABLE_FILL), index = low_half(fill);
    if (unlikely(index >= table->capacity)) {
        txn_damaged(txn, "a table is filled past its end", table->owner);
        return;
    }
    add_slot(txn, table, entry.hash, index);
    word_write(txn, table->block + TABLE_FILL, fill + halves(1, 1));
    word_write(txn, entry_at(table, index) + ENTRY_HASH, entry.hash);
    word_write(txn, entry_at(table, index) + ENTRY_KEY, entry.key);
    incref(txn, entry.key);
    if (table->stride == DICT_ENTRY) {
        word_write(txn, value_at(table, index), entry.value);
        incref(txn, entry.value);
    }
}

/* An absent key can go back into a record only if that keeps the order of insertion. */
static bool would_be_last(struct txn *txn, const struct table *table, uint64_t index)
{
    struct entry entry;
    return !table_next(txn, table, &index, &entry);
}

void table_put(struct txn *txn, struct table *table, const struct probe *probe, eh_ref value)
{
    uint64_t index = table_find(txn, table, probe);
    if (index != NOT_THERE && word_read(txn, value_at(table, index))) {
        if (table->stride == DICT_ENTRY)
            assign(txn, value_at(table, index), value);
        return;
    }
    bool plain = !probe->key || kind_of(txn, probe->key) == EH_KIND_STR;
    if (index != NOT_THERE && table->keys && plain && would_be_last(txn, table, index)) {
        assign(txn, value_at(table, index), value);
    } else {
        eh_ref key = probe->key ? probe->key : str_new(txn, probe->text, probe->hash);
        append(txn, table, (struct entry){probe->hash, key, value});
    }
    word_write(txn, table->owner + OB_SIZE, size_of(txn, table->owner) + 1);
}

void table_clear(struct txn *txn, struct table *table)
{
    if (!table->block)
        return;
    struct shape shape = {.spans[0] = table_references(txn, table)};
    FOR_EACH_REFERENCE (at, &shape)
        decref(txn, word_read(txn, at));
    block_free(txn, table->block, table->size, false);
    word_write(txn, table->owner + OB_STORAGE, 0);
    word_write(txn, table->owner + OB_SIZE, 0);
    *table = (struct table){.owner = table->owner, .stride = table->stride};
}

/* So that taking entries from either end, one by one, does not pass the same gaps again. */
static void trim_ends(struct txn *txn, struct table *table, uint64_t removed)
{
    struct entry entry;
    uint64_t end = table_end(txn, table);
    if (removed == table->first) {
        while (table->first < end && !table_entry(txn, table, table->first, &entry))
            table->first++;
        word_write(txn, table->block + TABLE_BOUNDS, halves(table->capacity, table->first));
    } else if (removed + 1 == end) {
        while (end > table->first && !table_entry(txn, table, end - 1, &entry))
            end--;
        word_write(txn, table->block + TABLE_FILL,
                   halves(end, high_half(word_read(txn, table->block + TABLE_FILL))));
    }
}

bool table_remove(struct txn *txn, struct table *table, const struct probe *probe)
{
    uint64_t index = table_find(txn, table, probe), used = size_of(txn, table->owner);
    if (index == NOT_THERE || !word_read(txn, value_at(table, index)))
        return false;
    if (used <= 1) {
        table_clear(txn, table);
        return true;
    }
    word_write(txn, table->owner + OB_SIZE, used - 1);
    assign(txn, value_at(table, index), 0);
    if (table->keys)
        return true;
    if (table->stride == DICT_ENTRY)
        assign(txn, entry_at(table, index) + ENTRY_KEY, 0);
    trim_ends(txn, table, index);
    return true;
}
