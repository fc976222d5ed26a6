#include "tools/cli/basics/hash_table.h"

struct slot {
    uint64_t key;
    uint64_t value;
};

enum { FIRST_SLOTS = 64, OBJECT_ALIGNMENT = 16, BYTES_PER_WORD = 64 * OBJECT_ALIGNMENT };

static struct slot *probe(const struct scratch *slots, uint64_t key)
{
    size_t mask = SCRATCH_COUNT(slots, struct slot) - 1;
    uint64_t mixed = (key ^ key >> 32) * 0x9e3779b97f4a7c15U;
    for (size_t index = (mixed ^ mixed >> 29) & mask;; index = (index + 1) & mask) {
        struct slot *slot = &SCRATCH_AT(slots, struct slot, index);
        if (slot->key == key || !slot->key)
            return slot;
    }
}

static void enlarge(struct table *table)
{
    struct scratch larger = {0};
    size_t size = table->slots.size ? 2 * table->slots.size : FIRST_SLOTS * sizeof(struct slot);
    memset(scratch_extend(&larger, size), 0, size);
    for (size_t i = 0; i < SCRATCH_COUNT(&table->slots, struct slot); i++) {
        struct slot slot = SCRATCH_AT(&table->slots, struct slot, i);
        if (slot.key)
            *probe(&larger, slot.key) = slot;
    }
    scratch_free(&table->slots);
    table->slots = larger;
}

uint64_t *table_at(struct table *table, uint64_t key)
{
    if (3 * table->used >= 2 * SCRATCH_COUNT(&table->slots, struct slot))
        enlarge(table);
    struct slot *slot = probe(&table->slots, key);
    table->used += !slot->key;
    slot->key = key;
    return &slot->value;
}

uint64_t table_get(const struct table *table, uint64_t key)
{
    return table->used ? probe(&table->slots, key)->value : 0;
}

void table_free(struct table *table)
{
    scratch_free(&table->slots);
    table->used = 0;
}

static uint64_t word_key(eh_ref object)
{
    return object / BYTES_PER_WORD + 1;
}

static uint64_t bit(eh_ref object)
{
    return (uint64_t)1 << (object % BYTES_PER_WORD / OBJECT_ALIGNMENT);
}

bool marks_add(struct marks *marks, eh_ref object)
{
    uint64_t *word = table_at(&marks->words, word_key(object));
    bool is_new = !(*word & bit(object));
    *word |= bit(object);
    return is_new;
}

bool marks_have(const struct marks *marks, eh_ref object)
{
    return table_get(&marks->words, word_key(object)) & bit(object);
}

void marks_remove(struct marks *marks, eh_ref object)
{
    *table_at(&marks->words, word_key(object)) &= ~bit(object);
}

void marks_free(struct marks *marks)
{
    table_free(&marks->words);
}
