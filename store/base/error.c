#include "store/base/error.h"

#include <stdarg.h>
#include <stdio.h>

enum { QUOTED_MAX = 80 };

static _Thread_local struct error last;

struct error *error_last(void)
{
    return &last;
}

void error_restore(const struct error *saved)
{
    last = *saved;
    errno = saved->code;
}

/* Formats aside, since an argument may be the previous message. */
static void record(eh_status status, const char *format, va_list arguments)
{
    char message[MESSAGE_SIZE];
    vsnprintf(message, sizeof message, format, arguments);
    memcpy(last.message, message, strlen(message) + 1);
    last.status = status;
}

void error_format(eh_status status, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    record(status, format, arguments);
    va_end(arguments);
}

static eh_status status_of_errno(int code)
{
    switch (code) {
    case ENOSPC:
    case EDQUOT:
    case EFBIG:
        return EH_FULL;
    case ENOMEM:
        return EH_NO_MEMORY;
    default:
        return EH_IO;
    }
}

/* GNU's strerror_r returns the text, which may be elsewhere, and POSIX's returns a number. */
struct errno_text errno_text(int code)
{
    char room[sizeof(struct errno_text)] = "";
    __auto_type result = strerror_r(code, room, sizeof room);
    /* Versions of the formatter disagree on _Generic. */
    /* clang-format off */
    const char *text = _Generic(result, char *: result, int: room);
    /* clang-format on */
    struct errno_text copy;
    snprintf(copy.text, sizeof copy.text, "%s", *text ? text : "Unknown error");
    return copy;
}

eh_status error_from_errno(int code, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    record(status_of_errno(code), format, arguments);
    va_end(arguments);

    /* The library's own descriptors are bad for one reason only: see descriptor.h. */
    static const char closed[] =
        "the program has closed or used the store's file descriptors; open the store again";
    size_t used = strlen(last.message);
    snprintf(last.message + used, sizeof last.message - used, ": %s",
             code == EBADF ? closed : errno_text(code).text);
    errno = last.code = code;
    return last.status;
}

void error_quote(eh_status status, const char *before, const char *text, size_t size)
{
    static const char digits[] = "0123456789abcdef";
    size_t shown = size < QUOTED_MAX ? size : QUOTED_MAX;
    while (shown > 0 && shown < size && ((unsigned char)text[shown] & 0xc0) == 0x80)
        shown--;

    char *out = stpcpy(last.message, before);
    *out++ = '"';
    for (size_t i = 0; i < shown; i++) {
        unsigned char byte = (unsigned char)text[i];
        if (byte < 0x20 || byte == 0x7f) {
            out = stpcpy(out, "\\x");
            *out++ = digits[byte >> 4];
            *out++ = digits[byte & 15];
        } else {
            *out++ = (char)byte;
        }
    }
    stpcpy(out, shown < size ? "...\"" : "\"");
    last.status = status;
}

eh_status eh_last_status(void)
{
    return last.status;
}

const char *eh_last_message(void)
{
    return last.message;
}
