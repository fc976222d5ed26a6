#include "tools/cli/output/summary.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <unistd.h>

#include "tools/cli/basics/message.h"
#include "tools/cli/basics/number.h"
#include "tools/cli/basics/utf8.h"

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

static void write_cut(FILE *out, size_t shown, size_t size)
{
    if (shown < size)
        fprintf(out, "... (%s bytes)", grouped(size).text);
}

static void write_str(FILE *out, eh_txn *txn, eh_ref str, size_t most, bool quoted)
{
    size_t size;
    const char *text = str_of(txn, str, &size);
    size_t shown = utf8_cut(text, size, most);
    if (quoted)
        utf8_write_json(out, text, shown);
    else
        utf8_write_plain(out, text, shown);
    write_cut(out, shown, size);
}

static void write_bytes(FILE *out, eh_txn *txn, eh_ref bytes, size_t most)
{
    size_t size;
    const unsigned char *data = eh_as_bytes(txn, bytes, &size);
    if (!data)
        die_of_library_error();
    fputs("b\"", out);
    for (size_t i = 0; i < size && i < most; i++) {
        bool printable = data[i] >= ' ' && data[i] <= '~' && data[i] != '"' && data[i] != '\\';
        fprintf(out, printable ? "%c" : "\\x%02x", data[i]);
    }
    putc('"', out);
    write_cut(out, most, size);
}

static void write_int(FILE *out, eh_txn *txn, eh_ref integer, size_t most)
{
    uint64_t bytes = describe(txn, integer).bytes;
    if (bytes > most)
        fprintf(out, "an int that takes %s bytes", grouped(bytes).text);
    else
        number_write_int(out, txn, integer);
}

static void write_atom(FILE *out, eh_txn *txn, eh_ref atom, eh_kind kind, size_t most)
{
    double real, imaginary;
    switch (kind) {
    case EH_KIND_INT:
        write_int(out, txn, atom, most);
        break;
    case EH_KIND_FLOAT:
        need(eh_as_float(txn, atom, &real));
        number_write_float(out, real);
        break;
    case EH_KIND_COMPLEX:
        need(eh_as_complex(txn, atom, &real, &imaginary));
        number_write_float(out, real);
        putc(signbit(imaginary) ? '-' : '+', out);
        number_write_float(out, fabs(imaginary));
        putc('j', out);
        break;
    case EH_KIND_STR:
        write_str(out, txn, atom, most, true);
        break;
    case EH_KIND_BYTES:
        write_bytes(out, txn, atom, most);
        break;
    case EH_KIND_BOOL:
        fputs(atom == EH_TRUE ? "True" : "False", out);
        break;
    default:
        fputs(atom == EH_NONE ? "None" : atom == EH_ELLIPSIS ? "Ellipsis" : "NotImplemented", out);
    }
}

static void write_type_name(FILE *out, const char *name, size_t most)
{
    size_t size = strlen(name), shown = utf8_cut(name, size, most < 200 ? 200 : most);
    utf8_write_plain(out, name, shown);
    write_cut(out, shown, size);
}

void summary_write(FILE *out, eh_txn *txn, eh_ref object, size_t most)
{
    eh_kind kind = kind_of(txn, object);
    if (is_atom(kind)) {
        paint(out, kind == EH_KIND_STR || kind == EH_KIND_BYTES ? GREEN : YELLOW);
        write_atom(out, txn, object, kind, most);
    } else {
        paint(out, CYAN);
        write_type_name(out, type_name_of(txn, object), most);
        if (kind == EH_KIND_TYPE) {
            putc(' ', out);
            write_type_name(out, describe_type(txn, object).name, most);
        }
        paint(out, PLAIN);
        paint(out, FAINT);
        fprintf(out, " @%" PRIu64, object);
    }
    paint(out, PLAIN);
}

void summary_write_sized(FILE *out, eh_txn *txn, eh_ref object, size_t most)
{
    size_t length;
    summary_write(out, txn, object, most);
    if (!is_atom(kind_of(txn, object)) && length_of(txn, object, &length))
        fprintf(out, ", %s item%s", grouped(length).text, plural(length));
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
    } else if (kind_of(txn, child->label) != EH_KIND_STR) {
        summary_write(out, txn, child->label, most);
    } else {
        fputs(child->link == LINK_ATTRIBUTE ? "." : "", out);
        write_str(out, txn, child->label, most, child->link != LINK_ATTRIBUTE);
    }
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
    write_cut(out, shown, size);
}
