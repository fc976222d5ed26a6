/* JSON's tokens, read through a window that slides over the input. A token is scanned only within
 * the window; if it runs off the end, the window moves and the token is scanned again. NULs follow
 * the window, so the inner loops need no bounds checks. Failures print a line, column and cause. */
#pragma once

#include "tools/cli/basics/array.h"
#include "tools/cli/basics/message.h"
#include "tools/cli/json/input.h"

enum { LONGEST_TOKEN = 256 << 20, SCANNER_END = -1 };

struct scanner {
    struct input *input;
    eh_txn *txn;
    const char *at;
    const char *end;
    bool exhausted;   /* the window ends where the input does */
    bool within_line; /* a line break is a token, not white space */
    const char *text; /* the last string, good until the next call */
    size_t text_size;
    uint64_t line;
    const char *line_start;
    uint64_t columns_before; /* characters of this line that have left the window */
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
