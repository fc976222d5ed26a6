/* What a program would see in an object: attributes, then items. What only spells the object, such
 * as the dict inside a Counter, is not among them. */
#pragma once

#include "tools/cli/conventions/form.h"

enum link {
    LINK_INDEX,      /* the label is an int */
    LINK_VALUE,      /* the label is its key */
    LINK_ATTRIBUTE,  /* or a field; the label is a str, unless a __dict__ has other keys */
    LINK_KEY,        /* a key that takes more than a line; its value comes next */
    LINK_MEMBER,     /* of a set */
    LINK_WEAK,       /* not counted */
    LINK_TYPE,       /* this and the rest are never children, only referents */
    LINK_DICT,       /* an instance's __dict__ */
    LINK_LAYOUT_PART /* such as shared keys, a type's bases, or the text of a date */
};

struct child {
    enum link link;
    eh_ref label; /* or 0 */
    eh_ref object;
};

enum stage { STAGE_ATTRIBUTES, STAGE_SETTING, STAGE_ITEMS };

struct children {
    struct form parent;
    enum stage stage;
    uint64_t cursor;
    uint64_t entries; /* given so far; a key and its value are one */
    struct child held;
};

struct children children_of(const struct form *parent);
/* The same without the attributes. */
struct children children_among_items(const struct form *parent);

/* Never gives a LINK_KEY. */
bool children_next_entry(struct children *children, struct child *child);
/* Does, and stops after `limit` entries. */
bool children_next_within(struct children *children, uint64_t limit, struct child *child);
/* How many entries have not been given. */
uint64_t children_left(struct children children);
