#include "tools/cli/basics/message.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "tools/cli/basics/progress.h"
#include "tools/cli/basics/utf8.h"

int failure_status = EXIT_FAILURE;

void message_begin(void)
{
    progress_clear();
    fflush(stdout);
    fputs("everheap: ", stderr);
}

void message_finish(const char *format, va_list values)
{
    char *text;
    if (vasprintf(&text, format, values) < 0) {
        fputs("out of memory\n", stderr);
        return;
    }
    utf8_write_plain(stderr, text, strlen(text));
    fputc('\n', stderr);
    free(text);
}

#define WRITE_MESSAGE(format)                                                                      \
    va_list values;                                                                                \
    va_start(values, format);                                                                      \
    message_begin();                                                                               \
    message_finish(format, values);                                                                \
    va_end(values)

void note(const char *format, ...)
{
    WRITE_MESSAGE(format);
}

bool fail(const char *format, ...)
{
    WRITE_MESSAGE(format);
    return false;
}

void die(const char *format, ...)
{
    WRITE_MESSAGE(format);
    exit(failure_status);
}

void output_flush(void)
{
    if (fflush(stdout) != 0 || ferror(stdout))
        die("cannot write the output: %s", strerror(errno));
}

bool succeeded(eh_status status)
{
    return status == EH_OK || fail("%s", eh_last_message());
}

void die_of_library_error(void)
{
    die("%s", eh_last_message());
}
