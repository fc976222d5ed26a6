#include "tools/cli/json/scanner.h"

#include <ctype.h>
#include <inttypes.h>
#include <math.h>
#include <stdlib.h>

#include "tools/cli/basics/number.h"
#include "tools/cli/basics/utf8.h"

/* The fuzzers make it tiny, so that tokens straddle the window's end all the time. */
#ifndef SCANNER_BLOCK
#define SCANNER_BLOCK (128 << 10)
#endif
_Static_assert(SCANNER_BLOCK >= INPUT_LEAST_ROOM, "a block must hold any character");

/* Enough to see a surrogate pair, or -Infinity, whole. */
enum { LOOKAHEAD = 16 };

/* Drops what is before `at`, and reads at least as much again as is left, so that scanning a long
 * token over and over takes linear time in all. */
static void slide(struct scanner *scanner)
{
    size_t kept = (size_t)(scanner->end - scanner->at);
    scanner->columns_before +=
        utf8_count(scanner->line_start, (size_t)(scanner->at - scanner->line_start));
    memmove(scanner->window.data, scanner->at, kept);
    size_t wanted = kept < LONGEST_TOKEN / 2 ? 2 * kept : LONGEST_TOKEN + 2 * LOOKAHEAD;
    size_t size = kept, capacity = wanted + SCANNER_BLOCK;
    scanner->window.size = kept;
    array_extend(&scanner->window, capacity + LOOKAHEAD - kept);
    char *window = scanner->window.data;
    while (size <= wanted && !scanner->exhausted) {
        size_t got = input_read(scanner->input, window + size, capacity - size);
        scanner->exhausted = !got;
        size += got;
    }
    memset(window + size, 0, LOOKAHEAD);
    scanner->at = scanner->line_start = window;
    scanner->end = window + size;
}

/* Whether what follows `place` may be cut off by the end of the window. */
static bool near_end(const struct scanner *scanner, const char *place)
{
    return scanner->end - place < LOOKAHEAD && !scanner->exhausted;
}

static void look_ahead(struct scanner *scanner)
{
    while (near_end(scanner, scanner->at))
        slide(scanner);
}

void scanner_begin(struct scanner *scanner, struct input *input, eh_txn *txn)
{
    *scanner = (struct scanner){.input = input, .txn = txn, .line = 1};
    scanner->at = scanner->end = scanner->line_start =
        memset(array_extend(&scanner->window, LOOKAHEAD), 0, LOOKAHEAD);
}

void scanner_free(struct scanner *scanner)
{
    array_free(&scanner->window);
    array_free(&scanner->unescaped);
}

bool scanner_fail(struct scanner *scanner, const char *format, ...)
{
    struct input *input = scanner->input;
    /* Guessing reads on, and may meet a problem that lies beyond this place. */
    bool ended_early = scanner->at == scanner->end && *input->problem;
    if (scanner->destination && foreign_explain(input, scanner->wanted, scanner->destination))
        return false;
    size_t in_window = utf8_count(scanner->line_start, (size_t)(scanner->at - scanner->line_start));
    message_begin();
    utf8_write_plain(stderr, input->label, strlen(input->label));
    fprintf(stderr, ": line %" PRIu64 ", column %" PRIu64 ": ", scanner->line,
            scanner->columns_before + in_window + 1);
    if (scanner->value_line && scanner->value_line < scanner->line)
        fprintf(stderr, "in or after the value that starts on line %" PRIu64 ", ",
                scanner->value_line);
    if (ended_early) {
        utf8_write_plain(stderr, input->problem, strlen(input->problem));
        fputc('\n', stderr);
        return false;
    }
    va_list values;
    va_start(values, format);
    message_finish(format, values);
    va_end(values);
    return false;
}

static bool fail_encoding(struct scanner *scanner)
{
    return scanner_fail(scanner,
                        "byte 0x%02x is not valid UTF-8; if the text is in another encoding, name "
                        "it, as in --encoding windows-1252",
                        (unsigned char)*scanner->at);
}

#define PYTHON_HINT "; if this is Python's repr, write it with json.dumps instead"

bool scanner_expected(struct scanner *scanner, const char *what)
{
    look_ahead(scanner);
    const char *at = scanner->at;
    if (at == scanner->end)
        return scanner_fail(scanner, "expected %s, but the text ends here", what);
    if (*at == '\n' || *at == '\r')
        return scanner_fail(scanner, "expected %s, but the line ends here", what);
    uint32_t code;
    int length = (int)utf8_decode(at, (size_t)(scanner->end - at), &code);
    if (!length)
        return fail_encoding(scanner);
    if (code <= ' ' || code >= 0x7f)
        return scanner_fail(scanner, "expected %s, but found U+%04X", what, code);
    if (*at == '\'')
        return scanner_fail(scanner, "expected %s, but found a single quote" PYTHON_HINT, what);
    if (*at == '#' || (*at == '/' && (at[1] == '/' || at[1] == '*')))
        return scanner_fail(scanner, "expected %s, but found a comment, which JSON lacks", what);
    while (isalnum(*at) && length < LOOKAHEAD && isalnum((unsigned char)at[length]))
        length++;
    bool is_python = length == 4 ? !memcmp(at, "True", 4) || !memcmp(at, "None", 4)
                                 : length == 5 && !memcmp(at, "False", 5);
    return scanner_fail(scanner, "expected %s, but found '%.*s'%s", what, length, at,
                        is_python ? PYTHON_HINT : "");
}

eh_ref scanner_made(struct scanner *scanner, eh_ref object)
{
    if (!object)
        scanner_fail(scanner, "%s", eh_last_message());
    return object;
}

static bool is_break(char byte)
{
    return byte == '\n' || byte == '\r';
}

/* Whether the value goes on past the line break at `at` as printers of JSON make it: further
 * indented, or below a bracket that stands alone. */
static bool is_laid_out(struct scanner *scanner)
{
    enum { FURTHEST = 4096 };
    size_t blank;
    while ((blank = strspn(scanner->at, " \t\r\n")) < FURTHEST &&
           near_end(scanner, scanner->at + blank))
        slide(scanner);
    const char *next = scanner->at + blank, *start = next;
    if (blank >= FURTHEST || next == scanner->end)
        return false;
    while (!is_break(start[-1]))
        start--;
    /* The same bracket again, with more behind it, starts the next line of JSON Lines. */
    return (uint64_t)(next - start) > scanner->margin ||
           (scanner->opener && (*next != scanner->opener || is_break(next[1])));
}

/* Whether the line break at `at` is white space. The window may move. */
static bool passes_break(struct scanner *scanner)
{
    if (scanner->line_break == BREAK_IS_TOKEN)
        return false;
    bool among_others = scanner->line_break == BREAK_IF_LAID_OUT;
    scanner->is_ragged = !is_laid_out(scanner);
    if (scanner->is_ragged && among_others)
        return false;
    if (scanner->is_ragged || among_others)
        scanner->value_line = scanner->line;
    scanner->line_break = BREAK_IS_SPACE;
    return true;
}

int scanner_skip_space(struct scanner *scanner)
{
    for (;;) {
        while (*scanner->at == ' ' || *scanner->at == '\t')
            scanner->at++;
        const char *at = scanner->at;
        if (scanner->end - at < 2 && !scanner->exhausted) {
            slide(scanner);
            continue;
        }
        if (at == scanner->end)
            return SCANNER_END;
        if (!is_break(*at))
            return (unsigned char)*at;
        if (scanner->line_break != BREAK_IS_SPACE) {
            if (!passes_break(scanner))
                return (unsigned char)*scanner->at;
            continue;
        }
        scanner->at += at[0] == '\r' && at[1] == '\n' ? 2 : 1;
        scanner->line++;
        scanner->line_start = scanner->at;
        scanner->columns_before = 0;
    }
}

char scanner_next_byte(struct scanner *scanner)
{
    look_ahead(scanner);
    return *scanner->at;
}

void scanner_begin_value(struct scanner *scanner, enum line_break line_break)
{
    scanner->line_break = line_break;
    scanner->value_line = 0;
    scanner->opener = 0;
    if (*scanner->at != '[' && *scanner->at != '{')
        return;
    look_ahead(scanner);
    const char *after = scanner->at + 1;
    while (after < scanner->at + LOOKAHEAD - 1 && *after == ' ')
        after++;
    if (is_break(*after))
        scanner->opener = *scanner->at;
}

void scanner_next_value(struct scanner *scanner)
{
    scanner->line_break = BREAK_IS_SPACE;
    /* Files joined with cat each bring their byte-order mark. */
    while (scanner_peek(scanner) == 0xef) {
        look_ahead(scanner);
        if (memcmp(scanner->at, "\xef\xbb\xbf", 3) != 0)
            break;
        scanner->line_start = scanner->at += 3;
    }
}

bool scanner_next_line(struct scanner *scanner)
{
    scanner->line_break = BREAK_IS_TOKEN;
    int next = scanner_peek(scanner);
    if (next != '\n' && next != '\r' && next != SCANNER_END)
        return scanner_expected(scanner, "the end of the line");
    scanner_next_value(scanner);
    scanner_begin_value(scanner, BREAK_IF_LAID_OUT);
    return true;
}

bool scanner_finish(struct scanner *scanner)
{
    scanner->line_break = BREAK_IS_SPACE;
    return (scanner_peek(scanner) == SCANNER_END && !*scanner->input->problem) ||
           scanner_expected(scanner, "nothing more");
}

/* ---- Strings --------------------------------------------------------------------------------- */

/* The first quote, backslash, control character or byte above 127, eight bytes at a time. A borrow
 * can flag a byte wrongly only above one that is flagged rightly. */
static inline const char *skip_plain(const char *at)
{
    const uint64_t ones = 0x0101010101010101U;
    for (;; at += sizeof ones) {
        uint64_t word;
        memcpy(&word, at, sizeof word);
        uint64_t flags = word | (word - ones * ' ') | ((word ^ ones * '"') - ones) |
                         ((word ^ ones * '\\') - ones);
        if ((flags &= ones * 0x80))
            return at + __builtin_ctzll(flags) / 8;
    }
}

static bool read_unit(const char *at, uint32_t *unit)
{
    if (at[0] != '\\' || at[1] != 'u')
        return false;
    *unit = 0;
    for (int i = 2; i < 6; i++) {
        int digit = hex_digit(at[i]);
        if (digit < 0)
            return false;
        *unit = *unit << 4 | (uint32_t)digit;
    }
    return true;
}

/* Returns the escape's length, or 0 if it is malformed. A lone surrogate is kept, as in Python. */
static size_t read_escape(const char *at, uint32_t *code)
{
    static const char letters[] = "\"\\/bfnrt", meanings[] = "\"\\/\b\f\n\r\t";
    uint32_t low;
    if (read_unit(at, code)) {
        if (*code >> 10 != 0xd800 >> 10 || !read_unit(at + 6, &low) || low >> 10 != 0xdc00 >> 10)
            return 6;
        *code = 0x10000 + ((*code & 0x3ff) << 10 | (low & 0x3ff));
        return 12;
    }
    const char *letter = at[1] ? strchr(letters, at[1]) : NULL;
    if (letter)
        *code = (unsigned char)meanings[letter - letters];
    return letter ? 2 : 0;
}

static bool fail_in_string(struct scanner *scanner, const char *at)
{
    scanner->at = at;
    if (at + (*at == '\\') == scanner->end) {
        scanner->at = scanner->end;
        return scanner_fail(scanner, "the text ends inside a string");
    }
    if (*at == '\\')
        return scanner_fail(scanner, at[1] == 'u' ? "\\u must be followed by four hex digits"
                                                  : "unknown escape; write a backslash as \\\\");
    if (*at == '\n' || *at == '\r')
        return scanner_fail(scanner, "the line ends inside a string");
    if ((unsigned char)*at < ' ')
        return scanner_fail(scanner, "a control character in a string must be written as \\u%04x",
                            *at);
    return fail_encoding(scanner);
}

/* Scans the string at `at` up to its closing quote, a fault or the window's end, and returns that
 * place. Text with escapes is gathered in `unescaped`; other text is left where it is. */
static const char *scan_string(struct scanner *scanner)
{
    const char *run = scanner->at + 1, *at = run;
    struct array *unescaped = &scanner->unescaped;
    unescaped->size = 0;
    for (size_t length;; at += length) {
        uint32_t code;
        at = skip_plain(at);
        if (*at == '"' || near_end(scanner, at))
            break;
        if (*at != '\\') {
            length = utf8_decode(at, LOOKAHEAD, &code);
            if (length < 2 || is_surrogate(code))
                break;
            continue;
        }
        if (!(length = read_escape(at, &code)))
            break;
        array_append(unescaped, run, (size_t)(at - run));
        size_t encoded = utf8_encode(code, array_extend(unescaped, 4));
        unescaped->size -= 4 - encoded;
        run = at + length;
    }
    if (unescaped->size)
        array_append(unescaped, run, (size_t)(at - run));
    scanner->text = unescaped->size ? unescaped->data : run;
    scanner->text_size = unescaped->size ? unescaped->size : (size_t)(at - run);
    return at;
}

bool scanner_string(struct scanner *scanner, const char *what)
{
    if (scanner_peek(scanner) != '"')
        return scanner_expected(scanner, what);
    for (;; slide(scanner)) {
        const char *stop = scan_string(scanner);
        if (stop - scanner->at - 1 > LONGEST_TOKEN)
            return scanner_fail(scanner, "this string is longer than the limit of %d MiB",
                                LONGEST_TOKEN >> 20);
        if (*stop == '"') {
            scanner->at = stop + 1;
            return true;
        }
        if (!near_end(scanner, stop))
            return fail_in_string(scanner, stop);
    }
}

/* ---- Numbers and words ----------------------------------------------------------------------- */

struct numeral {
    const char *end;
    const char *lacks; /* what should be at `end`, if the number is malformed */
    uint64_t mantissa; /* meaningless past 19 digits */
    size_t digits;
    int64_t exponent;
    bool is_float;
};

static inline bool is_digit(char byte)
{
    return byte >= '0' && byte <= '9';
}

static inline size_t scan_digits(struct numeral *numeral, uint64_t *value, const char *lacks)
{
    const char *at = numeral->end;
    uint64_t sum = *value;
    for (; is_digit(*at); at++)
        sum = sum * 10 + (uint64_t)(*at - '0');
    size_t count = (size_t)(at - numeral->end);
    if (!count)
        numeral->lacks = lacks;
    numeral->end = at;
    *value = sum;
    return count;
}

static struct numeral scan_numeral(const char *at)
{
    struct numeral numeral = {.end = at + (*at == '-')};
    numeral.digits = scan_digits(&numeral, &numeral.mantissa, "a digit");
    if (!numeral.lacks && *numeral.end == '.') {
        numeral.is_float = true;
        numeral.end++;
        size_t count = scan_digits(&numeral, &numeral.mantissa, "a digit after the point");
        numeral.digits += count;
        numeral.exponent = -(int64_t)count;
    }
    if (!numeral.lacks && (*numeral.end | 0x20) == 'e') {
        numeral.is_float = true;
        char sign = *++numeral.end;
        numeral.end += sign == '-' || sign == '+';
        uint64_t power = 0;
        if (scan_digits(&numeral, &power, "a digit in the exponent") > 9)
            power = INT32_MAX;
        numeral.exponent += sign == '-' ? -(int64_t)power : (int64_t)power;
    }
    return numeral;
}

/* When the mantissa and the power of ten are both exact doubles, one operation rounds correctly. */
static double float_of(const struct numeral *numeral, const char *text)
{
    static const double powers[] = {1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,
                                    1e8,  1e9,  1e10, 1e11, 1e12, 1e13, 1e14, 1e15,
                                    1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22};
    if (numeral->digits > 19 || numeral->mantissa >> 53 || numeral->exponent < -22 ||
        numeral->exponent > 22)
        return strtod(text, NULL);
    double value = *text == '-' ? -(double)numeral->mantissa : (double)numeral->mantissa;
    return numeral->exponent < 0 ? value / powers[-numeral->exponent]
                                 : value * powers[numeral->exponent];
}

static eh_ref read_number(struct scanner *scanner)
{
    struct numeral numeral;
    for (;; slide(scanner)) {
        numeral = scan_numeral(scanner->at);
        if (numeral.end - scanner->at > MOST_DIGITS + (*scanner->at == '-'))
            return scanner_fail(scanner, "this number is longer than the limit of %s digits",
                                grouped(MOST_DIGITS).text);
        if (numeral.end < scanner->end || scanner->exhausted)
            break;
    }
    const char *text = scanner->at;
    bool negative = *text == '-';
    if (text[negative] == '0' && is_digit(text[negative + 1]))
        return scanner_fail(scanner, "a number cannot have a leading zero");
    scanner->at = numeral.end;
    if (numeral.lacks)
        return scanner_expected(scanner, numeral.lacks);
    eh_ref number;
    if (numeral.is_float)
        number = eh_float(scanner->txn, float_of(&numeral, text));
    else if (numeral.digits <= 18)
        number = eh_int(scanner->txn, (negative ? -1 : 1) * (int64_t)numeral.mantissa);
    else
        number = number_from_digits(scanner->txn, negative, text + negative, numeral.digits);
    return scanner_made(scanner, number);
}

static inline bool take_word(struct scanner *scanner, const char *word)
{
    size_t size = strlen(word);
    bool found = memcmp(scanner->at, word, size) == 0;
    scanner->at += found ? size : 0;
    return found;
}

eh_ref scanner_scalar(struct scanner *scanner)
{
    int first = scanner_peek(scanner);
    if (first == '"')
        return scanner_string(scanner, "a value")
                   ? scanner_made(scanner,
                                  eh_str_n(scanner->txn, scanner->text, scanner->text_size))
                   : 0;
    look_ahead(scanner);
    if (is_digit((char)first) || (first == '-' && scanner->at[1] != 'I'))
        return read_number(scanner);
    if (take_word(scanner, "true"))
        return EH_TRUE;
    if (take_word(scanner, "false"))
        return EH_FALSE;
    if (take_word(scanner, "null"))
        return EH_NONE;
    if (take_word(scanner, "NaN"))
        return scanner_made(scanner, eh_float(scanner->txn, NAN));
    if (take_word(scanner, "Infinity") || take_word(scanner, "-Infinity"))
        return scanner_made(scanner, eh_float(scanner->txn, first == '-' ? -INFINITY : INFINITY));
    return scanner_expected(scanner, "a value");
}
