/*
 * The storage of dicts, sets and frozensets: entries in insertion order. It has two forms.
 *
 * A table of its own is two words of header, an index of 32-bit slots, and the entries: a hash, a
 * key and, in a dict, a value. A slot holds an entry's number plus one, under high bits of its
 * hash; probing is linear. Removal zeroes the key and leaves the slot, so the index never changes
 * but by addition, and a slot may lead to an entry that has since been reused.
 *
 * A record, whose storage word is odd, is a keys object and then a value for each key. The value 0
 * means that the key is absent.
 */
#pragma once

#include "runtime/containers/keys.h"

#define TABLES (KIND(DICT) | KIND(SET) | KIND(FROZENSET))

enum { TABLE_BOUNDS = 0, TABLE_FILL = 8, TABLE_INDEX = 16 };
enum { ENTRY_HASH = 0, ENTRY_KEY = 8, ENTRY_VALUE = 16, SET_ENTRY = 16, DICT_ENTRY = 24 };

struct table {
    eh_ref owner;
    uint64_t block, size; /* 0 while there is no storage */
    eh_ref keys;          /* of a record */
    uint64_t capacity;
    uint64_t first; /* no earlier entry is in use */
    uint64_t mask;  /* slots, less one */
    uint64_t entries, stride;
};

struct entry {
    uint64_t hash;
    eh_ref key, value; /* a set's value is its key */
};

/* What to look for: the str `text` if that has bytes, else `key`. */
struct probe {
    uint64_t hash;
    eh_ref key;
    struct text text;
};

/* The index is at most two thirds full. */
static inline uint64_t slots_for(uint64_t capacity)
{
    return UINT64_C(2) << floor_log2((capacity + capacity / 2) | 2);
}

static inline void table_measure(struct table *table)
{
    uint64_t slots = slots_for(table->capacity);
    table->mask = slots - 1;
    table->entries = table->block + TABLE_INDEX + slots * sizeof(uint32_t);
    table->size =
        round_up(table->entries - table->block + table->capacity * table->stride, GRANULE);
}

static inline uint64_t record_bytes(uint64_t count)
{
    return round_up(WORD + count * WORD, GRANULE);
}

/* The storage lies within the heap. If it is damaged, the table is empty. */
static inline void table_open(struct txn *txn, eh_ref owner, eh_kind kind, struct table *table)
{
    uint64_t word = word_read(txn, owner + OB_STORAGE);
    *table = (struct table){.owner = owner,
                            .block = storage_in(word),
                            .stride = kind == EH_KIND_DICT ? DICT_ENTRY : SET_ENTRY};
    if (!word)
        return;
    uint64_t header = word_read(txn, table->block);
    if (is_values(word)) {
        table->keys = header;
        table->capacity = keys_count(txn, header);
        table->size = record_bytes(table->capacity);
    } else {
        table->capacity = low_half(header);
        table->first = high_half(header);
        table_measure(table);
    }
    if (unlikely(!table->capacity || !block_bytes(txn, table->block, table->size) ||
                 (table->keys && kind != EH_KIND_DICT))) {
        txn_damaged(txn, "a table is malformed", owner);
        *table = (struct table){.owner = owner, .stride = table->stride};
    }
}

static inline uint64_t entry_at(const struct table *table, uint64_t index)
{
    return table->entries + index * table->stride;
}

/* The word that holds an entry's value. */
static inline uint64_t value_at(const struct table *table, uint64_t index)
{
    if (table->keys)
        return table->block + WORD + index * WORD;
    return entry_at(table, index) + table->stride - WORD;
}

static inline uint64_t slot_word(const struct table *table, uint64_t slot)
{
    return table->block + TABLE_INDEX + slot / 2 * WORD;
}

static inline uint64_t slot_in(uint64_t word, uint64_t slot)
{
    return low_half(word >> slot % 2 * 32);
}

static inline uint64_t slot_read(struct txn *txn, const struct table *table, uint64_t slot)
{
    return slot_in(word_read(txn, slot_word(table, slot)), slot);
}

static inline uint64_t slot_tag(const struct table *table, uint64_t hash)
{
    return high_half(hash) & ~table->mask;
}

/* The entries that have this hash and are in use, one by one; `*steps` starts at 0. */
static inline uint64_t table_next_candidate(struct txn *txn, const struct table *table,
                                            uint64_t hash, uint64_t *steps)
{
    while (*steps <= table->mask) {
        uint64_t slot = slot_read(txn, table, (hash + (*steps)++) & table->mask);
        if (!slot)
            break;
        uint64_t index = (slot ^ slot_tag(table, hash)) - 1;
        if (index < table->capacity &&
            word_read(txn, entry_at(table, index) + ENTRY_HASH) == hash &&
            word_read(txn, entry_at(table, index) + ENTRY_KEY))
            return index;
    }
    return NOT_THERE;
}

/* False, with the error recorded, if the key has no hash. */
bool probe_for(struct txn *txn, eh_ref key, struct probe *probe);

static inline struct probe probe_for_text(const struct txn *txn, struct text text)
{
    return (struct probe){str_hash(txn, text), 0, text};
}

bool probe_matches_slowly(struct txn *txn, const struct probe *probe, eh_ref key);

static inline bool probe_matches(struct txn *txn, const struct probe *probe, eh_ref key)
{
    if (key == probe->key)
        return true;
    if (likely(probe->text.bytes && kind_of(txn, key) == EH_KIND_STR))
        return text_equal(text_of(txn, key), probe->text);
    return probe_matches_slowly(txn, probe, key);
}

/* The entry's number, or NOT_THERE. In a record it may be that of an absent key. */
static inline uint64_t table_find(struct txn *txn, const struct table *table,
                                  const struct probe *probe)
{
    if (table->keys)
        return probe->text.bytes ? keys_find(txn, table->keys, probe->text, probe->hash)
                                 : NOT_THERE;
    if (!table->block)
        return NOT_THERE;
    uint64_t steps = 0, index;
    do
        index = table_next_candidate(txn, table, probe->hash, &steps);
    while (index != NOT_THERE &&
           !probe_matches(txn, probe, word_read(txn, entry_at(table, index) + ENTRY_KEY)));
    return index;
}

/* The value, or 0. */
static inline eh_ref table_get(struct txn *txn, eh_ref owner, eh_kind kind,
                               const struct probe *probe)
{
    struct table table;
    table_open(txn, owner, kind, &table);
    uint64_t index = table_find(txn, &table, probe);
    return index == NOT_THERE ? 0 : word_read(txn, value_at(&table, index));
}

/* No later entry is in use. */
uint64_t table_end(struct txn *txn, const struct table *table);
/* False if the entry is not in use. */
bool table_entry(struct txn *txn, const struct table *table, uint64_t index, struct entry *entry);
/* The first entry in use from `*index` on. Moves `*index` past it. */
bool table_next(struct txn *txn, const struct table *table, uint64_t *index, struct entry *entry);

/* Gives an empty container room for exactly `capacity` entries. */
void table_reserve(struct txn *txn, struct table *table, uint64_t capacity);
/* Replaces a dict's value, or adds the entry. A probe with no key has a str made for it. */
void table_put(struct txn *txn, struct table *table, const struct probe *probe, eh_ref value);
/* False if it is not there. Needs no free space. */
bool table_remove(struct txn *txn, struct table *table, const struct probe *probe);
void table_clear(struct txn *txn, struct table *table);

/* See eh_object_info. */
uint64_t table_key_order(struct txn *txn, const struct table *table);

struct span table_references(struct txn *txn, const struct table *table);

/* The parts of a row that dicts and sets have in common. */
void table_shape(struct txn *txn, eh_ref owner, struct shape *shape);
bool tables_alike(struct txn *txn, eh_ref left, eh_ref right);
bool table_next_pair(struct comparison *comparison, struct pairing *pairing);
bool table_pack(struct txn *from, eh_ref owner, struct txn *to, eh_ref copy, struct span *span);
const char *table_verify(struct txn *txn, eh_ref owner);
void table_explain(struct txn *txn, eh_ref owner, eh_word *word);

#define TABLE_ROW                                                                                  \
    .gc = true, .shape = table_shape, .alike = tables_alike, .next_pair = table_next_pair,         \
    .pack = table_pack, .explain = table_explain
