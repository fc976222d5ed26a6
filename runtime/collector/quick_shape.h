/*
 * The collector's quick path beside shape_of: the shape of a list, tuple, record or instance that
 * has no word in the overlay, so that its references can be read as plain arrays. It gives up at
 * anything else, damage included, and shape_of then has the last word.
 */
#ifndef RUNTIME_COLLECTOR_QUICK_SHAPE_H
#define RUNTIME_COLLECTOR_QUICK_SHAPE_H

#include "runtime/classes/attribute_array.h"
#include "runtime/containers/list.h"
#include "runtime/containers/table.h"

/* A copy of what the transaction has, which the compiler can keep in registers. It is good until
 * the next write to the heap. */
struct terrain {
    const uint8_t *heap;
    uint64_t size;
    const uint64_t *filter;
    uint64_t filter_mask;
};

INLINE struct terrain terrain_of(const struct txn *txn)
{
    return (struct terrain){txn->heap, txn->tally.heap_size, txn->filter, txn->filter_mask};
}

struct run {
    const eh_ref *refs; /* some may be 0 */
    uint64_t count;
};

struct outline {
    eh_kind kind;
    uint64_t block, size, storage, storage_size;
    eh_ref next;     /* gc_next */
    eh_ref shared;   /* an instance's type, a record's keys, or 0 */
    struct run body; /* the rest of its references */
    struct run stored;
};

/* The words of a block of at most FILTER_SPAN bytes, if they lie within the heap and the overlay
 * has none of them. Else NULL. */
INLINE const uint64_t *plain_words(struct terrain terrain, uint64_t block, uint64_t size)
{
    if (unlikely(block & ~(HEAP_MAX - GRANULE) || size > FILTER_SPAN ||
                 block + size > terrain.size))
        return NULL;
    uint64_t low = terrain.filter[block / FILTER_SPAN & terrain.filter_mask];
    uint64_t high = terrain.filter[(block + size - 1) / FILTER_SPAN & terrain.filter_mask];
    if (unlikely(low | high)) {
        uint64_t bits = (uint64_t)(((unsigned __int128)high << 64 | low) >> block / WORD % 64);
        if (bits & bit_range(0, size / WORD))
            return NULL;
    }
    return (const uint64_t *)(terrain.heap + block);
}

/* Words that never change. */
INLINE const uint64_t *words_of_shared(struct terrain terrain, eh_ref object, eh_kind kind,
                                       uint64_t size)
{
    if (unlikely(object & ~(HEAP_MAX - GRANULE) || object < CHUNK || object + size > terrain.size))
        return NULL;
    const uint64_t *words = (const uint64_t *)(terrain.heap + object);
    return likely(words[OB_TYPE / WORD] == BUILTIN_TYPE(kind)) ? words : NULL;
}

/* The first word of a storage block, which says how long that is; or 0. It may be out of date, but
 * then plain_words refuses the block. */
INLINE uint64_t first_word(struct terrain terrain, uint64_t block)
{
    return likely(block % GRANULE == 0 && block < terrain.size) ? word_load(terrain.heap, block)
                                                                : 0;
}

INLINE const uint64_t *outline_storage(struct terrain terrain, uint64_t block, uint64_t size,
                                       struct outline *outline)
{
    outline->storage = block;
    outline->storage_size = size;
    return plain_words(terrain, block, size);
}

INLINE bool outline_list(struct terrain terrain, uint64_t length, uint64_t block,
                         struct outline *outline)
{
    if (!block)
        return length == 0;
    uint64_t bounds = first_word(terrain, block), capacity = low_half(bounds);
    const uint64_t *words = outline_storage(terrain, block, list_array_bytes(capacity), outline);
    if (unlikely(!words || !range_fits(high_half(bounds), length, capacity)))
        return false;
    outline->stored = (struct run){words + 1 + high_half(bounds), length};
    return true;
}

INLINE bool outline_record(struct terrain terrain, uint64_t word, struct outline *outline)
{
    if (!is_values(word))
        return word == 0;
    outline->shared = first_word(terrain, storage_in(word));
    const uint64_t *keys = words_of_shared(terrain, outline->shared, EH_KIND_KEYS, OB_CONTENTS);
    uint64_t count = keys ? keys[OB_SIZE / WORD] : 0;
    if (unlikely(count - 1 >= KEYS_MAX))
        return false;
    const uint64_t *words =
        outline_storage(terrain, storage_in(word), record_bytes(count), outline);
    if (likely(words))
        outline->stored = (struct run){words + 1, count};
    return words;
}

INLINE bool outline_instance(struct terrain terrain, eh_ref object, const uint64_t *head,
                             struct outline *outline)
{
    outline->shared = head[OB_TYPE / WORD];
    const uint64_t *type = words_of_shared(terrain, outline->shared, EH_KIND_TYPE, TYPE_END);
    if (!type)
        return false;
    uint64_t basicsize = type[TYPE_BASICSIZE / WORD], itemsize = type[TYPE_ITEMSIZE / WORD];
    uint64_t data_size = type[TYPE_DATA_SIZE / WORD], count = itemsize ? head[OB_SIZE / WORD] : 0;
    uint64_t slots = OB_BODY + (itemsize ? WORD : 0) + round_up(data_size, WORD);
    if ((basicsize | itemsize | data_size | count) >= FILTER_SPAN || slots > basicsize)
        return false;
    uint64_t end = basicsize + count * itemsize;
    outline->block = object - INSTANCE_PREHEADER;
    outline->size = round_up(INSTANCE_PREHEADER + end, GRANULE);
    const uint64_t *words = plain_words(terrain, outline->block, outline->size);
    if (!words)
        return false;
    uint64_t refs_end = type[TYPE_FLAGS / WORD] & EH_TYPE_REF_ITEMS ? end : basicsize;
    outline->body = (struct run){head + slots / WORD, (refs_end - slots) / WORD};

    const uint64_t *rest = &words[(INSTANCE_PREHEADER + DICT_OR_VALUES) / WORD];
    outline->stored = (struct run){rest, 1};
    if (!is_values(*rest))
        return true;
    uint64_t capacity = values_capacity_in(first_word(terrain, storage_in(*rest)));
    words = outline_storage(terrain, storage_in(*rest), values_bytes(capacity), outline);
    if (!words || capacity > KEYS_MAX)
        return false;
    outline->stored = (struct run){words + values_prefix(capacity) / WORD, capacity};
    return true;
}

/* Of an object with the gc words. */
INLINE bool outline_of(struct terrain terrain, eh_ref object, struct outline *outline)
{
    *outline = (struct outline){.block = object - CONTAINER_PREHEADER,
                                .size = CONTAINER_PREHEADER + OB_CONTENTS};
    const uint64_t *words = plain_words(terrain, outline->block, outline->size);
    if (unlikely(!words || object < CHUNK))
        return false;
    const uint64_t *head = words + CONTAINER_PREHEADER / WORD;
    uint64_t type = head[OB_TYPE / WORD], length = head[OB_SIZE / WORD];
    outline->next = words[(CONTAINER_PREHEADER + GC_NEXT) / WORD];
    if (type == BUILTIN_TYPE(EH_KIND_LIST)) {
        outline->kind = EH_KIND_LIST;
        return outline_list(terrain, length, head[OB_STORAGE / WORD], outline);
    }
    if (type == BUILTIN_TYPE(EH_KIND_DICT)) {
        outline->kind = EH_KIND_DICT;
        return outline_record(terrain, head[OB_STORAGE / WORD], outline);
    }
    if (type == BUILTIN_TYPE(EH_KIND_TUPLE)) {
        outline->kind = EH_KIND_TUPLE;
        outline->size = round_up(outline->size + length * WORD, GRANULE);
        outline->body = (struct run){head + OB_CONTENTS / WORD, length};
        return length < FILTER_SPAN && plain_words(terrain, outline->block, outline->size);
    }
    outline->kind = EH_KIND_INSTANCE;
    return outline_instance(terrain, object, head, outline);
}

#endif
