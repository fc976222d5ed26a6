/* Finding what a mistyped word was meant to be. */
#ifndef CLI_COMMAND_LINE_SUGGEST_H
#define CLI_COMMAND_LINE_SUGGEST_H

#include <stddef.h>

enum { LONGEST_SUGGESTION = 63 };

struct suggestion {
    const char *typed;
    size_t distance;
    char best[LONGEST_SUGGESTION + 1]; /* empty until a candidate comes close enough */
};

void suggest_consider(struct suggestion *suggestion, const char *candidate, size_t size);

#endif
