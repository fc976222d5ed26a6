/* Messages, on stderr. Control characters in them are escaped, since they may hold users' text.
 *
 * Wrong input is reported with fail() and the failure is returned. A store that cannot be read, or
 * a lack of memory, ends the process instead: a transaction that is cut short changes nothing. */
#pragma once

#include <everheap.h>
#include <stdarg.h>

#define PRINTF_LIKE(format_at, first) __attribute__((format(printf, format_at, first)))

/* The exit status of a failure. For diff, 1 means something else. */
extern int failure_status;

/* Starts a line that the caller goes on writing to stderr. */
void message_begin(void);
/* Writes the rest of that line, and ends it. */
void message_finish(const char *format, va_list values) PRINTF_LIKE(1, 0);

void note(const char *format, ...) PRINTF_LIKE(1, 2);
/* Returns false. */
bool fail(const char *format, ...) PRINTF_LIKE(1, 2);
_Noreturn void die(const char *format, ...) PRINTF_LIKE(1, 2);

/* Ends the process if any write to stdout has failed. */
void output_flush(void);

/* Whether a call of the library succeeded. If not, its message is printed. */
bool succeeded(eh_status status);

_Noreturn void die_of_library_error(void);

static inline void need(eh_status status)
{
    if (status != EH_OK)
        die_of_library_error();
}

static inline eh_ref need_ref(eh_ref object)
{
    if (!object)
        die_of_library_error();
    return object;
}

/* For cursors: true if there is a result, false after the last. */
static inline bool more(eh_status status)
{
    if (status != EH_END)
        need(status);
    return status == EH_OK;
}
