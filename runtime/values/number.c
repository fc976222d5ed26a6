#include "runtime/values/number.h"

#include "runtime/objects/api_call.h"
#include "runtime/objects/object.h"
#include "runtime/objects/quick.h"
#include "runtime/values/compare.h"

#include <math.h>

#define INTEGERS (KIND(INT) | KIND(BOOL))
#define SIGN_BIT (UINT64_C(1) << 63)

enum { DOUBLE_LIMBS = 17 };

/* Any number, in a form in which equal values look the same. */
struct number {
    bool whole; /* and then the limbs hold it, not the doubles */
    bool negative;
    uint64_t count;
    const uint64_t *limbs;
    double parts[2];
    uint64_t own_limbs[DOUBLE_LIMBS];
};

static uint64_t bits_of(double value)
{
    uint64_t bits;
    memcpy(&bits, &value, sizeof bits);
    return bits;
}

static double double_at(struct txn *txn, uint64_t offset)
{
    uint64_t bits = word_read(txn, offset);
    double value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

static uint64_t magnitude_of(int64_t value)
{
    return value < 0 ? -(uint64_t)value : (uint64_t)value;
}

static uint64_t limb_count(struct txn *txn, eh_ref object)
{
    return plausible_count(txn, object, magnitude_of((int64_t)size_of(txn, object)), WORD);
}

static void from_int64(struct number *number, int64_t value)
{
    number->whole = true;
    number->negative = value < 0;
    number->count = value != 0;
    number->own_limbs[0] = magnitude_of(value);
    number->limbs = number->own_limbs;
}

static void from_integer(struct txn *txn, eh_ref object, struct number *number)
{
    from_int64(number, is_immediate(object) ? immediate_value(object) : 0);
    if (is_immediate(object))
        return;
    uint64_t count = limb_count(txn, object);
    const uint64_t *limbs = block_bytes(txn, object + INT_LIMBS, count * WORD);
    if (limbs) {
        number->negative = (int64_t)size_of(txn, object) < 0;
        number->count = count;
        number->limbs = limbs;
    }
}

struct magnitude int_magnitude(struct txn *txn, eh_ref object, uint64_t *word)
{
    struct number number;
    from_integer(txn, object, &number);
    *word = number.own_limbs[0];
    return (struct magnitude){number.negative, number.count,
                              number.limbs == number.own_limbs ? word : number.limbs};
}

static void from_doubles(struct number *number, double real, double imaginary)
{
    from_int64(number, 0);
    bool narrow = real > -0x1p63 && real < 0x1p63;
    if (imaginary != 0 || !isfinite(real) || (narrow && (double)(int64_t)real != real)) {
        number->whole = false;
        number->parts[0] = real + 0.0; /* which makes -0.0 into 0.0 */
        number->parts[1] = imaginary + 0.0;
    } else if (narrow) {
        from_int64(number, (int64_t)real);
    } else {
        uint64_t bits = bits_of(real), mantissa = (bits & bit_range(0, 52)) | UINT64_C(1) << 52;
        uint64_t shift = (bits >> 52 & 0x7ff) - 1075, low = shift / 64;
        memset(number->own_limbs, 0, sizeof number->own_limbs);
        number->own_limbs[low] = mantissa << shift % 64;
        number->own_limbs[low + 1] = shift % 64 ? mantissa >> (64 - shift % 64) : 0;
        number->count = low + (number->own_limbs[low + 1] ? 2 : 1);
        number->negative = real < 0;
    }
}

static void number_of(struct txn *txn, eh_ref object, struct number *number)
{
    eh_kind kind = kind_of(txn, object);
    if (kind == EH_KIND_FLOAT || kind == EH_KIND_COMPLEX)
        from_doubles(number, double_at(txn, object + FLOAT_REAL),
                     kind == EH_KIND_COMPLEX ? double_at(txn, object + COMPLEX_IMAGINARY) : 0);
    else
        from_integer(txn, object, number);
}

static bool to_int64(const struct number *number, int64_t *value)
{
    uint64_t magnitude = number->count ? number->limbs[0] : 0;
    if (number->count > 1 || magnitude > SIGN_BIT - !number->negative)
        return false;
    *value = (int64_t)(number->negative ? -magnitude : magnitude);
    return true;
}

static uint64_t hash_number(struct txn *txn, eh_ref object)
{
    struct number number;
    number_of(txn, object, &number);
    int64_t value;
    if (number.whole && to_int64(&number, &value))
        return hash_word(txn->secret, EH_KIND_INT, (uint64_t)value);
    if (number.whole)
        return hash_bytes(txn->secret, number.negative ? EH_KIND_COMPLEX : EH_KIND_BOOL,
                          number.limbs, number.count * WORD);
    if (isnan(number.parts[0]) || isnan(number.parts[1]))
        return hash_identity(txn, object);
    return hash_bytes(txn->secret, EH_KIND_FLOAT, number.parts, sizeof number.parts);
}

static bool numbers_alike(struct txn *txn, eh_ref left, eh_ref right)
{
    struct number a, b;
    number_of(txn, left, &a);
    number_of(txn, right, &b);
    if (!a.whole || !b.whole)
        return !a.whole && !b.whole && a.parts[0] == b.parts[0] && a.parts[1] == b.parts[1];
    return a.negative == b.negative && a.count == b.count &&
           memcmp(a.limbs, b.limbs, a.count * WORD) == 0;
}

static void int_shape(struct txn *txn, eh_ref object, struct shape *shape)
{
    shape->size += limb_count(txn, object) * WORD;
}

static const char *int_verify(struct txn *txn, eh_ref object)
{
    struct number number;
    from_integer(txn, object, &number);
    int64_t value;
    if (number.count == 0 || number.limbs[number.count - 1] == 0 ||
        (to_int64(&number, &value) && fits_immediate(value)))
        return "an int is not in its shortest form";
    return NULL;
}

static void int_explain(struct txn *txn, eh_ref object, eh_word *word)
{
    uint64_t place = word->offset - object;
    if (place == OB_SIZE) {
        word_name(word, "ob_size", -1);
        word_mean(word, "limbs, with the sign: %lld", (long long)word->value);
    } else if (place < INT_LIMBS + limb_count(txn, object) * WORD) {
        word_name(word, "limb", (int64_t)((place - INT_LIMBS) / WORD));
    }
}

static void float_explain(struct txn *txn, eh_ref object, eh_word *word)
{
    bool real = word->offset == object + FLOAT_REAL;
    if (real || kind_of(txn, object) == EH_KIND_COMPLEX) {
        word_name(word, real ? "real" : "imaginary", -1);
        word_mean(word, "%.17g", double_at(txn, word->offset));
    }
}

#define NUMBER_ROW .family = EH_KIND_INT, .hash = hash_number, .alike = numbers_alike

const struct kind_row bool_row = {NUMBER_ROW,       .name = "bool",     .basicsize = INT_LIMBS,
                                  .itemsize = WORD, .shape = int_shape, .explain = int_explain};
const struct kind_row int_row = {
    NUMBER_ROW,         .name = "int",        .basicsize = INT_LIMBS, .itemsize = WORD,
    .shape = int_shape, .verify = int_verify, .explain = int_explain};
const struct kind_row float_row = {NUMBER_ROW, .name = "float", .basicsize = FLOAT_REAL + WORD,
                                   .explain = float_explain};
const struct kind_row complex_row = {
    NUMBER_ROW, .name = "complex", .basicsize = COMPLEX_IMAGINARY + WORD, .explain = float_explain};

static eh_ref int_from_bytes(struct txn *txn, bool negative, const void *magnitude, size_t size)
{
    uint64_t count = round_up(size, WORD) / WORD, *words;
    eh_ref object = object_make(txn, EH_KIND_INT, INT_LIMBS + count * WORD, &words);
    if (object) {
        words[OB_SIZE / WORD] = negative ? -count : count;
        memcpy(words + INT_LIMBS / WORD, magnitude, size);
    }
    return object;
}

eh_ref int_new_wide(struct txn *txn, int64_t value)
{
    uint64_t magnitude = magnitude_of(value);
    return int_from_bytes(txn, value < 0, &magnitude, sizeof magnitude);
}

eh_ref eh_int(eh_txn *handle, int64_t value)
{
    struct txn *txn = enter(handle);
    return txn ? leave_with(txn, int_new(txn, value)) : 0;
}

eh_ref eh_bigint(eh_txn *handle, bool negative, const void *magnitude, size_t size)
{
    struct txn *txn = enter(handle);
    if (!txn || !accept_bytes(magnitude, size))
        return 0;
    const uint8_t *bytes = magnitude;
    while (size > 0 && bytes[size - 1] == 0)
        size--;
    uint64_t low = 0;
    for (size_t i = 0; i < smaller(size, WORD); i++)
        low |= (uint64_t)bytes[i] << 8 * i;
    if (size <= WORD && low < SIGN_BIT)
        return leave_with(txn, int_new(txn, negative ? -(int64_t)low : (int64_t)low));
    return leave_with(txn, int_from_bytes(txn, negative, magnitude, size));
}

static eh_ref from_parts(eh_txn *handle, eh_kind kind, double real, double imaginary)
{
    struct txn *txn = enter(handle);
    if (!txn)
        return 0;
    uint64_t *words;
    eh_ref object = object_make(txn, kind, kind_rows[kind]->basicsize, &words);
    if (object) {
        words[FLOAT_REAL / WORD] = bits_of(real);
        words[COMPLEX_IMAGINARY / WORD] = bits_of(imaginary);
    }
    return leave_with(txn, object);
}

eh_ref eh_float(eh_txn *txn, double value)
{
    return from_parts(txn, EH_KIND_FLOAT, value, 0);
}

eh_ref eh_complex(eh_txn *txn, double real, double imaginary)
{
    return from_parts(txn, EH_KIND_COMPLEX, real, imaginary);
}

GENERAL eh_status general_as_int(eh_txn *handle, eh_ref object, int64_t *value)
{
    struct txn *txn = enter(handle);
    if (!txn || !expect(txn, object, INTEGERS, "an int") || !accept_place(value))
        return failed();
    struct number number;
    from_integer(txn, object, &number);
    return leave(txn, to_int64(&number, value) ? EH_OK
                                               : fail(EH_RANGE, "the int needs more than 64 bits"));
}

QUICK eh_status eh_as_int(eh_txn *handle, eh_ref object, int64_t *value)
{
    const struct txn *txn = txn_of(handle);
    uint64_t place = object - SMALL_INT(SMALL_INT_MIN);
    if (unlikely(!txn || txn->failure || !value))
        return general_as_int(handle, object, value);
    if (is_immediate(object))
        *value = immediate_value(object);
    else if (place <= SMALL_INT(SMALL_INT_MAX) - SMALL_INT(SMALL_INT_MIN) &&
             place % SMALL_INT_SIZE == 0)
        *value = (int64_t)(place / SMALL_INT_SIZE) + SMALL_INT_MIN;
    else
        return general_as_int(handle, object, value);
    return EH_OK;
}

eh_status eh_as_bigint(eh_txn *handle, eh_ref object, bool *negative, void *magnitude,
                       size_t capacity, size_t *size)
{
    struct txn *txn = enter(handle);
    if (!txn || !expect(txn, object, INTEGERS, "an int") || !accept_bytes(magnitude, capacity) ||
        !accept_place(negative && size))
        return failed();
    struct number number;
    from_integer(txn, object, &number);
    *negative = number.negative;
    uint64_t top = number.count ? number.limbs[number.count - 1] : 0;
    *size = number.count ? (number.count - 1) * WORD + floor_log2(top | 1) / 8 + 1 : 0;
    if (*size > capacity)
        return fail(EH_RANGE, "the int needs %zu bytes, and there is room for %zu", *size,
                    capacity);
    if (*size)
        memcpy(magnitude, number.limbs, *size);
    return leave(txn, EH_OK);
}

eh_status eh_as_float(eh_txn *handle, eh_ref object, double *value)
{
    struct txn *txn = enter(handle);
    eh_kind kind = txn ? expect(txn, object, INTEGERS | KIND(FLOAT), "a float") : EH_KIND_ERROR;
    if (!kind || !accept_place(value))
        return failed();
    if (kind == EH_KIND_FLOAT) {
        *value = double_at(txn, object + FLOAT_REAL);
        return leave(txn, EH_OK);
    }
    int64_t whole = 0;
    TRY(eh_as_int(handle, object, &whole));
    *value = (double)whole;
    return EH_OK;
}

eh_status eh_as_complex(eh_txn *handle, eh_ref object, double *real, double *imaginary)
{
    struct txn *txn = enter(handle);
    if (!txn || !expect(txn, object, KIND(COMPLEX), "a complex") ||
        !accept_place(real && imaginary))
        return failed();
    *real = double_at(txn, object + FLOAT_REAL);
    *imaginary = double_at(txn, object + COMPLEX_IMAGINARY);
    return leave(txn, EH_OK);
}
