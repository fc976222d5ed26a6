/*
 * Printing a value for a person. It allocates nothing, so it cannot spoil a sound transaction.
 *
 * Shared objects are printed each time that they are met. What bounds the work is the length of the
 * line: every step adds to it, and once it is full the open containers are only closed.
 */
#include "runtime/classes/instance.h"
#include "runtime/classes/type.h"
#include "runtime/objects/api_call.h"
#include "runtime/upkeep/number_text.h"
#include "runtime/values/number.h"

#include <inttypes.h>

enum { DEPTH_MAX = 100, LINE_FULL = 65536 };

/* An open container, or the attributes of an instance. */
struct frame {
    eh_ref object;
    eh_kind kind;
    bool begun; /* so the next entry follows a comma */
    uint64_t cursor;
    eh_ref value; /* of the key that has just been printed */
    const char *closing;
};

struct printer {
    struct txn *txn;
    eh_txn *handle;
    FILE *out;
    int write_error; /* an errno value */
    size_t length, buffered, depth;
    char buffer[1024];                  /* since stderr has none */
    struct frame frames[DEPTH_MAX + 1]; /* the last instance may take two */
};

/* ---- The line ---- */

static void note_write(struct printer *printer, bool succeeded)
{
    if (!succeeded)
        printer->write_error = errno ? errno : EIO;
}

static void drain(struct printer *printer)
{
    size_t size = printer->buffered;
    printer->buffered = 0;
    errno = 0;
    if (!printer->write_error)
        note_write(printer, fwrite(printer->buffer, 1, size, printer->out) == size);
}

static void put_byte(struct printer *printer, char byte)
{
    if (printer->buffered == sizeof printer->buffer)
        drain(printer);
    printer->buffer[printer->buffered++] = byte;
    printer->length++;
}

static void put(struct printer *printer, const char *text)
{
    while (*text)
        put_byte(printer, *text++);
}

static void put_hex(struct printer *printer, const char *prefix, uint64_t value, unsigned digits)
{
    put(printer, prefix);
    while (digits--)
        put_byte(printer, "0123456789abcdef"[value >> 4 * digits & 15]);
}

static void end_line(struct printer *printer)
{
    put_byte(printer, '\n');
    drain(printer);
    if (!printer->write_error)
        note_write(printer, fflush(printer->out) == 0);
}

static bool must_cut(const struct printer *printer)
{
    return printer->length >= LINE_FULL || printer->write_error || printer->txn->failure;
}

/* ---- Text ---- */

/* What would act on a terminal, break or reorder the line, be unseen, or not be UTF-8. */
static bool needs_escape(uint32_t code)
{
    static const uint32_t ranges[][2] = {{0, 0x1f},        {0x7f, 0xa0},     {0xad, 0xad},
                                         {0x61c, 0x61c},   {0x180e, 0x180e}, {0x2000, 0x200f},
                                         {0x2028, 0x202f}, {0x205f, 0x206f}, {0xd800, 0xdfff},
                                         {0xfeff, 0xfeff}, {0xfff9, 0xfffb}, {0xe0000, 0xe007f}};
    for (size_t i = 0; i < sizeof ranges / sizeof *ranges && code >= ranges[i][0]; i++)
        if (code <= ranges[i][1])
            return true;
    return false;
}

static void put_escape(struct printer *printer, uint32_t code)
{
    if (code == '\t' || code == '\n' || code == '\r')
        put(printer, code == '\t' ? "\\t" : code == '\n' ? "\\n" : "\\r");
    else if (code <= 0xff)
        put_hex(printer, "\\x", code, 2);
    else if (code <= 0xffff)
        put_hex(printer, "\\u", code, 4);
    else
        put_hex(printer, "\\U", code, 8);
}

/* False if it was cut short. In a damaged str, what is not UTF-8 is shown as bytes are. */
static bool put_escaped(struct printer *printer, struct text text, eh_kind kind, char quote)
{
    while (text.size && !must_cut(printer)) {
        uint32_t code = (uint8_t)text.bytes[0];
        size_t size = kind == EH_KIND_STR ? first_code_point(text, &code) : code < 0x80;
        if (!size || needs_escape(code)) {
            put_escape(printer, code);
        } else {
            if (code == '\\' || text.bytes[0] == quote)
                put_byte(printer, '\\');
            for (size_t i = 0; i < size; i++)
                put_byte(printer, text.bytes[i]);
        }
        size = larger(size, 1);
        text = (struct text){text.bytes + size, text.size - size};
    }
    return !text.size;
}

/* The dots of a cut stand outside the quotes, where they cannot be taken for text. */
static void put_quoted(struct printer *printer, struct text text, eh_kind kind)
{
    size_t seen = smaller(text.size, LINE_FULL);
    char quote = memchr(text.bytes, '\'', seen) && !memchr(text.bytes, '"', seen) ? '"' : '\'';
    put(printer, kind == EH_KIND_BYTES ? "b" : "");
    put_byte(printer, quote);
    bool whole = put_escaped(printer, text, kind, quote);
    put_byte(printer, quote);
    put(printer, whole ? "" : "...");
}

static void put_name(struct printer *printer, struct text name)
{
    if (!put_escaped(printer, name, EH_KIND_STR, '\0'))
        put(printer, "...");
}

static void put_opaque(struct printer *printer, eh_ref instance, size_t size)
{
    size_t at = 0;
    char byte;
    put(printer, "b'");
    while (at < size && eh_data_read(printer->handle, instance, at, &byte, 1) == EH_OK &&
           put_escaped(printer, (struct text){&byte, 1}, EH_KIND_BYTES, '\''))
        at++;
    put(printer, at == size ? "'" : "'...");
}

/* ---- Values that hold no others ---- */

static void put_int(struct printer *printer, eh_ref object)
{
    uint64_t word;
    struct magnitude magnitude = int_magnitude(printer->txn, object, &word);
    put(printer, magnitude.negative ? "-" : "");
    if (magnitude.count <= DECIMAL_LIMBS_MAX) {
        char room[DECIMAL_TEXT_SIZE];
        put(printer, decimal_text(room, magnitude.limbs, magnitude.count));
        return;
    }
    uint64_t left = magnitude.count - 1, top = magnitude.limbs[left];
    put_hex(printer, "0x", top, floor_log2(top | 1) / 4 + 1);
    while (left && !must_cut(printer))
        put_hex(printer, "", magnitude.limbs[--left], 16);
    put(printer, left ? "..." : "");
}

static void put_floating(struct printer *printer, eh_ref object, eh_kind kind)
{
    char room[COMPLEX_TEXT_SIZE];
    double real = 0, imaginary = 0;
    if (kind == EH_KIND_FLOAT) {
        eh_as_float(printer->handle, object, &real);
        put(printer, float_text(room, real));
    } else {
        eh_as_complex(printer->handle, object, &real, &imaginary);
        put(printer, complex_text(room, real, imaginary));
    }
}

static void put_place(struct printer *printer, eh_ref object)
{
    char text[40];
    snprintf(text, sizeof text, " at %" PRIu64 ">", object);
    put(printer, text);
}

static void put_weakref(struct printer *printer, eh_ref weakref)
{
    eh_ref instance = word_read(printer->txn, weakref + WEAKREF_REFERENT);
    if (!instance) {
        put(printer, "<weakref; dead>");
        return;
    }
    put(printer, "<weakref to ");
    put_name(printer, type_name(printer->txn, type_of(printer->txn, instance)));
    put_place(printer, instance);
}

/* ---- Containers and instances ---- */

static bool may_open(const struct printer *printer, eh_ref object)
{
    for (size_t i = 0; i < printer->depth; i++)
        if (printer->frames[i].object == object)
            return false;
    return printer->depth < DEPTH_MAX;
}

static struct frame *open_frame(struct printer *printer, eh_ref object, eh_kind kind,
                                const char *closing)
{
    struct frame *frame = &printer->frames[printer->depth++];
    *frame = (struct frame){.object = object, .kind = kind, .closing = closing};
    return frame;
}

static void begin_container(struct printer *printer, eh_ref object, eh_kind kind)
{
    static const struct {
        const char *opening, *closing, *empty;
    } marks[] = {[EH_KIND_TUPLE] = {"(", ")", "()"},
                 [EH_KIND_LIST] = {"[", "]", "[]"},
                 [EH_KIND_DICT] = {"{", "}", "{}"},
                 [EH_KIND_SET] = {"{", "}", "set()"},
                 [EH_KIND_FROZENSET] = {"frozenset({", "})", "frozenset()"}};
    uint64_t count = size_of(printer->txn, object);
    put(printer, count ? marks[kind].opening : marks[kind].empty);
    if (!count)
        return;
    if (may_open(printer, object)) {
        open_frame(printer, object, kind,
                   kind == EH_KIND_TUPLE && count == 1 ? ",)" : marks[kind].closing);
    } else {
        put(printer, "...");
        put(printer, marks[kind].closing);
    }
}

/* Opaque bytes and items come first and have no names, which might be those of attributes. */
static void begin_instance(struct printer *printer, eh_ref object)
{
    struct instance instance = instance_of(printer->txn, object);
    put_name(printer, type_name(printer->txn, instance.type));
    put(printer, "(");
    if (!may_open(printer, object)) {
        put(printer, "...)");
        return;
    }
    bool has_items = instance.flags & EH_TYPE_REF_ITEMS;
    size_t opaque = instance_opaque_size(&instance);
    open_frame(printer, object, EH_KIND_INSTANCE, ")")->begun = opaque || has_items;
    if (opaque)
        put_opaque(printer, object, opaque);
    if (has_items) {
        put(printer, opaque ? ", [" : "[");
        open_frame(printer, object, EH_KIND_LIST, "]");
    }
}

/* Prints all of a value that holds no others, and opens a frame for one that does. */
static void begin_value(struct printer *printer, eh_ref object)
{
    struct txn *txn = printer->txn;
    eh_kind kind = must_cut(printer) ? EH_KIND_ERROR : kind_of(txn, object);
    switch (kind) {
    case EH_KIND_ERROR:
        put(printer, "...");
        break;
    case EH_KIND_NONE:
        put(printer, "None");
        break;
    case EH_KIND_NOT_IMPLEMENTED:
        put(printer, "NotImplemented");
        break;
    case EH_KIND_ELLIPSIS:
        put(printer, "Ellipsis");
        break;
    case EH_KIND_BOOL:
        put(printer, object == EH_TRUE ? "True" : "False");
        break;
    case EH_KIND_INT:
        put_int(printer, object);
        break;
    case EH_KIND_FLOAT:
    case EH_KIND_COMPLEX:
        put_floating(printer, object, kind);
        break;
    case EH_KIND_STR:
    case EH_KIND_BYTES:
        put_quoted(printer, text_of(txn, object), kind);
        break;
    case EH_KIND_TUPLE:
    case EH_KIND_LIST:
    case EH_KIND_DICT:
    case EH_KIND_SET:
    case EH_KIND_FROZENSET:
        begin_container(printer, object, kind);
        break;
    case EH_KIND_WEAKREF:
        put_weakref(printer, object);
        break;
    case EH_KIND_TYPE:
        put(printer, "<class ");
        put_quoted(printer, type_name(txn, object), EH_KIND_STR);
        put(printer, ">");
        break;
    case EH_KIND_KEYS:
        put(printer, "<keys");
        put_place(printer, object);
        break;
    case EH_KIND_INSTANCE:
        begin_instance(printer, object);
        break;
    }
}

/* Prints the next key or value of the innermost frame, or closes it. */
static void step(struct printer *printer)
{
    struct frame *frame = &printer->frames[printer->depth - 1];
    bool named = frame->kind == EH_KIND_INSTANCE;
    eh_ref key, value = frame->value;
    if (value) {
        frame->value = 0;
        put(printer, named ? "=" : ": ");
        begin_value(printer, value);
        return;
    }

    eh_status status = (named ? eh_next_attr : eh_next)(printer->handle, frame->object,
                                                        &frame->cursor, &key, &value);
    if (status != EH_END && frame->begun)
        put(printer, ", ");
    frame->begun = true;
    if (status != EH_OK || must_cut(printer)) {
        put(printer, status == EH_END ? "" : "...");
        put(printer, frame->closing);
        printer->depth--;
    } else if (named || frame->kind == EH_KIND_DICT) {
        frame->value = value;
        if (named && kind_of(printer->txn, key) == EH_KIND_STR)
            put_name(printer, text_of(printer->txn, key));
        else
            begin_value(printer, key);
    } else {
        begin_value(printer, value);
    }
}

/* Not fail_system, which would take a full disk or a closed descriptor for the store's. */
static eh_status refuse_write(int code)
{
    error_format(EH_IO, "cannot print: %s", errno_text(code).text);
    errno = error_last()->code = code;
    return EH_IO;
}

eh_status eh_print(eh_txn *handle, eh_ref object, FILE *out)
{
    int errno_before = errno;
    struct txn *txn = enter(handle);
    if (!txn || (object && !accept_object(txn, object)))
        return failed();
    if (!out)
        return refuse_null("the stream");

    struct printer printer = {.txn = txn, .handle = handle, .out = out};
    int cancel = process_defer_cancel(); /* with the stream locked */
    flockfile(out);
    if (object)
        begin_value(&printer, object);
    else
        put(&printer, "<no object>");
    while (printer.depth)
        step(&printer);
    end_line(&printer);
    funlockfile(out);
    process_allow_cancel(cancel);

    errno = errno_before;
    return leave(txn, printer.write_error ? refuse_write(printer.write_error) : EH_OK);
}
