#include "tools/cli/basics/hash_table.h"

struct slot {
    uint64_t key;
    uint64_t value;
};

enum { FIRST_SLOTS = 64, OBJECT_ALIGNMENT = 16, BYTES_PER_WORD = 64 * OBJECT_ALIGNMENT };

static struct slot *probe(const struct array *slots, uint64_t key)
{
    size_t mask = ARRAY_COUNT(slots, struct slot) - 1;
    uint64_t mixed = (key ^ key >> 32) * 0x9e3779b97f4a7c15U;
    for (size_t index = (mixed ^ mixed >> 29) & mask;; index = (index + 1) & mask) {
        struct slot *slot = &ARRAY_AT(slots, struct slot, index);
        if (slot->key == key || !slot->key)
            return slot;
    }
}

static void enlarge(struct hash_table *table)
{
    struct array larger = {0};
    size_t size = table->slots.size ? 2 * table->slots.size : FIRST_SLOTS * sizeof(struct slot);
    memset(array_extend(&larger, size), 0, size);
    for (size_t i = 0; i < ARRAY_COUNT(&table->slots, struct slot); i++) {
        struct slot slot = ARRAY_AT(&table->slots, struct slot, i);
        if (slot.key)
            *probe(&larger, slot.key) = slot;
    }
    array_free(&table->slots);
    table->slots = larger;
}

uint64_t *hash_table_at(struct hash_table *table, uint64_t key)
{
    if (3 * table->used >= 2 * ARRAY_COUNT(&table->slots, struct slot))
        enlarge(table);
    struct slot *slot = probe(&table->slots, key);
    table->used += !slot->key;
    slot->key = key;
    return &slot->value;
}

uint64_t hash_table_get(const struct hash_table *table, uint64_t key)
{
    return table->used ? probe(&table->slots, key)->value : 0;
}

void hash_table_free(struct hash_table *table)
{
    array_free(&table->slots);
    table->used = 0;
}

uint64_t hash_bytes(uint64_t hash, const void *data, size_t size)
{
    hash += size + 1;
    for (size_t at = 0; at <= size; at += sizeof hash) {
        uint64_t word = 0;
        if (at < size)
            memcpy(&word, (const char *)data + at,
                   size - at < sizeof word ? size - at : sizeof word);
        hash = (hash ^ word) * 0x9e3779b97f4a7c15U;
        hash = (hash ^ hash >> 32) * 0xd6e8feb86659fd93U;
        hash ^= hash >> 32;
    }
    return hash;
}

static uint64_t word_key(eh_ref object)
{
    return object / BYTES_PER_WORD + 1;
}

static uint64_t bit(eh_ref object)
{
    return (uint64_t)1 << (object % BYTES_PER_WORD / OBJECT_ALIGNMENT);
}

bool object_set_add(struct object_set *set, eh_ref object)
{
    uint64_t *word = hash_table_at(&set->words, word_key(object));
    bool is_new = !(*word & bit(object));
    *word |= bit(object);
    return is_new;
}

bool object_set_has(const struct object_set *set, eh_ref object)
{
    return hash_table_get(&set->words, word_key(object)) & bit(object);
}

void object_set_remove(struct object_set *set, eh_ref object)
{
    *hash_table_at(&set->words, word_key(object)) &= ~bit(object);
}

void object_set_free(struct object_set *set)
{
    hash_table_free(&set->words);
}
