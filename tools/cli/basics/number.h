/* Numbers to and from text. */
#pragma once

#include <everheap.h>
#include <stdio.h>

#include "tools/cli/basics/array.h"

/* Converting an int between decimal and binary takes quadratic time, hence a limit. */
enum { MOST_DIGITS = 100000 };

/* `digits` are 1 to MOST_DIGITS decimal digits. Returns 0 if the library fails. */
eh_ref number_from_digits(eh_txn *txn, bool negative, const char *digits, size_t count);

/* Fills `magnitude` with an int's bytes, least significant first. Returns whether it is negative.
 */
bool number_magnitude(eh_txn *txn, eh_ref integer, struct array *magnitude);
void reverse_bytes(struct array *bytes);

/* Whether number_write_int will use decimal. It does for every int of up to MOST_DIGITS. */
bool number_fits_decimal(eh_txn *txn, eh_ref integer);
void number_write_int(FILE *out, eh_txn *txn, eh_ref integer);

/* Reads back as the same float, and never as an int. NaN and Infinity are spelled as in Python's
 * json module. */
void number_write_float(FILE *out, double value);

/* For strict JSON, which has only null for NaN and the infinities. */
void number_write_finite(FILE *out, double value);

/* In double quotes. */
void number_write_base64(FILE *out, const void *data, size_t size);
void number_write_hex(FILE *out, const void *data, size_t size);
/* The value of a hexadecimal digit, or -1. */
int hex_digit(char digit);

struct number_text {
    char text[32];
};

/* "1,234,567" and "1.2 MB", for people. */
struct number_text grouped(uint64_t count);
struct number_text byte_size(uint64_t bytes);

static inline const char *plural(uint64_t count)
{
    return count == 1 ? "" : "s";
}
