/* A graph as an indented tree, depth first. An object is opened where it is first met. */
#include <inttypes.h>

#include "tools/cli/basics/message.h"
#include "tools/cli/basics/number.h"
#include "tools/cli/conventions/line.h"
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
        fprintf(dump->out, "%*s<%zu> ", 2 * DEEPEST_INDENT, "", depth);
    else
        fprintf(dump->out, "%*s", 2 * (int)depth, "");
}

static void end_line(struct dump *dump, const char *ending)
{
    fputs(ending, dump->out);
    putc('\n', dump->out);
    dump->lines++;
}

/* Ends the line with the object, and opens it if its children are to follow. */
static void write_object(struct dump *dump, eh_ref object)
{
    eh_txn *txn = dump->txn;
    struct form form = form_of(txn, object);
    bool has_children = !line_suffices(&form) && !describe(txn, form.object).immortal;
    if (has_children && object_set_has(&dump->shown, form.object)) {
        fputs("-> ", dump->out);
        summary_write(dump->out, txn, object, longest_text(dump));
        end_line(dump,
                 object_set_has(&dump->open, form.object) ? " (cycle)" : " (shared, shown above)");
        return;
    }
    summary_write_sized(dump->out, txn, object, longest_text(dump));
    if (form.role == ROLE_BUFFER)
        dump->arrays = hash_bytes(dump->arrays, &form.object, sizeof form.object);
    if (!has_children) {
        dump->is_cut_by_limit |= (form.kind == EH_KIND_STR || form.kind == EH_KIND_BYTES) &&
                                 text_of(txn, form.object).size > longest_text(dump);
        end_line(dump, "");
        return;
    }
    uint64_t references = describe(txn, form.object).references;
    if (references > 1)
        fprintf(dump->out, ", %s references", grouped(references).text);
    struct children children = children_of(&form);
    bool has_data = form.kind == EH_KIND_INSTANCE && opaque_size(txn, form.object);
    bool is_deep = depth_of(dump) >= dump->depth;
    bool is_closed = is_deep || (form.role == ROLE_COPY && depth_of(dump) && !dump->opens_copies);
    bool is_cut = is_closed && (has_data || children_left(children));
    dump->is_cut_by_depth |= is_cut && is_deep;
    end_line(dump, is_cut ? " ..." : "");
    if (is_closed)
        return;
    object_set_add(&dump->shown, form.object);
    object_set_add(&dump->open, form.object);
    ARRAY_PUSH(&dump->pending, struct children) = children;
    if (has_data) {
        indent(dump);
        fputs("(data): ", dump->out);
        summary_write_opaque(dump->out, txn, form.object, longest_text(dump));
        end_line(dump, "");
    }
}

void dump_text(struct dump *dump, const char *title, eh_ref start)
{
    paint(dump->out, BOLD);
    fputs(title, dump->out);
    paint(dump->out, PLAIN);
    fputs(": ", dump->out);
    dump->pending.size = 0;
    write_object(dump, start);
    while (dump->pending.size && !(dump->most_lines && dump->lines > dump->most_lines)) {
        struct children *children = &ARRAY_TOP(&dump->pending, struct children);
        struct child child;
        if (children_next_within(children, dump->limit, &child)) {
            indent(dump);
            summary_write_link(dump->out, dump->txn, &child, longest_text(dump));
            fputs(": ", dump->out);
            write_object(dump, child.object);
            continue;
        }
        uint64_t left = children->entries < dump->limit ? 0 : children_left(*children);
        if (left) {
            indent(dump);
            fprintf(dump->out, "... %s", grouped(left).text);
            end_line(dump, " more");
            dump->is_cut_by_limit = true;
        }
        object_set_remove(&dump->open, children->parent.object);
        ARRAY_DROP(&dump->pending, struct children);
    }
}

void dump_free(struct dump *dump)
{
    object_set_free(&dump->shown);
    object_set_free(&dump->open);
    array_free(&dump->pending);
}
