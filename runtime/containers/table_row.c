/* The parts of a kind's row that dicts, sets and frozensets have in common. */
#include "runtime/containers/table.h"

#include <inttypes.h>

void table_shape(struct txn *txn, eh_ref owner, struct shape *shape)
{
    struct table table;
    table_open(txn, owner, shape->kind, &table);
    if (!table.block)
        return;
    shape->storage = table.block;
    shape->storage_size = table.size;
    shape->storage_word = owner + OB_STORAGE;
    shape->spans[BODY_SPANS] = table_references(txn, &table);
}

bool tables_alike(struct txn *txn, eh_ref left, eh_ref right)
{
    return size_of(txn, left) == size_of(txn, right);
}

static uint64_t next_with_hash(struct txn *txn, const struct table *table, uint64_t hash,
                               uint64_t *steps)
{
    if (!table->keys)
        return table->block ? table_next_candidate(txn, table, hash, steps) : NOT_THERE;
    for (struct entry entry; table_next(txn, table, steps, &entry);)
        if (entry.hash == hash)
            return *steps - 1;
    return NOT_THERE;
}

/* Where one key alone has the hash, as is all but certain, it must be the match. Comparing the two
 * is then left to the caller's stack, so nested frozensets need no recursion. */
static bool find_partner(struct comparison *comparison, const struct table *table,
                         const struct entry *entry, struct entry *partner)
{
    struct txn *txn = comparison->txn;
    uint64_t steps = 0, index = next_with_hash(txn, table, entry->hash, &steps);
    while (index != NOT_THERE && table_entry(txn, table, index, partner)) {
        uint64_t other = index;
        while (other == index)
            other = next_with_hash(txn, table, entry->hash, &steps);
        if (other == NOT_THERE || comparison_aside(comparison, entry->key, partner->key))
            return true;
        index = other;
    }
    return false;
}

bool table_next_pair(struct comparison *comparison, struct pairing *pairing)
{
    struct txn *txn = comparison->txn;
    struct table left, right;
    struct entry entry, partner;
    table_open(txn, pairing->left, kind_of(txn, pairing->left), &left);
    if (!table_next(txn, &left, &pairing->cursor, &entry))
        return false;
    table_open(txn, pairing->right, kind_of(txn, pairing->right), &right);
    if (!find_partner(comparison, &right, &entry, &partner)) {
        comparison->different = true;
        return true;
    }
    comparison_add(comparison, entry.key, partner.key);
    if (left.stride == DICT_ENTRY)
        comparison_add(comparison, entry.value, partner.value);
    return true;
}

static const char *verify_index(struct txn *txn, const struct table *table)
{
    uint64_t fill = word_read(txn, table->block + TABLE_FILL), occupied = 0;
    for (uint64_t slot = 0; slot <= table->mask; slot++)
        occupied += slot_read(txn, table, slot) != 0;
    if (occupied != high_half(fill) || occupied > table->capacity || low_half(fill) > occupied ||
        table->first >= low_half(fill))
        return "a table's header disagrees with its index";

    for (uint64_t index = 0; index < low_half(fill); index++) {
        struct entry entry;
        bool used = table_entry(txn, table, index, &entry);
        if (used ? index < table->first : entry.key || entry.value)
            return "a table has an entry that is half removed";
    }
    return NULL;
}

const char *table_verify(struct txn *txn, eh_ref owner)
{
    struct table table;
    table_open(txn, owner, kind_of(txn, owner), &table);
    if (table.keys && kind_of(txn, table.keys) != EH_KIND_KEYS)
        return "a record's keys are no keys object";
    const char *problem = table.block && !table.keys ? verify_index(txn, &table) : NULL;
    if (problem)
        return problem;

    uint64_t cursor = 0, used = 0;
    for (struct entry entry; table_next(txn, &table, &cursor, &entry); used++) {
        struct probe probe;
        if (object_hash(txn, entry.key) != entry.hash || !probe_for(txn, entry.key, &probe))
            return "a key does not match its hash";
        if (table_find(txn, &table, &probe) != cursor - 1)
            return "a key cannot be found in its table, or is there twice";
    }
    if (used != size_of(txn, owner) || (table.block && !used))
        return "a container's length disagrees with its table";
    return NULL;
}

static void explain_own_table(struct txn *txn, const struct table *table, eh_word *word)
{
    uint64_t place = word->offset - table->block;
    uint64_t index = (word->offset - table->entries) / table->stride;
    uint64_t field = (word->offset - table->entries) % table->stride;
    if (place == TABLE_BOUNDS) {
        word_name(word, "bounds", -1);
        word_mean(word, "capacity %" PRIu64 ", first entry %" PRIu64, table->capacity,
                  table->first);
    } else if (place == TABLE_FILL) {
        word_name(word, "fill", -1);
        word_mean(word, "entries %" PRIu64 ", slots taken %" PRIu64, low_half(word->value),
                  high_half(word->value));
    } else if (word->offset < table->entries) {
        word_name(word, "index", (int64_t)((place - TABLE_INDEX) / WORD));
        word_mean(word, "entries %" PRId64 " and %" PRId64 " (-1 is none)",
                  (int64_t)(low_half(word->value) & table->mask) - 1,
                  (int64_t)(high_half(word->value) & table->mask) - 1);
    } else if (index < table_end(txn, table) && field == ENTRY_HASH) {
        word_name(word, "key_hash", (int64_t)index);
    } else if (index < table_end(txn, table)) {
        word_name_reference(word, field == ENTRY_KEY ? "key" : "value", (int64_t)index);
    }
}

void table_explain(struct txn *txn, eh_ref owner, eh_word *word)
{
    struct table table;
    table_open(txn, owner, kind_of(txn, owner), &table);
    if (word->offset == owner + OB_SIZE) {
        word_name(word, "ob_size", -1);
    } else if (word->offset == owner + OB_STORAGE) {
        word_name(word, "storage", -1);
        if (table.block)
            word_mean(word, "%s at %" PRIu64, table.keys ? "values for shared keys" : "table",
                      table.block);
    } else if (!word->in_storage) {
        if (word->offset == owner + FROZENSET_HASH)
            word_name(word, "hash", -1);
    } else if (!table.keys) {
        explain_own_table(txn, &table, word);
    } else if (word->offset == table.block) {
        word_name_reference(word, "keys", -1);
    } else if (word->offset < value_at(&table, table.capacity)) {
        word_name_reference(word, "value", (int64_t)((word->offset - value_at(&table, 0)) / WORD));
    }
}
