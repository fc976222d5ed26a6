#include "runtime/upkeep/number_text.h"

#include <inttypes.h>
#include <math.h>
#include <stdio.h>

enum { DIGITS_MAX = 17, FIXED_PLACES_MAX = 16, LEADING_ZEROS_MAX = 3, BILLION = 1000000000 };

/* digits * 10^exponent */
struct decimal {
    uint64_t digits;
    int exponent;
};

/* The locale chooses the decimal point, so that is skipped here and never given to strtod. */
static struct decimal rounded(double value, int count)
{
    char text[64];
    snprintf(text, sizeof text, "%.*e", count - 1, value);
    const char *end = strrchr(text, 'e');
    struct decimal decimal = {0, (int)strtol(end + 1, NULL, 10) - (count - 1)};
    for (const char *at = text; at < end; at++)
        if (*at >= '0' && *at <= '9')
            decimal.digits = decimal.digits * 10 + (uint64_t)(*at - '0');
    return decimal;
}

static bool reads_as(struct decimal decimal, double value)
{
    char text[64];
    snprintf(text, sizeof text, "%" PRIu64 "e%d", decimal.digits, decimal.exponent);
    return strtod(text, NULL) == value;
}

static struct decimal shortest(double value)
{
    for (int count = 1; count < DIGITS_MAX; count++) {
        struct decimal decimal = rounded(value, count);
        if (reads_as(decimal, value))
            return decimal;
        /* Above a power of two the doubles are twice as far apart as below it, so the next decimal
         * up may do where the nearest does not. */
        decimal.digits++;
        if (reads_as(decimal, value))
            return decimal;
    }
    return rounded(value, DIGITS_MAX);
}

static char *put_zeros(char *out, int count)
{
    for (; count > 0; count--)
        *out++ = '0';
    return out;
}

/* `plus` goes before a number that is not negative, and `point` after a whole one. Returns the end
 * of the text. */
static char *put_double(char *out, double value, const char *plus, const char *point)
{
    out = stpcpy(out, signbit(value) && !isnan(value) ? "-" : plus);
    if (!isfinite(value))
        return stpcpy(out, isnan(value) ? "nan" : "inf");

    struct decimal decimal = shortest(fabs(value));
    char digits[24];
    int count = snprintf(digits, sizeof digits, "%" PRIu64, decimal.digits);
    int places = count + decimal.exponent; /* before the point */
    if (places > FIXED_PLACES_MAX || places < -LEADING_ZEROS_MAX)
        return out + sprintf(out, "%c%s%se%+03d", digits[0], count > 1 ? "." : "", digits + 1,
                             places - 1);
    if (places <= 0)
        return stpcpy(put_zeros(stpcpy(out, "0."), -places), digits);
    if (places < count)
        return out + sprintf(out, "%.*s.%s", places, digits, digits + places);
    return stpcpy(put_zeros(stpcpy(out, digits), places - count), point);
}

const char *float_text(char room[COMPLEX_TEXT_SIZE], double value)
{
    put_double(room, value, "", ".0");
    return room;
}

const char *complex_text(char room[COMPLEX_TEXT_SIZE], double real, double imaginary)
{
    if (real == 0 && !signbit(real))
        stpcpy(put_double(room, imaginary, "", ""), "j");
    else
        stpcpy(put_double(put_double(stpcpy(room, "("), real, "", ""), imaginary, "+", ""), "j)");
    return room;
}

/* Returns the remainder. Half a limb at a time, so that each step fits a word. */
static uint64_t divide_by_billion(uint64_t *limbs, size_t count)
{
    uint64_t rest = 0;
    while (count--) {
        uint64_t high = halves(high_half(limbs[count]), rest);
        uint64_t low = halves(low_half(limbs[count]), high % BILLION);
        limbs[count] = halves(low / BILLION, high / BILLION);
        rest = low % BILLION;
    }
    return rest;
}

const char *decimal_text(char room[DECIMAL_TEXT_SIZE], const uint64_t *limbs, size_t count)
{
    uint64_t left[DECIMAL_LIMBS_MAX];
    memcpy(left, limbs, count * WORD);
    char *out = room + DECIMAL_TEXT_SIZE - 1;
    *out = '\0';
    while (count) {
        uint64_t group = divide_by_billion(left, count);
        count -= left[count - 1] == 0;
        for (int i = 0; i < 9; i++, group /= 10)
            *--out = (char)('0' + group % 10);
    }
    out += strspn(out, "0");
    return *out ? out : "0";
}
