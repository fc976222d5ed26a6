#include "tools/cli/conventions/dtype.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>

#include "tools/cli/basics/number.h"
#include "tools/cli/basics/utf8.h"
#include "tools/cli/conventions/calendar.h"

#define MODULE "numpy."

enum { CODE_POINT_BYTES = 4 };

static const struct dtype_row {
    char kind;
    size_t size; /* 0 for any */
    const char *formats;
    const char *name;
} rows[] = {{'f', 8, "d", MODULE "float64"},    {'f', 4, "f", MODULE "float32"},
            {'f', 2, "", MODULE "float16"},     {'f', 16, "", MODULE "longdouble"},
            {'i', 8, "lqn", MODULE "int64"},    {'i', 4, "i", MODULE "int32"},
            {'i', 2, "h", MODULE "int16"},      {'i', 1, "b", MODULE "int8"},
            {'u', 8, "LQN", MODULE "uint64"},   {'u', 4, "I", MODULE "uint32"},
            {'u', 2, "H", MODULE "uint16"},     {'u', 1, "Bc", MODULE "uint8"},
            {'b', 1, "?", MODULE "bool"},       {'c', 8, "", MODULE "complex64"},
            {'c', 16, "", MODULE "complex128"}, {'c', 32, "", MODULE "clongdouble"},
            {'q', 16, "", MODULE "longdouble"}, {'z', 32, "", MODULE "clongdouble"},
            {'M', 8, "", MODULE "datetime64"},  {'m', 8, "", MODULE "timedelta64"},
            {'U', 0, "", MODULE "str_"},        {'S', 0, "", MODULE "bytes_"},
            {'V', 0, "", MODULE "void"},        {0, 0, "", MODULE "void"}};

struct dtype dtype_of_numpy(struct text description)
{
    const char *text = description.at + (*description.at == '\'');
    struct dtype dtype = {.swapped = *text == '>'};
    char *unit = NULL;
    if (*text && strchr("<>|", *text) && text[1] && text[2] >= '0' && text[2] <= '9') {
        dtype.kind = text[1];
        dtype.size = (uint32_t)strtoul(text + 2, &unit, 10);
    }
    const struct dtype_row *row = rows;
    while (row->kind && (row->kind != dtype.kind || (row->size && row->size != dtype.size)))
        row++;
    if (unit)
        snprintf(dtype.unit, sizeof dtype.unit, "%.*s",
                 (int)strspn(unit, "[]0123456789YMWDhmsunpfa"), unit);
    dtype.quadruple = row->kind == 'q' || row->kind == 'z';
    dtype.kind = row->kind;
    if (dtype.quadruple)
        dtype.kind = row->kind == 'q' ? 'f' : 'c';
    dtype.name = row->name;
    dtype.size *= dtype.kind == 'U' ? CODE_POINT_BYTES : 1;
    return dtype;
}

struct dtype dtype_of_format(struct text format)
{
    const struct dtype_row *row = rows;
    while (row->kind && !(format.size == 1 && *format.at && strchr(row->formats, *format.at)))
        row++;
    return (struct dtype){.kind = row->kind, .size = row->size, .name = row->name};
}

void dtype_write(FILE *out, const struct dtype *dtype)
{
    if (!dtype->kind)
        fputs("structured", out);
    else if (dtype->kind == 'U')
        fprintf(out, "%cU%zu", dtype->swapped ? '>' : '<', dtype->size / CODE_POINT_BYTES);
    else if (dtype->kind == 'S' || dtype->kind == 'V')
        fprintf(out, "|%c%zu", dtype->kind, dtype->size);
    else
        fprintf(out, "%s%s", dtype->name + strlen(MODULE), dtype->unit);
}

static void load(void *to, const char *data, size_t size, bool swapped)
{
    for (size_t i = 0; i < size; i++)
        ((char *)to)[i] = data[swapped ? size - 1 - i : i];
}

static uint64_t load_unsigned(const char *data, size_t size, bool swapped)
{
    uint64_t bits = 0;
    load(&bits, data, size, swapped);
    return bits;
}

static int64_t load_signed(const char *data, size_t size, bool swapped)
{
    uint64_t sign = (uint64_t)1 << (8 * size - 1) % 64;
    return (int64_t)((load_unsigned(data, size, swapped) ^ sign) - sign);
}

static double from_half(uint64_t bits)
{
    unsigned exponent = bits >> 10 & 31, fraction = bits & 1023;
    double scaled = exponent ? (double)((uint64_t)(fraction + 1024) << (exponent - 1)) : fraction;
    double magnitude = exponent == 31 ? NAN : scaled / (1 << 24);
    return bits >> 15 ? -magnitude : magnitude;
}

/* Both kinds have a sign, the same 15 bits of exponent, and then the digits. x86's has 64 of those,
 * and is no number if the first is missing. Of the other's 113, the last ones only break a tie. */
static double from_long(const uint64_t words[2], bool quadruple)
{
    enum { ALL_SET = 0x7fff, BIAS = 16383 };
    const uint64_t first = (uint64_t)1 << 63;
    uint16_t top = (uint16_t)(quadruple ? words[1] >> 48 : words[1]);
    int exponent = top & ALL_SET;
    uint64_t digits = words[0];
    if (quadruple)
        digits = first | words[1] << 15 | words[0] >> 49 | (words[0] << 15 != 0);
    if (exponent == ALL_SET || (exponent && digits < first))
        return NAN;
    double magnitude = (double)ldexpl((long double)digits, exponent - BIAS - 63);
    return top > ALL_SET ? -magnitude : magnitude;
}

/* An infinite half or long double reads as NaN, which JSON equates. */
static double load_real(const struct dtype *dtype, const char *data, size_t size)
{
    union {
        uint64_t words[2];
        float single;
        double twice;
    } real = {{0}};
    load(&real, data, size, dtype->swapped);
    return size == 2   ? from_half(real.words[0])
           : size == 4 ? real.single
           : size == 8 ? real.twice
                       : from_long(real.words, dtype->quadruple);
}

static void write_code_points(FILE *out, const struct dtype *dtype, const char *data)
{
    struct array text = {0};
    size_t kept = 0;
    array_extend(&text, 0);
    for (size_t at = 0; at < dtype->size; at += CODE_POINT_BYTES) {
        uint64_t code = load_unsigned(data + at, CODE_POINT_BYTES, dtype->swapped);
        char encoded[4];
        array_append(&text, encoded,
                     utf8_encode(code <= 0x10ffff ? (uint32_t)code : 0xfffd, encoded));
        kept = code ? text.size : kept;
    }
    utf8_write_json(out, text.data, kept);
    array_free(&text);
}

static void write_time(FILE *out, const struct dtype *dtype, int64_t count)
{
    if (count == INT64_MIN) { /* NaT */
        fputs("null", out);
        return;
    }
    putc('"', out);
    calendar_write_count(out, count, dtype->unit, dtype->kind == 'M');
    putc('"', out);
}

void dtype_write_item(FILE *out, const struct dtype *dtype, const char *data)
{
    size_t size = dtype->size;
    switch (dtype->kind) {
    case 'b':
        fputs(*data ? "true" : "false", out);
        break;
    case 'u':
        fprintf(out, "%" PRIu64, load_unsigned(data, size, dtype->swapped));
        break;
    case 'i':
        fprintf(out, "%" PRId64, load_signed(data, size, dtype->swapped));
        break;
    case 'f':
        number_write_finite(out, load_real(dtype, data, size));
        break;
    case 'c':
        putc('[', out);
        number_write_finite(out, load_real(dtype, data, size / 2));
        fputs(", ", out);
        number_write_finite(out, load_real(dtype, data + size / 2, size / 2));
        putc(']', out);
        break;
    case 'M':
    case 'm':
        write_time(out, dtype, load_signed(data, size, dtype->swapped));
        break;
    case 'U':
        write_code_points(out, dtype, data);
        break;
    default:
        while (dtype->kind == 'S' && size && !data[size - 1])
            size--;
        number_write_base64(out, data, size);
    }
}
