#include "runtime/containers/list.h"

#include "runtime/objects/api_call.h"
#include "runtime/objects/object.h"
#include "runtime/values/compare.h"

#include <inttypes.h>

/* Moving more old words than this costs more in the log than a new block does. */
enum { MOVE_MAX = 512 };

struct array {
    uint64_t block, capacity, first, length;
};

static uint64_t item_at(const struct array *array, uint64_t index)
{
    return array->block + WORD + (array->first + index) * WORD;
}

static inline struct array array_of(struct txn *txn, eh_ref list)
{
    struct array array = {.block = word_read(txn, list + OB_STORAGE), .length = size_of(txn, list)};
    if (array.block) {
        uint64_t header = word_read(txn, array.block);
        array.capacity = low_half(header);
        array.first = high_half(header);
    }
    if (likely(range_fits(array.first, array.length, array.capacity) &&
               range_fits(array.block, list_array_bytes(array.capacity), txn->tally.heap_size)))
        return array;
    txn_damaged(txn, "a list is longer than its storage", list);
    return (struct array){0};
}

struct span list_items(struct txn *txn, eh_ref list)
{
    struct array array = array_of(txn, list);
    return words_at(item_at(&array, 0), array.length);
}

/* Room for `length` items and some `slack`, of which `front` comes before them. Returns the place
 * of the items, to be filled in, or NULL. */
static uint64_t *array_new(struct txn *txn, struct array *array, uint64_t length, uint64_t slack,
                           uint64_t front, bool optional)
{
    uint64_t size = list_array_bytes(length + slack);
    uint64_t block =
        optional ? block_try_allocate(txn, size, NO_ANCHOR) : block_allocate(txn, size, NO_ANCHOR);
    uint64_t *words = block ? block_bytes(txn, block, size) : NULL;
    if (!words)
        return NULL;
    *array = (struct array){block, size / WORD - 1, front, length};
    words[size / WORD - 1] = 0;
    words[0] = halves(array->capacity, front);
    return words + 1 + front;
}

eh_ref list_new(struct txn *txn, const eh_ref *items, size_t count)
{
    uint64_t *words;
    eh_ref list = object_make(txn, EH_KIND_LIST, kind_rows[EH_KIND_LIST]->basicsize, &words);
    if (!list)
        return 0;
    object_track(txn, list, 0);
    struct array array;
    uint64_t *place = count ? array_new(txn, &array, count, 0, 0, false) : NULL;
    if (place) {
        words[OB_SIZE / WORD] = count;
        words[OB_STORAGE / WORD] = array.block;
        for (size_t i = 0; i < count; i++) {
            place[i] = items[i];
            incref(txn, items[i]);
        }
    }
    return list;
}

static void move_words(struct txn *txn, uint64_t to, uint64_t from, uint64_t count)
{
    if (count > 8 && block_is_new(txn, to))
        memmove(txn->heap + to, txn->heap + from, count * WORD);
    else if (to < from)
        for (uint64_t i = 0; i < count; i++)
            word_write(txn, to + i * WORD, word_read(txn, from + i * WORD));
    else
        for (uint64_t i = count; i-- > 0;)
            word_write(txn, to + i * WORD, word_read(txn, from + i * WORD));
}

/* The items that stay, `head` at the start and `tail` at the end, and the length afterwards. */
struct gap {
    uint64_t head, tail, length;
};

static bool move_to_new_array(struct txn *txn, eh_ref list, struct array *array, struct gap gap,
                              bool optional)
{
    bool grows = gap.length > array->length;
    uint64_t slack = grows ? gap.length / 2 + 2 : gap.length / 8;
    struct array old = *array;
    uint64_t *items = array_new(txn, array, gap.length, slack,
                                gap.head < gap.tail ? slack / 2 + slack % 2 : 0, optional);
    if (!items)
        return false;
    words_copy_out(txn, items, item_at(&old, 0), gap.head);
    words_copy_out(txn, items + gap.length - gap.tail, item_at(&old, old.length - gap.tail),
                   gap.tail);
    if (old.block)
        block_free(txn, old.block, list_array_bytes(old.capacity), false);
    word_write(txn, list + OB_STORAGE, array->block);
    return true;
}

static void resize_gap(struct txn *txn, eh_ref list, struct array *array, struct gap gap)
{
    bool move_head = gap.head < gap.tail;
    uint64_t moved = move_head ? gap.head : gap.tail, end = array->first + array->length;
    bool fits = move_head ? gap.length <= end : array->first + gap.length <= array->capacity;
    bool costly = moved > MOVE_MAX && moved > gap.length / 8 && !block_is_new(txn, array->block);
    bool wasteful = array->capacity > 64 && gap.length < array->capacity / 4;
    if ((!fits || costly || wasteful) && (move_to_new_array(txn, list, array, gap, fits) || !fits))
        return;

    if (move_head) {
        uint64_t from = item_at(array, 0);
        array->first = end - gap.length;
        move_words(txn, item_at(array, 0), from, gap.head);
        word_write(txn, array->block, halves(array->capacity, array->first));
    } else {
        move_words(txn, item_at(array, gap.length - gap.tail),
                   item_at(array, array->length - gap.tail), gap.tail);
    }
}

void list_splice(struct txn *txn, eh_ref list, uint64_t start, uint64_t remove, const eh_ref *items,
                 uint64_t count)
{
    struct array array = array_of(txn, list);
    if (txn->failure)
        return;
    for (uint64_t i = 0; i < count; i++)
        incref(txn, items[i]);
    for (uint64_t i = 0; i < remove; i++)
        decref(txn, word_read(txn, item_at(&array, start + i)));

    struct gap gap = {start, array.length - start - remove, array.length - remove + count};
    if (gap.length == 0 && array.block) {
        block_free(txn, array.block, list_array_bytes(array.capacity), false);
        word_write(txn, list + OB_STORAGE, 0);
    } else if (count != remove) {
        resize_gap(txn, list, &array, gap);
    }
    for (uint64_t i = 0; i < count && !txn->failure; i++)
        word_write(txn, item_at(&array, start + i), items[i]);
    if (count != remove)
        word_write(txn, list + OB_SIZE, gap.length);
}

void list_append(struct txn *txn, eh_ref list, eh_ref item)
{
    struct array array = array_of(txn, list);
    if (unlikely(array.first + array.length == array.capacity)) {
        list_splice(txn, list, array.length, 0, &item, 1);
        return;
    }
    incref(txn, item);
    word_write(txn, item_at(&array, array.length), item);
    word_write(txn, list + OB_SIZE, array.length + 1);
}

static void list_shape(struct txn *txn, eh_ref list, struct shape *shape)
{
    struct array array = array_of(txn, list);
    if (!array.block)
        return;
    shape->storage = array.block;
    shape->storage_size = list_array_bytes(array.capacity);
    shape->storage_word = list + OB_STORAGE;
    shape->spans[BODY_SPANS] = words_at(item_at(&array, 0), array.length);
}

static bool lists_alike(struct txn *txn, eh_ref left, eh_ref right)
{
    return size_of(txn, left) == size_of(txn, right);
}

static bool list_next_pair(struct comparison *comparison, struct pairing *pairing)
{
    return next_item_pair(comparison, pairing, list_items(comparison->txn, pairing->left),
                          list_items(comparison->txn, pairing->right));
}

static bool list_pack(struct txn *from, eh_ref list, struct txn *to, eh_ref copy, struct span *span)
{
    struct span items = list_items(from, list);
    struct array array = {0};
    uint64_t *place = array_new(to, &array, items.count, 0, 0, false);
    if (place)
        words_copy_out(from, place, items.at, items.count);
    word_write(to, copy + OB_STORAGE, array.block);
    *span = words_at(item_at(&array, 0), array.length);
    return true;
}

static const char *list_verify(struct txn *txn, eh_ref list)
{
    struct span items = list_items(txn, list);
    for (uint64_t i = 0; i < items.count; i++)
        if (!word_read(txn, items.at + i * WORD))
            return "a list lacks an item";
    return NULL;
}

static void list_explain(struct txn *txn, eh_ref list, eh_word *word)
{
    struct array array = array_of(txn, list);
    uint64_t index = (word->offset - item_at(&array, 0)) / WORD;
    if (!word->in_storage) {
        word_name(word, word->offset == list + OB_SIZE ? "ob_size" : "storage", -1);
    } else if (word->offset == array.block) {
        word_name(word, "bounds", -1);
        word_mean(word, "capacity %" PRIu64 ", first item at %" PRIu64, array.capacity,
                  array.first);
    } else if (index < array.length) {
        word_name_reference(word, "item", (int64_t)index);
    }
}

const struct kind_row list_row = {.name = "list",
                                  .basicsize = OB_STORAGE + WORD,
                                  .gc = true,
                                  .family = EH_KIND_LIST,
                                  .shape = list_shape,
                                  .alike = lists_alike,
                                  .next_pair = list_next_pair,
                                  .pack = list_pack,
                                  .verify = list_verify,
                                  .explain = list_explain};

eh_ref eh_list(eh_txn *handle, const eh_ref *items, size_t count)
{
    struct txn *txn = enter_to_build(handle);
    if (!txn || !accept_length(count) || !accept_all(txn, items, count))
        return 0;
    return leave_with(txn, list_new(txn, items, count));
}

eh_status eh_append(eh_txn *handle, eh_ref list, eh_ref value)
{
    struct txn *txn = enter_to_build(handle);
    if (!txn || !expect_to_change(txn, list, KIND(LIST), "a list") || !accept_object(txn, value) ||
        !accept_length(size_of(txn, list) + 1))
        return failed_change(handle);
    list_append(txn, list, value);
    return leave_changed(txn, EH_OK);
}

eh_status eh_splice(eh_txn *handle, eh_ref list, size_t start, size_t remove, const eh_ref *items,
                    size_t count)
{
    struct txn *txn = enter_to_build(handle);
    if (!txn || !expect_to_change(txn, list, KIND(LIST), "a list"))
        return failed_change(handle);
    uint64_t length = list_items(txn, list).count;
    if (!range_fits(start, remove, length))
        return leave_changed(txn, fail(EH_RANGE,
                                       "%zu items from index %zu are not within a list of %" PRIu64,
                                       remove, start, length));
    if (!accept_length(count) || !accept_length(length - remove + count) ||
        !accept_all(txn, items, count))
        return failed_change(handle);
    list_splice(txn, list, start, remove, items, count);
    return leave_changed(txn, EH_OK);
}
