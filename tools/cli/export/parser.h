/* An export that has been read whole, and from which its objects are then built. References run
 * forwards and in cycles, so nothing but atoms can be made before the last line has been seen. */
#ifndef CLI_EXPORT_PARSER_H
#define CLI_EXPORT_PARSER_H

#include <everheap.h>

#include "tools/cli/basics/array.h"
#include "tools/cli/json/input.h"

/* A value: an atom that is already made, or else the id of an object. Both are 0 if it is absent.
 */
struct cell {
    eh_ref atom;
    uint64_t id;
};

/* A stretch of the plan's cells or bytes. */
struct span {
    size_t first;
    size_t count;
};

enum stage {
    STAGE_PLANNED,
    STAGE_WAITING, /* for the objects that it is made from */
    STAGE_MADE,    /* but perhaps with gaps */
    STAGE_COMPLETE
};

struct planned_object {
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

struct planned_type {
    struct span name; /* a NUL follows it */
    struct span slots;
    size_t data_size;
    size_t item_size;
    unsigned flags;
    bool builtin;
    bool forgotten;
};

struct planned_name {
    struct span name;
    struct cell value;
};

struct plan {
    eh_txn *txn;
    const char *label;      /* of the input */
    struct scratch objects; /* the object with id n is at n - 1 */
    struct scratch types;
    struct scratch forgotten; /* the ids of such types */
    struct scratch names;
    struct scratch cells;
    struct scratch bytes;
};

static inline const struct cell *plan_cell(const struct plan *plan, struct span span, size_t index)
{
    return &SCRATCH_AT(&plan->cells, struct cell, span.first + index);
}

static inline const char *plan_bytes(const struct plan *plan, struct span span)
{
    return span.count ? &SCRATCH_AT(&plan->bytes, char, span.first) : "";
}

/* These print why they fail. */
bool plan_read(struct plan *plan, struct input *input);
bool plan_build(struct plan *plan);

/* Both steps, within a write transaction on an empty store. */
bool restore_from(eh_txn *txn, struct input *input);

#endif
