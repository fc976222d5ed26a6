/* Reading objects as they are stored, when their kind is not known beforehand. These end the
 * process on a damaged store. */
#pragma once

#include <everheap.h>

/* Good until the transaction ends. */
struct text {
    const char *at;
    size_t size;
};

static inline struct text text_from(const char *string)
{
    return (struct text){string, strlen(string)};
}

static inline bool texts_equal(struct text left, struct text right)
{
    return left.size == right.size && (!left.size || memcmp(left.at, right.at, left.size) == 0);
}

static inline bool text_is(struct text text, const char *string)
{
    return texts_equal(text, text_from(string));
}

eh_kind kind_of(eh_txn *txn, eh_ref object);
eh_object_info describe(eh_txn *txn, eh_ref object);
eh_type_info describe_type(eh_txn *txn, eh_ref type);
const char *type_name_of(eh_txn *txn, eh_ref object);
/* False if the object has no length. */
bool length_of(eh_txn *txn, eh_ref object, size_t *length);
/* The same, or else 0. */
size_t count_of(eh_txn *txn, eh_ref object);
/* The contents of a str or a bytes. */
struct text text_of(eh_txn *txn, eh_ref object);
/* An attribute's name. That is empty for a key of a __dict__ that is not a str. */
struct text name_of(eh_txn *txn, eh_ref attribute);
/* Item `index` of a tuple, or 0 if it is shorter. */
eh_ref item_of(eh_txn *txn, eh_ref tuple, size_t index);

/* Passes on the result of a lookup. Only a fault of the store ends the process. */
eh_ref if_there(eh_ref found);

/* An atom has no children, and is shown by its value. */
static inline bool is_atom(eh_kind kind)
{
    return kind <= EH_KIND_BYTES;
}

/* Neither a singleton nor an int held in the reference. */
static inline bool takes_space(const eh_object_info *info)
{
    return !info->immediate && !info->immortal;
}

/* An instance's __dict__ if it has been made, or else 0. */
eh_ref own_dict(eh_txn *txn, eh_ref instance);
/* The number of an instance's opaque bytes. */
size_t opaque_size(eh_txn *txn, eh_ref instance);
