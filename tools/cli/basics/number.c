#include "tools/cli/basics/number.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>

#include "tools/cli/basics/message.h"

_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "limbs double as magnitude bytes");

enum {
    GROUP_DIGITS = 9,
    GROUP = 1000000000,
    MOST_DECIMAL_BYTES = (int)((int64_t)MOST_DIGITS * 41525 / 100000) /* log256(10), rounded up */
};

eh_ref number_from_digits(eh_txn *txn, bool negative, const char *digits, size_t count)
{
    struct array limbs = {0};
    for (size_t at = 0; at < count;) {
        uint64_t carry = 0, scale = 1;
        for (; at < count && scale < GROUP; at++, scale *= 10)
            carry = carry * 10 + (uint64_t)(digits[at] - '0');
        for (size_t i = 0; i < ARRAY_COUNT(&limbs, uint32_t); i++, carry >>= 32) {
            carry += ARRAY_AT(&limbs, uint32_t, i) * scale;
            ARRAY_AT(&limbs, uint32_t, i) = (uint32_t)carry;
        }
        if (carry || !limbs.size)
            ARRAY_PUSH(&limbs, uint32_t) = (uint32_t)carry;
    }
    eh_ref integer = eh_bigint(txn, negative, limbs.data, limbs.size);
    array_free(&limbs);
    return integer;
}

static size_t magnitude_size(eh_txn *txn, eh_ref integer)
{
    bool negative;
    size_t size = 0;
    eh_status status = eh_as_bigint(txn, integer, &negative, NULL, 0, &size);
    if (status != EH_RANGE)
        need(status);
    return size;
}

bool number_magnitude(eh_txn *txn, eh_ref integer, struct array *magnitude)
{
    bool negative;
    size_t size = magnitude_size(txn, integer);
    need(eh_as_bigint(txn, integer, &negative, array_extend(magnitude, size), size, &size));
    return negative;
}

void reverse_bytes(struct array *bytes)
{
    char *data = bytes->data;
    for (size_t i = 0; i < bytes->size / 2; i++) {
        char byte = data[i];
        data[i] = data[bytes->size - 1 - i];
        data[bytes->size - 1 - i] = byte;
    }
}

void number_write_hex(FILE *out, const void *data, size_t size)
{
    static const char digits[] = "0123456789abcdef";
    const unsigned char *bytes = data;
    for (size_t i = 0; i < size; i++) {
        putc_unlocked(digits[bytes[i] >> 4], out);
        putc_unlocked(digits[bytes[i] & 15], out);
    }
}

void number_write_base64(FILE *out, const void *data, size_t size)
{
    static const char digits[] = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
    const unsigned char *bytes = data;
    putc_unlocked('"', out);
    for (size_t at = 0; at < size; at += 3) {
        uint32_t group = 0;
        for (size_t i = at; i < at + 3; i++)
            group = group << 8 | (i < size ? bytes[i] : 0);
        for (size_t i = 0; i < 4; i++)
            putc_unlocked(at + i <= size ? digits[group >> (18 - 6 * i) & 63] : '=', out);
    }
    putc_unlocked('"', out);
}

int hex_digit(char digit)
{
    if (digit >= '0' && digit <= '9')
        return digit - '0';
    int letter = digit | 0x20;
    return letter >= 'a' && letter <= 'f' ? letter - 'a' + 10 : -1;
}

bool number_fits_decimal(eh_txn *txn, eh_ref integer)
{
    int64_t small;
    return eh_as_int(txn, integer, &small) == EH_OK ||
           magnitude_size(txn, integer) <= MOST_DECIMAL_BYTES;
}

/* Divides the magnitude down to nothing. */
static void write_decimal(FILE *out, struct array *limbs)
{
    struct array groups = {0};
    while (limbs->size % sizeof(uint32_t))
        ARRAY_PUSH(limbs, char) = 0;
    while (limbs->size) {
        uint64_t rest = 0;
        for (size_t i = ARRAY_COUNT(limbs, uint32_t); i-- > 0; rest %= GROUP) {
            rest = rest << 32 | ARRAY_AT(limbs, uint32_t, i);
            ARRAY_AT(limbs, uint32_t, i) = (uint32_t)(rest / GROUP);
        }
        ARRAY_PUSH(&groups, uint32_t) = (uint32_t)rest;
        while (limbs->size && !ARRAY_TOP(limbs, uint32_t))
            ARRAY_DROP(limbs, uint32_t);
    }
    for (int width = 1; groups.size; width = GROUP_DIGITS, ARRAY_DROP(&groups, uint32_t))
        fprintf(out, "%0*" PRIu32, width, ARRAY_TOP(&groups, uint32_t));
    array_free(&groups);
}

void number_write_int(FILE *out, eh_txn *txn, eh_ref integer)
{
    int64_t small;
    if (eh_as_int(txn, integer, &small) == EH_OK) {
        fprintf(out, "%" PRId64, small);
        return;
    }
    struct array magnitude = {0};
    if (number_magnitude(txn, integer, &magnitude))
        putc('-', out);
    if (magnitude.size <= MOST_DECIMAL_BYTES) {
        write_decimal(out, &magnitude);
    } else {
        fputs("0x", out);
        reverse_bytes(&magnitude);
        number_write_hex(out, magnitude.data, magnitude.size);
    }
    array_free(&magnitude);
}

void number_write_float(FILE *out, double value)
{
    if (!isfinite(value)) {
        fputs(isnan(value) ? "NaN" : value < 0 ? "-Infinity" : "Infinity", out);
        return;
    }
    /* A normal double holds any 15 digits exactly, so fewer need not be tried. */
    char text[32];
    for (int digits = isnormal(value) ? 15 : 1; digits <= 17; digits++) {
        snprintf(text, sizeof text, "%.*g", digits, value);
        if (strtod(text, NULL) == value)
            break;
    }
    fputs(text, out);
    if (!strpbrk(text, ".e"))
        fputs(".0", out);
}

void number_write_finite(FILE *out, double value)
{
    if (isfinite(value))
        number_write_float(out, value);
    else
        fputs("null", out);
}

struct number_text grouped(uint64_t count)
{
    struct number_text result = {{0}};
    char digits[24];
    int length = snprintf(digits, sizeof digits, "%" PRIu64, count);
    for (int from = 0, to = 0; from < length; from++) {
        if (from && (length - from) % 3 == 0)
            result.text[to++] = ',';
        result.text[to++] = digits[from];
    }
    return result;
}

struct number_text byte_size(uint64_t bytes)
{
    struct number_text result;
    const char *prefix = "kMGTPE";
    double scaled = (double)bytes / 1000;
    for (; scaled >= 999.95; prefix++)
        scaled /= 1000;
    if (bytes < 1000)
        snprintf(result.text, sizeof result.text, "%" PRIu64 " B", bytes);
    else
        snprintf(result.text, sizeof result.text, "%.1f %cB", scaled, *prefix);
    return result;
}
