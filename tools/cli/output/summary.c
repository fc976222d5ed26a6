#include "tools/cli/output/summary.h"

#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>

#include "tools/cli/basics/message.h"
#include "tools/cli/basics/number.h"
#include "tools/cli/conventions/line.h"
#include "tools/cli/graph/atoms.h"

static bool colour_is_wanted(void)
{
    const char *refusal = getenv("NO_COLOR"), *terminal = getenv("TERM");
    return isatty(STDOUT_FILENO) && !(refusal && *refusal) &&
           !(terminal && strcmp(terminal, "dumb") == 0);
}

void paint(FILE *out, enum colour colour)
{
    static int wanted = -1;
    if (wanted < 0)
        wanted = colour_is_wanted();
    if (wanted && out == stdout)
        fprintf(out, "\033[%dm", colour);
}

void paint_heading(const char *heading)
{
    paint(stdout, BOLD);
    fputs(heading, stdout);
    paint(stdout, PLAIN);
    putchar('\n');
}

static void write_reference(FILE *out, const struct form *form, size_t most)
{
    paint(out, CYAN);
    line_write_class(out, form, most);
    paint(out, PLAIN);
    paint(out, FAINT);
    fprintf(out, " @%" PRIu64, form->object);
    paint(out, PLAIN);
}

/* Returns whether that is all of it. */
static bool write_form(FILE *out, const struct form *form, size_t most)
{
    if (!line_suffices(form)) {
        write_reference(out, form, most);
        return false;
    }
    paint(out, form->kind == EH_KIND_STR || form->kind == EH_KIND_BYTES ? GREEN : YELLOW);
    line_write(out, form, most);
    paint(out, PLAIN);
    return true;
}

void summary_write(FILE *out, eh_txn *txn, eh_ref object, size_t most)
{
    struct form form = form_of(txn, object);
    write_form(out, &form, most);
}

void summary_write_sized(FILE *out, eh_txn *txn, eh_ref object, size_t most)
{
    struct form form = form_of(txn, object);
    size_t length;
    if (write_form(out, &form, most))
        return;
    if (form.role == ROLE_COPY)
        fputs(", a copy", out);
    else if (form_length(&form, &length))
        fprintf(out, ", %s item%s", grouped(length).text, plural(length));
}

void summary_write_stored(FILE *out, eh_txn *txn, eh_ref object, size_t most)
{
    struct form form = form_of(txn, object);
    if (!form_is_spelled(&form) && !form.is_aliased) {
        write_form(out, &form, most);
        return;
    }
    write_reference(out, &(struct form){.txn = txn, .object = object}, most);
    if (line_suffices(&form)) {
        fputs(" = ", out);
        write_form(out, &form, most);
    }
}

struct children summary_children(eh_txn *txn, eh_ref object)
{
    struct form form = form_of(txn, object);
    return children_of(line_suffices(&form) ? &(struct form){.txn = txn, .object = object} : &form);
}

void summary_write_link(FILE *out, eh_txn *txn, const struct child *child, size_t most)
{
    static const char *const names[] = {
        [LINK_KEY] = "(key)",   [LINK_MEMBER] = "(member)", [LINK_WEAK] = "(weak)",
        [LINK_TYPE] = "(type)", [LINK_DICT] = "(__dict__)", [LINK_LAYOUT_PART] = "(layout)"};
    if (!child->label) {
        fputs(names[child->link], out);
    } else if (child->link == LINK_INDEX) {
        putc('[', out);
        number_write_int(out, txn, child->label);
        putc(']', out);
    } else if (child->link == LINK_ATTRIBUTE && kind_of(txn, child->label) == EH_KIND_STR) {
        putc('.', out);
        text_write(out, text_of(txn, child->label), most);
    } else if (kind_of(txn, child->label) == EH_KIND_STR) {
        atom_write(out, txn, child->label, most);
    } else {
        summary_write(out, txn, child->label, most);
    }
}

size_t summary_skip_steps(FILE *out, size_t index, size_t count)
{
    enum { AT_EACH_END = 12 };
    if (index != AT_EACH_END || count <= 3 * AT_EACH_END)
        return 0;
    fprintf(out, " ... (%s more steps) ...", grouped(count - 2 * AT_EACH_END).text);
    return count - 2 * AT_EACH_END;
}

void summary_write_opaque(FILE *out, eh_txn *txn, eh_ref instance, size_t most)
{
    size_t size = opaque_size(txn, instance), shown = size < most / 2 ? size : most / 2;
    for (size_t at = 0; at < shown; at += 8) {
        char word[8];
        size_t part = shown - at < sizeof word ? shown - at : sizeof word;
        need(eh_data_read(txn, instance, at, word, part));
        fputs(at ? " " : "", out);
        number_write_hex(out, word, part);
    }
    cut_write(out, shown, size);
}
