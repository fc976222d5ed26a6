#include "runtime/objects/side_table.h"

bool side_table_begin(struct side_table *table, const struct txn *txn, uint64_t count)
{
    uint64_t granules = txn->tally.heap_size / GRANULE, entries = count + count / 2 + 1;
    *table = (struct side_table){0};
    if (granules <= entries * sizeof *table->sparse) {
        table->size = granules;
        table->dense = calloc_for_table(granules, 1);
    } else {
        table->size = entries;
        table->sparse = calloc_for_table(entries, sizeof *table->sparse);
    }
    return table->dense || table->sparse;
}

void side_table_free(struct side_table *table)
{
    free(table->dense);
    free(table->sparse);
    wordmap_free(&table->overflow);
    *table = (struct side_table){0};
}

void side_table_set(struct side_table *table, struct txn *txn, eh_ref object, uint8_t mark)
{
    uint8_t *place = is_counted(object) ? side_table_find(table, object) : NULL;
    if (unlikely(!place))
        txn_damaged(txn, "a reference points outside the heap", object);
    else if (table->dense)
        *place = mark;
    else
        *(uint64_t *)place = object / GRANULE << 8 | mark;
}

void side_table_tally_aside(struct side_table *table, struct txn *txn, eh_ref object, uint8_t *mark)
{
    struct word_entry *entry = wordmap_enter(&table->overflow, object);
    if (!entry) {
        txn_out_of_memory(txn);
        return;
    }
    entry->value = (*mark == MARK_OVERFLOW ? entry->value : (uint64_t)*mark - MARK_ZERO) + 1;
    *mark = MARK_OVERFLOW;
}
