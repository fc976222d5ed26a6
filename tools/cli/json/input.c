#include "tools/cli/json/input.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>
#include <sys/stat.h>
#include <unistd.h>

#include "tools/cli/basics/message.h"
#include "tools/cli/basics/progress.h"

struct signature {
    const char *bytes;
    size_t size;
    const char *name;
};

static const struct signature byte_order_marks[] = {
    {"\xef\xbb\xbf", 3, "UTF-8"}, {"\xff\xfe\0\0", 4, "UTF-32LE"}, {"\0\0\xfe\xff", 4, "UTF-32BE"},
    {"\xff\xfe", 2, "UTF-16LE"},  {"\xfe\xff", 2, "UTF-16BE"},     {0}};

static void keep(struct head *head, const char *bytes, size_t size)
{
    size_t room = HEAD_SIZE - head->size, kept = size < room ? size : room;
    memcpy(head->bytes + head->size, bytes, kept);
    head->size += kept;
}

static size_t read_file(struct input *input, char *to, size_t room)
{
    while (input->file >= 0 && !*input->problem) {
        bool going_on = progress_show(input->bytes_in_all ? "reading" : "bytes read",
                                      input->bytes_read, input->bytes_in_all);
        ssize_t size = going_on ? read(input->file, to, room) : -1;
        if (size >= 0) {
            input->bytes_read += (uint64_t)size;
            keep(&input->raw, to, (size_t)size);
            return (size_t)size;
        }
        if (!going_on || errno != EINTR)
            snprintf(input->problem, sizeof input->problem, "%s",
                     going_on ? strerror(errno) : "interrupted");
    }
    return 0;
}

static bool add_pending(struct input *input)
{
    if (input->file < 0)
        return false;
    memmove(input->block, input->pending, input->pending_size);
    input->pending = input->block;
    size_t size = read_file(input, input->block + input->pending_size,
                            sizeof input->block - input->pending_size);
    input->pending_size += size;
    return size > 0;
}

static const struct signature *match(const struct input *input, const struct signature *signature)
{
    for (; signature->bytes; signature++)
        if (input->pending_size >= signature->size &&
            memcmp(input->pending, signature->bytes, signature->size) == 0)
            return signature;
    return NULL;
}

/* JSON starts with an ASCII character, so the zero bytes around it tell width and order. */
static const char *encoding_by_zeros(const char *start, size_t size)
{
    bool wide = size >= 4 && !start[1] && !start[2];
    if (size < 2 || (start[0] && start[1]))
        return NULL;
    if (wide && !start[0] != !start[3])
        return start[0] ? "UTF-32LE" : "UTF-32BE";
    return start[0] ? "UTF-16LE" : start[1] ? "UTF-16BE" : NULL;
}

static bool open_converter(struct input *input, const char *name)
{
    input->converter = iconv_open("UTF-8", name);
    return (intptr_t)input->converter != -1;
}

static bool set_encoding(struct input *input, const char *name)
{
    /* People also type Python's spellings: latin-1, utf_16_le, utf-8-sig. */
    char bare[40] = "";
    size_t size = 0;
    for (const char *at = name; *at && size < sizeof bare - 1; at++)
        if (*at != '-' && *at != '_')
            bare[size++] = *at;
    if (strcasecmp(bare, "utf8") == 0 || strcasecmp(bare, "utf8sig") == 0)
        return true;
    /* After a slash, iconv takes options that drop what it cannot convert. */
    if (!size || strchr(name, '/') || !(open_converter(input, name) || open_converter(input, bare)))
        return fail("there is no encoding called \"%s\"; `iconv --list` shows them all", name);
    input->encoding = name;
    return true;
}

static bool recognise(struct input *input, const char *encoding)
{
    while (input->pending_size < 4 && add_pending(input))
        continue;
    if (*input->problem)
        return fail("%s: %s", input->label, input->problem);
    const struct signature *found = match(input, byte_order_marks);
    if (found) {
        input->has_mark = true;
        input->pending += found->size;
        input->pending_size -= found->size;
        encoding = found->name;
    }
    if (!encoding)
        encoding = encoding_by_zeros(input->pending, input->pending_size);
    return !encoding || set_encoding(input, encoding);
}

bool input_from_file(struct input *input, const char *label, int file, const char *encoding)
{
    struct stat status;
    *input = (struct input){.label = label, .file = file, .pending = input->block};
    if (fstat(file, &status) == 0 && S_ISREG(status.st_mode))
        input->bytes_in_all = (uint64_t)status.st_size;
    if (recognise(input, encoding))
        return true;
    input_close(input);
    return false;
}

bool input_open(struct input *input, const char *path, const char *encoding)
{
    if (strcmp(path, "-") == 0)
        return input_from_file(input, "standard input", STDIN_FILENO, encoding);
    int file = open(path, O_RDONLY | O_CLOEXEC);
    if (file < 0)
        return fail("cannot read %s: %s", path, strerror(errno));
    return input_from_file(input, path, file, encoding);
}

bool input_from_text(struct input *input, const char *label, const char *text, size_t size)
{
    *input = (struct input){.label = label, .file = -1, .pending = text, .pending_size = size};
    keep(&input->raw, text, size);
    return recognise(input, NULL);
}

void input_close(struct input *input)
{
    if (input->encoding)
        iconv_close(input->converter);
    if (input->file > STDIN_FILENO)
        close(input->file);
}

static size_t read_converted(struct input *input, char *to, size_t room)
{
    for (size_t left = room; !*input->problem;) {
        int error = 0;
        if (input->pending_size && iconv(input->converter, (char **)&input->pending,
                                         &input->pending_size, &to, &left) == (size_t)-1)
            error = errno;
        if (left < room)
            return room - left;
        if (error != EILSEQ && add_pending(input))
            continue;
        if (error && !*input->problem)
            snprintf(input->problem, sizeof input->problem,
                     error == EILSEQ ? "the bytes here are not valid %s"
                                     : "the text ends in the middle of a %s character",
                     input->encoding);
        /* Some converters hold a letter back in case an accent follows. */
        iconv(input->converter, NULL, NULL, &to, &left);
        return room - left;
    }
    return 0;
}

static size_t read_plain(struct input *input, char *to, size_t room)
{
    if (!input->pending_size)
        return read_file(input, to, room);
    size_t size = input->pending_size < room ? input->pending_size : room;
    memcpy(to, input->pending, size);
    input->pending += size;
    input->pending_size -= size;
    return size;
}

size_t input_read(struct input *input, char *to, size_t room)
{
    size_t size = input->encoding ? read_converted(input, to, room) : read_plain(input, to, room);
    keep(&input->text, to, size);
    return size;
}

void input_complete_heads(struct input *input)
{
    char lost[HEAD_SIZE];
    /* Someone who types is not kept waiting for the message. */
    if (input->file >= 0 && isatty(input->file))
        return;
    while (input->text.size < HEAD_SIZE && input_read(input, lost, sizeof lost))
        continue;
}
