#include "tools/cli/graph/atoms.h"

#include <math.h>

#include "tools/cli/basics/message.h"
#include "tools/cli/basics/number.h"
#include "tools/cli/basics/utf8.h"

void cut_write(FILE *out, size_t shown, size_t size)
{
    if (shown < size)
        fprintf(out, "... (%s bytes)", grouped(size).text);
}

void text_write(FILE *out, struct text text, size_t most)
{
    size_t shown = utf8_cut(text.at, text.size, most);
    utf8_write_plain(out, text.at, shown);
    cut_write(out, shown, text.size);
}

static void write_str(FILE *out, struct text text, size_t most)
{
    size_t shown = utf8_cut(text.at, text.size, most);
    utf8_write_json(out, text.at, shown);
    cut_write(out, shown, text.size);
}

static void write_bytes(FILE *out, struct text bytes, size_t most)
{
    const unsigned char *data = (const unsigned char *)bytes.at;
    fputs("b\"", out);
    for (size_t i = 0; i < bytes.size && i < most; i++) {
        bool printable = data[i] >= ' ' && data[i] <= '~' && data[i] != '"' && data[i] != '\\';
        fprintf(out, printable ? "%c" : "\\x%02x", data[i]);
    }
    putc('"', out);
    cut_write(out, most, bytes.size);
}

static void write_int(FILE *out, eh_txn *txn, eh_ref integer, size_t most)
{
    uint64_t bytes = describe(txn, integer).bytes;
    if (bytes > most)
        fprintf(out, "an int that takes %s bytes", grouped(bytes).text);
    else
        number_write_int(out, txn, integer);
}

void atom_write(FILE *out, eh_txn *txn, eh_ref atom, size_t most)
{
    double real, imaginary;
    switch (kind_of(txn, atom)) {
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
        write_str(out, text_of(txn, atom), most);
        break;
    case EH_KIND_BYTES:
        write_bytes(out, text_of(txn, atom), most);
        break;
    case EH_KIND_BOOL:
        fputs(atom == EH_TRUE ? "True" : "False", out);
        break;
    default:
        fputs(atom == EH_NONE ? "None" : atom == EH_ELLIPSIS ? "Ellipsis" : "NotImplemented", out);
    }
}
