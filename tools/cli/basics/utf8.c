#include "tools/cli/basics/utf8.h"

#include <ctype.h>
#include <string.h>

static bool continues(char byte)
{
    return (byte & 0xc0) == 0x80;
}

size_t utf8_decode(const char *text, size_t size, uint32_t *code)
{
    static const uint32_t least[] = {0, 0, 0x80, 0x800, 0x10000};
    unsigned char first = (unsigned char)*text;
    *code = first;
    if (first < 0x80)
        return 1;
    size_t length = first >= 0xf0 ? 4 : first >= 0xe0 ? 3 : 2;
    if (first < 0xc0 || first > 0xf4 || size < length)
        return 0;
    uint32_t value = first & (0x7fU >> length);
    for (size_t i = 1; i < length; i++) {
        if (!continues(text[i]))
            return 0;
        value = value << 6 | (text[i] & 0x3f);
    }
    if (value < least[length] || value > 0x10ffff)
        return 0;
    *code = value;
    return length;
}

size_t utf8_encode(uint32_t code, char text[4])
{
    static const unsigned char lead[] = {0, 0, 0xc0, 0xe0, 0xf0};
    size_t length = code < 0x80 ? 1 : code < 0x800 ? 2 : code < 0x10000 ? 3 : 4;
    for (size_t i = length - 1; i > 0; i--, code >>= 6)
        text[i] = (char)(0x80 | (code & 0x3f));
    text[0] = (char)(lead[length] | code);
    return length;
}

size_t utf8_count(const char *text, size_t size)
{
    size_t count = 0;
    for (size_t i = 0; i < size; i++)
        count += !continues(text[i]);
    return count;
}

bool utf8_is_strict(const char *text, size_t size)
{
    for (size_t at = 0, length; at < size; at += length) {
        uint32_t code;
        length = utf8_decode(text + at, size - at, &code);
        if (!length || is_surrogate(code))
            return false;
    }
    return true;
}

size_t utf8_cut(const char *text, size_t size, size_t most)
{
    if (size <= most)
        return size;
    while (most > 0 && continues(text[most]))
        most--;
    return most;
}

static bool is_unsafe(uint32_t code)
{
    if (code < 0xa0)
        return code < 0x20 || code >= 0x7f;
    return (code >= 0x2028 && code <= 0x202e) || (code >= 0x2066 && code <= 0x2069) ||
           is_surrogate(code) || code == 0xfffe || code == 0xffff;
}

static int write_escape(FILE *out, uint32_t code)
{
    switch (code) {
    case '\n':
        return fprintf(out, "\\n");
    case '\r':
        return fprintf(out, "\\r");
    case '\t':
        return fprintf(out, "\\t");
    case '"':
    case '\\':
        return fprintf(out, "\\%c", (char)code);
    default:
        return fprintf(out, "\\u%04x", code);
    }
}

static size_t write_escaped(FILE *out, const char *text, size_t size, bool json)
{
    size_t written = 0, run = 0;
    for (size_t at = 0; at < size;) {
        uint32_t code;
        size_t length = utf8_decode(text + at, size - at, &code);
        if (length && !is_unsafe(code) && !(json && (code == '"' || code == '\\'))) {
            at += length;
            written++;
            continue;
        }
        fwrite_unlocked(text + run, 1, at - run, out);
        written += (size_t)(length ? write_escape(out, code)
                                   : fprintf(out, json ? "\\udc%02x" : "\\x%02x", code));
        run = at += length ? length : 1;
    }
    fwrite_unlocked(text + run, 1, size - run, out);
    return written;
}

size_t utf8_write_plain(FILE *out, const char *text, size_t size)
{
    return write_escaped(out, text, size, false);
}

void utf8_write_json(FILE *out, const char *text, size_t size)
{
    putc_unlocked('"', out);
    write_escaped(out, text, size, true);
    putc_unlocked('"', out);
}

void utf8_write_word(FILE *out, const char *text, size_t size)
{
    bool bare = size > 0;
    for (size_t i = 0; i < size; i++)
        bare &= isalnum((unsigned char)text[i]) || (text[i] && strchr("_-+.,:/@%", text[i]));
    if (bare) {
        fwrite(text, 1, size, out);
        return;
    }
    putc('\'', out);
    for (const char *quote; (quote = memchr(text, '\'', size)); text = quote + 1) {
        utf8_write_plain(out, text, (size_t)(quote - text));
        fputs("'\\''", out);
        size -= (size_t)(quote + 1 - text);
    }
    utf8_write_plain(out, text, size);
    putc('\'', out);
}
