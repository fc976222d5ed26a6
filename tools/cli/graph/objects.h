/* Reading objects whose kind is not known beforehand. These end the process on a damaged store. */
#pragma once

#include <everheap.h>

eh_kind kind_of(eh_txn *txn, eh_ref object);
eh_object_info describe(eh_txn *txn, eh_ref object);
eh_type_info describe_type(eh_txn *txn, eh_ref type);
const char *type_name_of(eh_txn *txn, eh_ref object);
const char *str_of(eh_txn *txn, eh_ref str, size_t *size);
/* False if the object has no length. */
bool length_of(eh_txn *txn, eh_ref object, size_t *length);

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

enum link {
    LINK_INDEX,      /* the label is an int */
    LINK_VALUE,      /* the label is its key */
    LINK_ATTRIBUTE,  /* the label is a str */
    LINK_KEY,        /* a key that is not an atom; its value comes next */
    LINK_MEMBER,     /* of a set */
    LINK_WEAK,       /* not counted */
    LINK_TYPE,       /* this and the rest are never children, only referents */
    LINK_DICT,       /* an instance's __dict__ */
    LINK_LAYOUT_PART /* such as shared keys, or a type's bases */
};

struct child {
    enum link link;
    eh_ref label; /* or 0 */
    eh_ref object;
};

/* Steps through what a program would see in an object: attributes, then items. */
struct children {
    eh_ref parent;
    eh_kind kind;
    bool past_attributes;
    uint64_t cursor;
    uint64_t entries; /* given so far; a key and its value are one */
    struct child held;
};

struct children children_of(eh_txn *txn, eh_ref parent);
bool children_next(eh_txn *txn, struct children *children, struct child *child);
/* The same, but stops after `limit` entries. */
bool children_next_within(eh_txn *txn, struct children *children, uint64_t limit,
                          struct child *child);
/* How many entries have not been given. */
uint64_t children_left(eh_txn *txn, struct children children);
