/* Who owns the bytes. Every object is charged to exactly one owner, so the owners add up to the
 * store's live bytes. A name owns what it alone reaches.
 *
 * Each is also charged to one type. What only spells a value, such as the bytes of an array, goes
 * to the type of that value; so does all that a copy alone holds. */
#pragma once

#include "tools/cli/basics/hash_table.h"
#include "tools/cli/graph/objects.h"

/* The first owners. The names follow. */
enum {
    OWNER_SHARED,  /* several names reach it */
    OWNER_TYPES,   /* the defined types reach it, whatever else does */
    OWNER_WAITING, /* only instances that wait for a finalizer reach it */
    OWNER_KEPT,    /* only objects kept for a process reach it */
    OWNER_GARBAGE, /* nothing reaches it */
    FIRST_NAME
};

struct owner_kind {
    const char *key;
    const char *label;
};

extern const struct owner_kind other_owners[FIRST_NAME];

struct tally {
    uint64_t objects;
    uint64_t bytes;
};

static inline void tally_add(struct tally *tally, struct tally more)
{
    tally->objects += more.objects;
    tally->bytes += more.bytes;
}

static inline void tally_take(struct tally *tally, struct tally less)
{
    tally->objects -= less.objects;
    tally->bytes -= less.bytes;
}

/* For sorting. The numbers break ties. */
static inline int most_bytes_first(uint64_t left, uint64_t right, size_t left_number,
                                   size_t right_number)
{
    if (left != right)
        return left > right ? -1 : 1;
    return (left_number > right_number) - (left_number < right_number);
}

struct owner {
    struct tally tally;
    size_t number;
    eh_ref start; /* a name's value; for the others an object that leads to some of theirs, or 0 */
    size_t name_at;
    size_t name_size;
};

struct type_use {
    struct tally tally;
    size_t number;
    struct text name;
    uint64_t count; /* as their owner counts them: one for a date, with its parts */
    uint64_t garbage_bytes;
    eh_ref largest;
    uint64_t largest_bytes;
};

struct census {
    struct tally total;
    struct array owners; /* struct owner; the names are sorted, most bytes first */
    struct array types;  /* struct type_use, sorted likewise */
    struct array names;  /* their text */
    bool with_cells;
    struct hash_table cells; /* bytes by owner and type */
};

/* `with_cells` is needed for census_cell. */
struct census census_take(eh_txn *txn, bool with_cells);
/* Of only what `start` reaches, without passing a type or any of the eh_refs in `excluded`. It has
 * one name. */
struct census census_take_below(eh_txn *txn, eh_ref start, const struct array *excluded);
void census_free(struct census *census);

uint64_t census_cell(const struct census *census, const struct owner *owner,
                     const struct type_use *type);

static inline const char *census_name(const struct census *census, const struct owner *owner)
{
    return &ARRAY_AT(&census->names, char, owner->name_at);
}
