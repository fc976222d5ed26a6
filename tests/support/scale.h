/* How much the tests do. */
#ifndef TESTS_SCALE_H
#define TESTS_SCALE_H

#include <stdlib.h>

/* Under ASan, repetition and bulk are a fifth of their size. The plain build runs them whole. */
#ifdef __SANITIZE_ADDRESS__
enum { THINNING = 5 };
#else
enum { THINNING = 1 };
#endif

/* A size or a seed from the environment, where tools/torture turns them up. */
static inline long setting(const char *variable, long otherwise)
{
    const char *text = getenv(variable);
    return text ? strtol(text, NULL, 10) : otherwise;
}

#endif
