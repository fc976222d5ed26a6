/* What an object is to the program that stored it. Python spells its dates, arrays, Counters and
 * the like with tagged tuples and instances, as the end of docs/python-types.md lists. This folder
 * alone knows how. What looks like such a spelling but is malformed counts as the tuple or instance
 * that it is, so the parts that a form names need no further checks. */
#pragma once

#include "tools/cli/graph/objects.h"

#define TAG_VALUE "everheap.value"
#define TAG_ALIAS "everheap.alias"
/* The package's own types and attributes begin so. */
#define RESERVED_PREFIX "everheap."
#define BODY_ATTRIBUTE "everheap.items"
#define STATE_ATTRIBUTE "everheap.state"

enum role {
    ROLE_ATOM,
    ROLE_VALUE,  /* immutable, and shown in one line: a date, a member of an enum, a function */
    ROLE_BUFFER, /* an array */
    ROLE_MAPPING,
    ROLE_SEQUENCE,
    ROLE_SET,
    ROLE_RECORD, /* a named tuple */
    ROLE_INSTANCE,
    ROLE_COPY, /* what Python rebuilds from a recipe, whose parts are the attributes */
    ROLE_OTHER /* a type, a weak reference or shared keys */
};

enum value_kind {
    VALUE_NONE,
    VALUE_DATE,
    VALUE_DATETIME,
    VALUE_TIME,
    VALUE_TIMEDELTA,
    VALUE_TIMEZONE,
    VALUE_UUID,
    VALUE_TEXT, /* any other whose payload is its text, such as a Decimal or a path */
    VALUE_FRACTION,
    VALUE_RANGE,
    VALUE_ENUM,
    VALUE_NAME,
    VALUE_METHOD,
    VALUE_PARTIAL,
    VALUE_NAMED_TUPLE,
    VALUE_SUBCLASS,   /* of str, int, tuple and the like */
    VALUE_SCALAR,     /* NumPy's, held as an atom */
    VALUE_RAW_SCALAR, /* NumPy's, held as bytes */
    VALUE_CUSTOM      /* a program's own, or of a kind that this release does not know */
};

struct form {
    eh_txn *txn;
    eh_ref object; /* for a key that is filed under an alias, the key itself */
    eh_kind kind;  /* as it is stored */
    enum role role;
    enum value_kind value;
    bool has_attributes;
    bool is_aliased; /* if it is an instance, it is then a key by its value: a frozen dataclass */
    struct text python_name; /* `at` is NULL unless it is spelled by one of the conventions */
    eh_ref items;            /* the dict, list, tuple or set that holds its items, or 0 */
    eh_ref wrapper;          /* the instance of a type in `collections` that holds that, or 0 */
    eh_ref payload;          /* of a tagged tuple; of a copy, the value that it equals, or 0 */
    eh_ref state;            /* the dict of what an instance's hooks need, or 0 */
};

struct form form_of(eh_txn *txn, eh_ref object);

/* The name of its class. */
struct text form_name(const struct form *form);
/* Python's len(). False if it has none, or that is not known. */
bool form_length(const struct form *form, size_t *length);
/* What follows the kind in a tagged tuple, or 0 past the end. */
eh_ref form_detail(const struct form *form, size_t index);
/* A named tuple's tuple of str. */
eh_ref form_fields(const struct form *form);
/* "maxlen" or "default_factory", if the wrapper has such an attribute. Otherwise NULL. */
const char *form_setting(const struct form *form);
/* Whether the order of its keys is part of its value. */
bool form_is_ordered(const struct form *form);

static inline bool form_is_spelled(const struct form *form)
{
    return form->python_name.at;
}

/* It has no children. */
static inline bool form_is_leaf(const struct form *form)
{
    return form->role <= ROLE_BUFFER;
}

static inline bool form_is_immutable(const struct form *form)
{
    return is_atom(form->kind) || form->kind == EH_KIND_TUPLE || form->kind == EH_KIND_FROZENSET;
}

static inline bool is_reserved(struct text name)
{
    return strncmp(name.at, RESERVED_PREFIX, strlen(RESERVED_PREFIX)) == 0;
}
