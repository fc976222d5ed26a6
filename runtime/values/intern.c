#include "runtime/values/intern.h"

/* An entry is the top 24 bits of the hash, above the string's offset in granules. Those bits also
 * choose its place, so the table can grow without reading the heap. */
enum { OFFSET_BITS = 40, SMALLEST = 64, LARGEST = 1 << 22 };

_Static_assert(HEAP_MAX / GRANULE <= UINT64_C(1) << OFFSET_BITS, "an offset fits an entry");

static size_t home(const struct interned *interned, uint64_t bits)
{
    return bits >> (64 - floor_log2(interned->capacity));
}

static size_t after(const struct interned *interned, size_t at)
{
    return (at + 1) & (interned->capacity - 1);
}

static bool make_room(struct interned *interned)
{
    if (interned->capacity == LARGEST) {
        memset(interned->entries, 0, LARGEST * sizeof *interned->entries);
        interned->count = 0;
        return true;
    }
    size_t capacity = interned->capacity ? interned->capacity * 4 : SMALLEST;
    struct interned grown = {calloc_for_table(capacity, sizeof *grown.entries), interned->count,
                             capacity};
    if (!grown.entries)
        return false;
    for (size_t i = 0; i < interned->capacity; i++) {
        uint64_t entry = interned->entries[i];
        if (!entry)
            continue;
        size_t at = home(&grown, entry);
        while (grown.entries[at])
            at = after(&grown, at);
        grown.entries[at] = entry;
    }
    free(interned->entries);
    *interned = grown;
    return true;
}

uint64_t *intern_find(struct txn *txn, struct text text, uint64_t hash, eh_ref *found)
{
    struct interned *interned = runtime_of(txn)->interned;
    if (unlikely(interned->count >= interned->capacity / 4 * 3) && !make_room(interned))
        return NULL;
    size_t at = home(interned, hash);
    for (uint64_t entry; (entry = interned->entries[at]); at = after(interned, at)) {
        eh_ref str = (entry & bit_range(0, OFFSET_BITS)) * GRANULE;
        if ((entry ^ hash) >> OFFSET_BITS == 0 && text_equal(text_of(txn, str), text)) {
            *found = str;
            break;
        }
    }
    return &interned->entries[at];
}

void intern_prefetch(const struct txn *txn, uint64_t hash)
{
    const struct interned *interned = runtime_of(txn)->interned;
    if (interned->capacity)
        __builtin_prefetch(&interned->entries[home(interned, hash)]);
}

void intern_add(struct txn *txn, uint64_t *entry, eh_ref str, uint64_t hash)
{
    *entry = hash >> OFFSET_BITS << OFFSET_BITS | str / GRANULE;
    runtime_of(txn)->interned->count++;
}

void intern_clear(struct interned *interned)
{
    if (interned->capacity > SMALLEST) {
        free(interned->entries);
        *interned = (struct interned){0};
    } else if (interned->count) {
        memset(interned->entries, 0, interned->capacity * sizeof *interned->entries);
        interned->count = 0;
    }
}
