/* UTF-8, and writing users' text so that it stays text. Whatever could steer a terminal, reorder a
 * line or break an XML parser is written as an escape: control characters, bidirectional controls,
 * surrogates, U+FFFE, U+FFFF, and bytes that are not UTF-8. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>

/* The length of the character that starts `text`, or 0 if it is malformed. Takes surrogates. */
size_t utf8_decode(const char *text, size_t size, uint32_t *code);
size_t utf8_encode(uint32_t code, char text[4]);
size_t utf8_count(const char *text, size_t size);
/* Well formed, and without surrogates. */
bool utf8_is_strict(const char *text, size_t size);
/* The longest start of `text` that has at most `most` bytes and splits no character. */
size_t utf8_cut(const char *text, size_t size, size_t most);

static inline bool is_surrogate(uint32_t code)
{
    return code >= 0xd800 && code <= 0xdfff;
}

/* For people. Returns the number of characters written. */
size_t utf8_write_plain(FILE *out, const char *text, size_t size);
/* As a JSON string. A byte that is not UTF-8 becomes \udcXX, as in Python's file names. */
void utf8_write_json(FILE *out, const char *text, size_t size);
/* As one word of a shell command. */
void utf8_write_word(FILE *out, const char *text, size_t size);
