/* The command line, parsed. Options may stand anywhere before "--", and negative numbers are
 * ordinary words. Wrong usage ends the process with status 2. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "tools/cli/basics/message.h"

enum option_id {
    OPTION_APPEND,
    OPTION_BELOW,
    OPTION_DEPTH,
    OPTION_DISCARD_WAITING,
    OPTION_DRY_RUN,
    OPTION_ENCODING,
    OPTION_FORMAT,
    OPTION_GENERATION,
    OPTION_JSON,
    OPTION_LIMIT,
    OPTION_LINES,
    OPTION_LITERAL,
    OPTION_LOSSY,
    OPTION_OFFSET,
    OPTION_OUTPUT,
    OPTION_RAW,
    OPTION_REPLACE,
    OPTION_THRESHOLDS,
    OPTION_TIMEOUT,
    OPTION_WORDS,
    OPTION_COUNT
};

struct option_use {
    enum option_id id;
    const char *value; /* what the help calls it; NULL for a flag */
    const char *help;
};

struct arguments {
    const struct command *command;
    const char *store;
    char **words; /* those after the store */
    int count;
    const char *options[OPTION_COUNT]; /* NULL if not given */
};

enum { MOST_OPTIONS = 6 };

struct command {
    const char *name;
    const char *usage;
    int least_words; /* after the store */
    int most_words;
    bool (*run)(const struct arguments *arguments);
    const char *summary;
    const char *details;
    const char *example;
    struct option_use options[MOST_OPTIONS + 1];
};

/* `words` follow the command's name. Returns false if they ask for help. */
bool arguments_parse(struct arguments *arguments, const struct command *command, int count,
                     char **words);
void command_help(const struct command *command);

/* `command` may be NULL. */
_Noreturn void usage_error(const struct command *command, const char *format, ...)
    PRINTF_LIKE(2, 3);

/* Decimal or 0x hexadecimal. Returns what follows the number, or NULL if there is none. */
const char *parse_count(const char *text, uint64_t *value);
/* "all" is UINT64_MAX. */
uint64_t option_count(const struct arguments *arguments, enum option_id id, uint64_t otherwise);
/* EH_FOREVER if it is not given. */
double option_seconds(const struct arguments *arguments, enum option_id id);
/* The index of the option's value among `choices`, which end with NULL. */
int option_choice(const struct arguments *arguments, enum option_id id, const char *const *choices,
                  int otherwise);

enum { LONGEST_SUGGESTION = 63 };

/* What a mistyped command, option or name was meant to be. */
struct suggestion {
    const char *typed;
    size_t distance;
    char best[LONGEST_SUGGESTION + 1]; /* empty until a candidate comes close enough */
};

void suggest_consider(struct suggestion *suggestion, const char *candidate, size_t size);
