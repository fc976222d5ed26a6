/* An export that has been read whole, and from which its objects are then built. References run
 * forwards and in cycles, so nothing but atoms can be made before the last line has been seen. */
#pragma once

#include <everheap.h>

#include "tools/cli/basics/array.h"
#include "tools/cli/json/input.h"

/* A value: an atom that is already made, or else the id of an object. Both are 0 if it is absent.
 */
struct cell {
    eh_ref atom;
    uint64_t id;
};

/* A stretch of the export's cells or bytes. */
struct span {
    size_t first;
    size_t count;
};

enum stage {
    STAGE_PARSED,
    STAGE_WAITING, /* for the objects that it is made from */
    STAGE_MADE,    /* but perhaps with gaps */
    STAGE_COMPLETE
};

struct parsed_object {
    eh_ref object;
    uint64_t needs;    /* an instance's type, a weakref's target, or a __dict__'s instance; or 0 */
    uint64_t other;    /* an instance's __dict__, or 0; a type's place among `types` */
    struct span items; /* a dict's keys and values in turn; a type's bases */
    struct span attributes;
    struct span data;
    uint8_t kind;
    uint8_t stage;
    bool finalized;
};

struct parsed_type {
    struct span name; /* a NUL follows it */
    struct span slots;
    size_t data_size;
    size_t item_size;
    unsigned flags;
    bool builtin;
    bool forgotten;
};

struct parsed_name {
    struct span name;
    struct cell value;
};

struct parsed_export {
    eh_txn *txn;
    const char *label;    /* of the input */
    struct array objects; /* the object with id n is at n - 1 */
    struct array types;
    struct array forgotten; /* the ids of such types */
    struct array names;
    struct array cells;
    struct array bytes;
};

static inline const struct cell *parsed_cell(const struct parsed_export *parsed, struct span span,
                                             size_t index)
{
    return &ARRAY_AT(&parsed->cells, struct cell, span.first + index);
}

static inline const char *parsed_bytes(const struct parsed_export *parsed, struct span span)
{
    return span.count ? &ARRAY_AT(&parsed->bytes, char, span.first) : "";
}

/* Prints why it fails. The caller frees the arrays either way. */
bool export_parse(struct parsed_export *parsed, struct input *input);
