/* A graph as an indented tree, depth first. An object is opened where it is first met. */
#include <inttypes.h>

#include "tools/cli/basics/message.h"
#include "tools/cli/basics/number.h"
#include "tools/cli/output/dump.h"
#include "tools/cli/output/summary.h"

enum {
    /* Past this a line states its depth, or the indentation of a chain would grow quadratically. */
    DEEPEST_INDENT = 20,
    LONG_TEXT = 200
};

static size_t depth_of(const struct dump *dump)
{
    return ARRAY_COUNT(&dump->pending, struct children);
}

static size_t longest_text(const struct dump *dump)
{
    return dump->limit == UINT64_MAX ? SIZE_MAX : LONG_TEXT;
}

static void indent(const struct dump *dump)
{
    size_t depth = depth_of(dump);
    if (depth > DEEPEST_INDENT)
        printf("%*s<%zu> ", 2 * DEEPEST_INDENT, "", depth);
    else
        printf("%*s", 2 * (int)depth, "");
}

/* Ends the line with the object, and opens it if its children are to follow. */
static void write_object(struct dump *dump, eh_ref object)
{
    eh_txn *txn = dump->txn;
    bool has_children = !is_atom(kind_of(txn, object)) && !describe(txn, object).immortal;
    if (has_children && object_set_has(&dump->shown, object)) {
        fputs("-> ", stdout);
        summary_write(stdout, txn, object, longest_text(dump));
        puts(object_set_has(&dump->open, object) ? " (cycle)" : " (shared, shown above)");
        return;
    }
    summary_write_sized(stdout, txn, object, longest_text(dump));
    if (!has_children) {
        putchar('\n');
        return;
    }
    uint64_t references = describe(txn, object).references;
    if (references > 1)
        printf(", %s references", grouped(references).text);
    struct children children = children_of(txn, object);
    bool has_data = children.kind == EH_KIND_INSTANCE && opaque_size(txn, object);
    if (depth_of(dump) >= dump->depth) {
        puts(has_data || children_left(txn, children) ? " ..." : "");
        return;
    }
    putchar('\n');
    object_set_add(&dump->shown, object);
    object_set_add(&dump->open, object);
    ARRAY_PUSH(&dump->pending, struct children) = children;
    if (has_data) {
        indent(dump);
        fputs("(data): ", stdout);
        summary_write_opaque(stdout, txn, object, longest_text(dump));
        putchar('\n');
    }
}

void dump_text(struct dump *dump, const char *title, eh_ref start)
{
    paint(stdout, BOLD);
    fputs(title, stdout);
    paint(stdout, PLAIN);
    fputs(": ", stdout);
    write_object(dump, start);
    while (dump->pending.size) {
        struct children *children = &ARRAY_TOP(&dump->pending, struct children);
        struct child child;
        if (children_next_within(dump->txn, children, dump->limit, &child)) {
            indent(dump);
            summary_write_link(stdout, dump->txn, &child, longest_text(dump));
            fputs(": ", stdout);
            write_object(dump, child.object);
            continue;
        }
        uint64_t left = children->entries < dump->limit ? 0 : children_left(dump->txn, *children);
        if (left) {
            indent(dump);
            printf("... %s more\n", grouped(left).text);
        }
        object_set_remove(&dump->open, children->parent);
        ARRAY_DROP(&dump->pending, struct children);
    }
}
