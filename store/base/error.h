/*
 * The last error of each thread. Every failure is made by fail() or fail_system(), so a status
 * other than EH_OK or EH_END always has a message.
 */
#pragma once

#include <errno.h>
#include <everheap.h>

#define likely(condition) __builtin_expect(!!(condition), 1)
#define unlikely(condition) __builtin_expect(!!(condition), 0)

/* For the few lines of a fast path, which the compiler would rather call in a large program. */
#define INLINE static inline __attribute__((always_inline))

#define TRY(call)                                                                                  \
    do {                                                                                           \
        eh_status tried = (call);                                                                  \
        if (unlikely(tried != EH_OK))                                                              \
            return tried;                                                                          \
    } while (0)

enum { MESSAGE_SIZE = 640 };

struct error {
    eh_status status;
    int code; /* the errno value of the last failure that had one */
    char message[MESSAGE_SIZE];
};

struct error *error_last(void);
/* Makes a saved error the last one again, errno included. */
void error_restore(const struct error *saved);

/* Whether `status` is the last error, and came of that errno value. */
static inline bool failed_with(eh_status status, int code)
{
    return status == EH_IO && error_last()->code == code;
}

/* For the end of a public function. EH_IO comes with its errno, whatever clearing up did since. */
static inline eh_status error_deliver(eh_status status)
{
    if (unlikely(status == EH_IO))
        errno = error_last()->code;
    return status;
}

struct errno_text {
    char text[128];
};

/* As strerror, but safe among threads. */
struct errno_text errno_text(int code);

void error_format(eh_status status, const char *format, ...)
    __attribute__((format(printf, 2, 3), cold));
eh_status error_from_errno(int code, const char *format, ...)
    __attribute__((format(printf, 2, 3), cold));

/* Lets the compiler and the analyzer see that a failure is never EH_OK. */
static inline eh_status error_certain(eh_status status)
{
    if (status == EH_OK)
        __builtin_unreachable();
    return status;
}

#define fail(status, ...) (error_format(status, __VA_ARGS__), (eh_status)(status))
/* Appends the text of the errno value `code`, and chooses the status by it. */
#define fail_system(code, ...) error_certain(error_from_errno(code, __VA_ARGS__))
#define fail_memory() fail(EH_NO_MEMORY, "out of memory")

/* `before`, then users' text in quotes, shortened and with control characters escaped. It avoids
 * printf because a lookup that misses is no rare event. */
void error_quote(eh_status status, const char *before, const char *text, size_t size);
#define fail_quoting(status, ...) (error_quote(status, __VA_ARGS__), (eh_status)(status))
