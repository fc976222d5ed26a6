/* A graph for Graphviz, breadth first. Each object is a table, and each reference an arrow from its
 * row. Stored text reaches the file only through end_cell. */
#include <inttypes.h>
#include <stdlib.h>

#include "tools/cli/basics/message.h"
#include "tools/cli/basics/number.h"
#include "tools/cli/basics/utf8.h"
#include "tools/cli/conventions/line.h"
#include "tools/cli/output/dump.h"
#include "tools/cli/output/raw_words.h"
#include "tools/cli/output/summary.h"

enum { NODES_THAT_RENDER = 2000 };

struct visit {
    eh_ref object;
    uint64_t depth;
};

/* Graphviz reads a label as XML, and then expands \N and its kin, so both need escaping. */
static void write_markup_text(const char *text)
{
    for (; *text; text++) {
        if (*text == '\\')
            fputs("\\\\", stdout);
        else if (strchr("&<>\"'[]", *text))
            printf("&#%d;", *text);
        else
            putchar_unlocked(*text);
    }
}

static FILE *begin_cell(struct capture *cell, const char *attributes)
{
    printf("<td %s>", attributes);
    return capture_begin(cell);
}

static void end_cell(struct capture *cell)
{
    capture_end(cell);
    write_markup_text(cell->text);
    fputs("</td>", stdout);
    free(cell->text);
}

static void write_word_rows(eh_txn *txn, eh_ref object)
{
    static const char attributes[] = "align=\"left\" bgcolor=\"#fdf3d7\"";
    for (struct raw_words words = raw_words_of(txn, object, 0); raw_words_next(&words);) {
        struct capture cell;
        fputs("<tr>", stdout);
        fprintf(begin_cell(&cell, attributes), "%+" PRId64 " %s",
                (int64_t)(words.word.offset - object), words.word.name);
        end_cell(&cell);
        fprintf(begin_cell(&cell, attributes), "0x%" PRIx64 "  ", words.word.value);
        raw_word_write_meaning(cell.out, txn, &words.word);
        end_cell(&cell);
        fputs("</tr>", stdout);
    }
}

static void write_child_row(eh_txn *txn, const struct child *child, uint64_t row)
{
    struct capture cell;
    char attributes[64];
    snprintf(attributes, sizeof attributes, "align=\"left\" port=\"r%" PRIu64 "\"", row);
    fputs("<tr>", stdout);
    summary_write_link(begin_cell(&cell, "align=\"left\""), txn, child, BRIEFLY);
    end_cell(&cell);
    summary_write(begin_cell(&cell, attributes), txn, child->object, BRIEFLY);
    end_cell(&cell);
    fputs("</tr>", stdout);
}

static void write_node(const struct dump *dump, eh_ref object, uint64_t limit)
{
    eh_txn *txn = dump->txn;
    struct capture cell;
    printf("  o%" PRIu64 " [label=<<table border=\"0\" cellborder=\"1\" cellspacing=\"0\" "
           "cellpadding=\"4\" color=\"#8494a7\"><tr>",
           object);
    summary_write_sized(begin_cell(&cell, "colspan=\"2\" port=\"top\" bgcolor=\"#dbe7f6\""), txn,
                        object, BRIEFLY);
    end_cell(&cell);
    fputs("</tr>", stdout);
    if (dump->words)
        write_word_rows(txn, object);
    struct children children = summary_children(txn, object);
    if (limit && children.parent.kind == EH_KIND_INSTANCE && opaque_size(txn, object)) {
        fputs("<tr><td align=\"left\">(data)</td>", stdout);
        summary_write_opaque(begin_cell(&cell, "align=\"left\""), txn, object, BRIEFLY);
        end_cell(&cell);
        fputs("</tr>", stdout);
    }
    struct child child;
    for (uint64_t row = 0; children_next_within(&children, limit, &child); row++)
        write_child_row(txn, &child, row);
    uint64_t left = children.entries < limit ? 0 : children_left(children);
    if (left)
        printf("<tr><td colspan=\"2\">%s more</td></tr>", grouped(left).text);
    puts("</table>>];");
}

/* An immediate int is its own reference, so it can have a node but not a mark. */
static void enqueue(struct dump *dump, eh_ref object, uint64_t depth)
{
    if (describe(dump->txn, object).immediate || object_set_add(&dump->shown, object))
        ARRAY_PUSH(&dump->pending, struct visit) = (struct visit){object, depth};
}

static void write_arrows(struct dump *dump, struct visit visit, uint64_t limit)
{
    struct children children = summary_children(dump->txn, visit.object);
    struct child child;
    for (uint64_t row = 0; children_next_within(&children, limit, &child); row++) {
        struct form form = form_of(dump->txn, child.object);
        if (line_suffices(&form))
            continue;
        printf("  o%" PRIu64 ":r%" PRIu64 " -> o%" PRIu64 ":top%s;\n", visit.object, row,
               form.object, child.link == LINK_WEAK ? " [style=dashed]" : "");
        enqueue(dump, form.object, visit.depth + 1);
    }
}

void dump_dot(struct dump *dump, const char *title, eh_ref start)
{
    printf("  n%" PRIu64 " [shape=box, style=\"rounded,filled\", color=\"#3d8b5f\", "
           "fillcolor=\"#dcf2e3\", label=<",
           dump->starts);
    write_markup_text(title);
    printf(">];\n  n%" PRIu64 " -> o%" PRIu64 ":top;\n", dump->starts, start);
    dump->pending.size = 0;
    enqueue(dump, start, 0);
    for (size_t i = 0; i < ARRAY_COUNT(&dump->pending, struct visit); i++, dump->nodes++) {
        struct visit visit = ARRAY_AT(&dump->pending, struct visit, i);
        uint64_t limit = visit.depth < dump->depth ? dump->limit : 0;
        write_node(dump, visit.object, limit);
        write_arrows(dump, visit, limit);
    }
}

void dump_dot_begin(void)
{
    puts("digraph everheap {\n"
         "  rankdir=LR;\n"
         "  node [shape=plain, fontname=\"Helvetica\", fontsize=11];\n"
         "  edge [color=\"#4a5a6d\", arrowsize=0.7];");
}

void dump_dot_end(const struct dump *dump)
{
    puts("}");
    if (dump->nodes > NODES_THAT_RENDER)
        note("Graphviz will be slow to lay out %s objects; --depth and --limit draw fewer",
             grouped(dump->nodes).text);
}
