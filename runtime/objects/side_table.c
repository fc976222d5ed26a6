#include "runtime/objects/side_table.h"

bool marks_begin(struct marks *marks, const struct txn *txn, uint64_t count)
{
    uint64_t granules = txn->tally.heap_size / GRANULE, entries = count + count / 2 + 1;
    *marks = (struct marks){0};
    if (granules <= entries * sizeof *marks->sparse) {
        marks->size = granules;
        marks->dense = calloc_for_table(granules, 1);
    } else {
        marks->size = entries;
        marks->sparse = calloc_for_table(entries, sizeof *marks->sparse);
    }
    return marks->dense || marks->sparse;
}

void marks_free(struct marks *marks)
{
    free(marks->dense);
    free(marks->sparse);
    wordmap_free(&marks->overflow);
    *marks = (struct marks){0};
}

void marks_set(struct marks *marks, struct txn *txn, eh_ref object, uint8_t mark)
{
    uint8_t *place = is_counted(object) ? marks_find(marks, object) : NULL;
    if (unlikely(!place))
        txn_damaged(txn, "a reference points outside the heap", object);
    else if (marks->dense)
        *place = mark;
    else
        *(uint64_t *)place = object / GRANULE << 8 | mark;
}

void marks_tally_aside(struct marks *marks, struct txn *txn, eh_ref object, uint8_t *mark)
{
    struct word_entry *entry = wordmap_enter(&marks->overflow, object);
    if (!entry) {
        txn_out_of_memory(txn);
        return;
    }
    entry->value = (*mark == MARK_OVERFLOW ? entry->value : (uint64_t)*mark - MARK_ZERO) + 1;
    *mark = MARK_OVERFLOW;
}
