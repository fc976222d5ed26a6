/* JSON's tokens, read through a window that slides over the input. A token is scanned only within
 * the window; if it runs off the end, the window moves and the token is scanned again. NULs follow
 * the window, so the inner loops need no bounds checks. Failures print a line, column and cause. */
#pragma once

#include "tools/cli/basics/array.h"
#include "tools/cli/basics/message.h"
#include "tools/cli/json/foreign.h"

enum { LONGEST_TOKEN = 256 << 20, SCANNER_END = -1 };

/* What a line break means. A value among others goes on to the next line only if it is laid out
 * that way, so that a cut line of JSON Lines is never joined to the one after it. */
enum line_break {
    BREAK_IS_SPACE,
    BREAK_IS_TOKEN,
    BREAK_IF_LAID_OUT, /* a token, unless the value is laid out; then all its breaks are space */
    BREAK_NOTES_LAYOUT /* space, but the first sets `is_ragged` unless the value is laid out */
};

struct scanner {
    struct input *input;
    eh_txn *txn;
    const char *at;
    const char *end;
    bool exhausted; /* the window ends where the input does */
    enum line_break line_break;
    const char *text; /* the last string, good until the next call */
    size_t text_size;
    uint64_t line;
    const char *line_start;
    uint64_t columns_before; /* characters of this line that have left the window */
    char opener;             /* the outermost value's bracket, if nothing follows it on its line */
    uint64_t margin;         /* the indentation of the line where that value starts */
    bool is_ragged;
    uint64_t value_line; /* where it starts, if a failure should say so; else 0 */
    /* With these, a failure names what kind of file was given in place of `wanted`. */
    const struct destination *destination;
    const char *wanted;
    struct array window;
    struct array unescaped;
};

void scanner_begin(struct scanner *scanner, struct input *input, eh_txn *txn);
void scanner_free(struct scanner *scanner);

int scanner_skip_space(struct scanner *scanner);

/* The first byte of the next token, or SCANNER_END. */
static inline int scanner_peek(struct scanner *scanner)
{
    scanner->at += *scanner->at == ' ';
    unsigned char byte = (unsigned char)*scanner->at;
    return byte > ' ' ? byte : scanner_skip_space(scanner);
}

/* Steps over `mark` if it comes next. */
static inline bool scanner_take(struct scanner *scanner, char mark)
{
    bool found = scanner_peek(scanner) == mark;
    scanner->at += found;
    return found;
}

/* The bytes before `at` on its line. Those that have left the window count by characters. */
static inline uint64_t scanner_column(const struct scanner *scanner)
{
    return scanner->columns_before + (uint64_t)(scanner->at - scanner->line_start);
}

/* The byte at `at`, even if it is white space; NUL at the end. */
char scanner_next_byte(struct scanner *scanner);
/* Sets `opener` and `line_break` for the outermost value, which is at `at`. */
void scanner_begin_value(struct scanner *scanner, enum line_break line_break);
/* Goes from the end of a value to the next one, or to the end. */
void scanner_next_value(struct scanner *scanner);
/* Its shortcut for JSON Lines: takes one LF, if an ASCII token comes right after it. */
static inline bool scanner_take_break(struct scanner *scanner)
{
    if (scanner->at[0] != '\n' || (signed char)scanner->at[1] <= ' ')
        return false;
    scanner->line++;
    scanner->line_start = ++scanner->at;
    scanner->columns_before = scanner->margin = 0;
    return true;
}

/* Goes from the end of one line of JSON Lines to the next value, or to the end. */
bool scanner_next_line(struct scanner *scanner);

/* Reads a string into `text`. `what` names it in the message if something else is there. */
bool scanner_string(struct scanner *scanner, const char *what);
/* Makes an object of a string, number, true, false, null, NaN or Infinity. 0 on failure. */
eh_ref scanner_scalar(struct scanner *scanner);
/* Passes on the result of a call of the library, and prints why if it is 0. */
eh_ref scanner_made(struct scanner *scanner, eh_ref object);
/* Whether nothing is left, and all the input could be read. */
bool scanner_finish(struct scanner *scanner);

/* These return false. */
bool scanner_fail(struct scanner *scanner, const char *format, ...) PRINTF_LIKE(2, 3);
bool scanner_expected(struct scanner *scanner, const char *what);
