#include "runtime/objects/kinds.h"

#include <stdarg.h>
#include <stdio.h>

eh_kind kind_of_instance(struct txn *txn, eh_ref object, eh_ref type)
{
    if (likely(is_counted(type) && word_in_heap(txn, type + OB_TYPE) &&
               word_read(txn, type + OB_TYPE) == BUILTIN_TYPE(EH_KIND_TYPE)))
        return EH_KIND_INSTANCE;
    txn_damaged(txn, "a reference leads to no object", object);
    return EH_KIND_ERROR;
}

uint64_t plausible_count(struct txn *txn, eh_ref object, uint64_t count, uint64_t size)
{
    uint64_t bytes;
    if (likely(!__builtin_mul_overflow(count, size, &bytes) && bytes <= HEAP_MAX))
        return count;
    txn_damaged(txn, "an object's size is absurd", object);
    return 0;
}

struct span tuple_items(struct txn *txn, eh_ref tuple)
{
    uint64_t count = plausible_count(txn, tuple, size_of(txn, tuple), WORD);
    return words_at(tuple + OB_CONTENTS,
                    block_bytes(txn, tuple + OB_CONTENTS, count * WORD) ? count : 0);
}

bool shape_of(struct txn *txn, eh_ref object, struct shape *shape)
{
    eh_kind kind = kind_of(txn, object);
    const struct kind_row *row = kind_rows[kind];
    shape->kind = kind;
    shape->size = row->basicsize;
    shape->storage = shape->storage_size = 0;
    shape->spans[0].count = shape->spans[1].count = shape->spans[2].count = 0;
    if (row->shape)
        row->shape(txn, object, shape);

    uint64_t preheader = kind == EH_KIND_INSTANCE ? INSTANCE_PREHEADER
                         : row->gc                ? CONTAINER_PREHEADER
                                                  : 0;
    shape->block = object - preheader;
    shape->size = round_up(preheader + shape->size, GRANULE);
    if (likely(block_bytes(txn, shape->block, shape->size) &&
               block_bytes(txn, shape->storage, shape->storage_size) && !txn->failure))
        return true;
    *shape = (struct shape){0};
    return false;
}

uint64_t reference_at(const struct shape *shape, uint64_t index)
{
    for (const struct span *span = shape->spans; span <= shape->spans + BODY_SPANS; span++) {
        if (span->count == 0)
            continue;
        if (index < span->count * span->width)
            return span->at + index / span->width * span->stride + index % span->width * WORD;
        index -= span->count * span->width;
    }
    return 0;
}

void word_name(eh_word *word, const char *name, int64_t index)
{
    word->name = name;
    word->index = index;
}

void word_name_reference(eh_word *word, const char *name, int64_t index)
{
    word_name(word, name, index);
    word->target = word->value;
    if (is_immediate(word->value))
        word_mean(word, "immediate int %lld", (long long)immediate_value(word->value));
}

void word_mean(eh_word *word, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(word->meaning, sizeof word->meaning, format, arguments);
    va_end(arguments);
}
