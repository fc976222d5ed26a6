/* A file or a piece of text, delivered as UTF-8. UTF-16 and UTF-32 are recognised by a byte-order
 * mark or by their zero bytes. Any other encoding has to be named. */
#pragma once

#include <iconv.h>
#include <stdbool.h>
#include <stdint.h>

enum { HEAD_SIZE = 8 << 10 };

/* The start of the input, kept to tell what it is if it is refused. A NUL follows it. */
struct head {
    size_t size;
    char bytes[HEAD_SIZE + 1];
};

struct input {
    const char *label; /* what messages call it */
    int file;          /* -1 for text in memory */
    uint64_t bytes_read;
    uint64_t bytes_in_all; /* 0 if unknown */
    const char *encoding;  /* NULL for UTF-8, which passes through unchecked */
    bool has_mark;         /* of byte order */
    iconv_t converter;
    const char *pending; /* read, but not yet delivered */
    size_t pending_size;
    char problem[160]; /* why the input ended early, if it did */
    struct head raw;   /* as read */
    struct head text;  /* as delivered */
    char block[1 << 16];
};

/* `path` may be "-", and `encoding` NULL. A byte-order mark overrules `encoding`. On failure these
 * print why, and there is nothing to close. */
bool input_open(struct input *input, const char *path, const char *encoding);
bool input_from_file(struct input *input, const char *label, int file, const char *encoding);
bool input_from_text(struct input *input, const char *label, const char *text, size_t size);
void input_close(struct input *input);

/* `room` is at least INPUT_LEAST_ROOM. Returns 0 at the end, and after a problem. */
size_t input_read(struct input *input, char *to, size_t room);
/* Reads on until the heads are full. What it reads is lost to input_read. */
void input_complete_heads(struct input *input);

enum { INPUT_LEAST_ROOM = 16 };
