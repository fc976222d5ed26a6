/*
 * One row for each kind of object: all that the sweeper, the collector, the checker, the copier and
 * the inspector need to know of it. The row is chosen by layout, never by walking a type's bases.
 */
#pragma once

#include "runtime/objects/layout.h"

/* `count` groups of `width` references, `stride` bytes apart. A word among them may be 0. */
struct span {
    uint64_t at, count;
    uint32_t width, stride;
};

static inline struct span words_at(uint64_t at, uint64_t count)
{
    return (struct span){at, count, 1, WORD};
}

enum { BODY_SPANS = 2 };

/* What an object takes, and where its counted references are. */
struct shape {
    eh_kind kind;
    uint64_t block, size;
    uint64_t storage, storage_size;    /* its array or table, or 0 */
    uint64_t storage_word;             /* the word that points there */
    struct span spans[BODY_SPANS + 1]; /* the last is in the storage, if there is any */
};

/* Two objects being compared, and how far that has got. */
struct pairing {
    eh_ref left, right;
    uint64_t cursor;
};

struct comparison;

struct kind_row {
    const char *name;
    uint32_t basicsize, itemsize; /* without the pre-header; an instance's are in its type */
    bool gc;
    eh_kind family; /* objects of different families are never equal */

    /* Fills in `size` without the pre-header, if it is not `basicsize`, and the storage and spans.
     */
    void (*shape)(struct txn *txn, eh_ref object, struct shape *shape);
    /* For a sequence other than a list or a tuple: its items, which lie within the heap. False,
     * with the error recorded, if it has none. */
    bool (*items)(struct txn *txn, eh_ref object, struct span *items);
    /* 0 if it has none. A missing function means the same. */
    uint64_t (*hash)(struct txn *txn, eh_ref object);
    /* Whether two distinct objects could be equal, going by what they hold themselves. A missing
     * function means that they never are. */
    bool (*alike)(struct txn *txn, eh_ref left, eh_ref right);
    /* Adds the next of the pairs that must then be equal too. False when there are no more. */
    bool (*next_pair)(struct comparison *comparison, struct pairing *pairing);
    /* Removes the uncounted references to an object that is about to be freed. */
    void (*forget)(struct txn *txn, eh_ref object);
    /* Gives `copy`, in another heap, storage with no slack. Returns the references in it, still
     * those of `from`. Without this function, or if it returns false, storage is copied as it is.
     */
    bool (*pack)(struct txn *from, eh_ref object, struct txn *to, eh_ref copy, struct span *span);
    /* What is wrong with it, or NULL. Its references are known to lead to objects. */
    const char *(*verify)(struct txn *txn, eh_ref object);
    /* Names a word of the body or the storage, whose offset and value are filled in. */
    void (*explain)(struct txn *txn, eh_ref object, eh_word *word);
};

/* In runtime/kind_table.c, above all the kinds. Through it alone does a layer call a higher one. */
extern const struct kind_row *const kind_rows[EH_KIND_INSTANCE + 1];

#define KIND(name) (1U << EH_KIND_##name)

eh_kind kind_of_instance(struct txn *txn, eh_ref object, eh_ref type);

/* EH_KIND_ERROR, with the transaction spoiled, if no object is there. */
INLINE eh_kind kind_of(struct txn *txn, eh_ref object)
{
    if (is_immediate(object))
        return EH_KIND_INT;
    eh_ref type = word_read(txn, object + OB_TYPE);
    uint64_t place = type - BUILTIN_TYPE(EH_KIND_NONE);
    if (likely(place < BUILTIN_TYPE(EH_KIND_INSTANCE) - BUILTIN_TYPE(EH_KIND_NONE) &&
               place % BUILTIN_TYPE_SIZE == 0))
        return (eh_kind)(EH_KIND_NONE + place / BUILTIN_TYPE_SIZE);
    return kind_of_instance(txn, object, type);
}

static inline eh_ref type_of(struct txn *txn, eh_ref object)
{
    return is_immediate(object) ? BUILTIN_TYPE(EH_KIND_INT) : word_read(txn, object + OB_TYPE);
}

/* The shape lies within the heap. If the object is damaged, it is empty and the result is false. */
bool shape_of(struct txn *txn, eh_ref object, struct shape *shape);

/* The one walk over an object's references: `at` is the offset of each word that may hold one. */
#define FOR_EACH_REFERENCE(at_, shape)                                                             \
    for (const struct span *span_ = (shape)->spans; span_ <= (shape)->spans + BODY_SPANS; span_++) \
        for (uint64_t group_ = span_->at, left_ = span_->count; left_;                             \
             left_--, group_ += span_->stride)                                                     \
            for (uint64_t at_ = group_; (at_) < group_ + span_->width * WORD; (at_) += WORD)

/* The same, for those who must stop and go on: the offset of the `index`th word, or 0. */
uint64_t reference_at(const struct shape *shape, uint64_t index);

/* `count` if that many items of `size` bytes could fit in a heap. Else 0, and the object is bad. */
uint64_t plausible_count(struct txn *txn, eh_ref object, uint64_t count, uint64_t size);

/* They lie within the heap. */
struct span tuple_items(struct txn *txn, eh_ref tuple);

void word_name(eh_word *word, const char *name, int64_t index);
/* The same for a word that holds a reference, or 0. */
void word_name_reference(eh_word *word, const char *name, int64_t index);
void word_mean(eh_word *word, const char *format, ...) __attribute__((format(printf, 2, 3)));
