#include "tools/cli/command_line/arguments.h"

#include <ctype.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

enum { EXIT_USAGE = 2 };

static const char *const option_names[OPTION_COUNT] = {
    [OPTION_APPEND] = "--append",   [OPTION_BELOW] = "--below",
    [OPTION_DEPTH] = "--depth",     [OPTION_DISCARD_WAITING] = "--discard-waiting",
    [OPTION_DRY_RUN] = "--dry-run", [OPTION_ENCODING] = "--encoding",
    [OPTION_FORMAT] = "--format",   [OPTION_GENERATION] = "--generation",
    [OPTION_JSON] = "--json",       [OPTION_LIMIT] = "--limit",
    [OPTION_LINES] = "--lines",     [OPTION_LITERAL] = "--literal",
    [OPTION_LOSSY] = "--lossy",     [OPTION_OFFSET] = "--offset",
    [OPTION_OUTPUT] = "--output",   [OPTION_RAW] = "--raw",
    [OPTION_REPLACE] = "--replace", [OPTION_THRESHOLDS] = "--thresholds",
    [OPTION_TIMEOUT] = "--timeout", [OPTION_WORDS] = "--words"};

/* ---- Mistyped words -------------------------------------------------------------------------- */

static bool alike(char left, char right)
{
    return tolower((unsigned char)left) == tolower((unsigned char)right);
}

static size_t lesser(size_t left, size_t right)
{
    return left < right ? left : right;
}

/* The fewest insertions, deletions, changes and swaps of neighbours. */
static size_t edit_distance(const char *left, size_t rows, const char *right, size_t columns)
{
    size_t cost[LONGEST_SUGGESTION + 1][LONGEST_SUGGESTION + 1];
    for (size_t i = 0; i <= rows; i++) {
        for (size_t j = 0; j <= columns; j++) {
            size_t best = i + j;
            if (i && j)
                best = lesser(lesser(cost[i - 1][j], cost[i][j - 1]) + 1,
                              cost[i - 1][j - 1] + !alike(left[i - 1], right[j - 1]));
            if (i > 1 && j > 1 && left[i - 1] == right[j - 2] && left[i - 2] == right[j - 1])
                best = lesser(best, cost[i - 2][j - 2] + 1);
            cost[i][j] = best;
        }
    }
    return cost[rows][columns];
}

void suggest_consider(struct suggestion *suggestion, const char *candidate, size_t size)
{
    size_t typed = strlen(suggestion->typed);
    if (!size || size > LONGEST_SUGGESTION || typed > LONGEST_SUGGESTION)
        return;
    size_t distance = edit_distance(suggestion->typed, typed, candidate, size);
    bool is_start = typed >= 3 && typed < size && memcmp(suggestion->typed, candidate, typed) == 0;
    if ((distance > 1 + typed / 4 || distance >= typed) && !is_start)
        return;
    if (*suggestion->best && distance >= suggestion->distance)
        return;
    suggestion->distance = distance;
    memcpy(suggestion->best, candidate, size);
    suggestion->best[size] = '\0';
}

/* ---- Parsing --------------------------------------------------------------------------------- */

void usage_error(const struct command *command, const char *format, ...)
{
    va_list values;
    va_start(values, format);
    message_begin();
    message_finish(format, values);
    va_end(values);
    if (command)
        fprintf(stderr, "Usage: everheap %s %s\nSee `everheap %s --help`.\n", command->name,
                command->usage, command->name);
    else
        fputs("See `everheap --help` for the commands.\n", stderr);
    exit(EXIT_USAGE);
}

void command_help(const struct command *command)
{
    printf("Usage: everheap %s %s\n\n%s.\n%s\n\nOptions:\n", command->name, command->usage,
           command->summary, command->details);
    for (const struct option_use *use = command->options; use->help; use++) {
        int width = printf("  %s%s %s", use->id == OPTION_OUTPUT ? "-o, " : "",
                           option_names[use->id], use->value ? use->value : "");
        printf("%*s%s\n", 28 - width, "", use->help);
    }
    printf("  %-26sshow this help\n\nExample:\n  everheap %s %s\n", "-h, --help", command->name,
           command->example);
}

static bool is_option(const char *word)
{
    return word[0] == '-' && word[1] && !isdigit((unsigned char)word[1]) &&
           strcmp(word, "-Infinity") != 0;
}

static const struct option_use *find_option(const struct command *command, const char *name)
{
    struct suggestion suggestion = {.typed = name};
    for (const struct option_use *use = command->options; use->help; use++) {
        const char *known = option_names[use->id];
        if (strcmp(name, known) == 0 || (use->id == OPTION_OUTPUT && strcmp(name, "-o") == 0))
            return use;
        suggest_consider(&suggestion, known, strlen(known));
    }
    if (*suggestion.best)
        usage_error(command, "%s has no option %s; did you mean %s?", command->name, name,
                    suggestion.best);
    usage_error(command, "%s has no option %s (put -- before a word that starts with a dash)",
                command->name, name);
}

/* Returns whether the option took `next` as its value. */
static bool parse_option(struct arguments *arguments, const char *word, const char *next)
{
    const struct command *command = arguments->command;
    char name[80];
    size_t size = strcspn(word, "=");
    snprintf(name, sizeof name, "%.*s", (int)size, word);
    const struct option_use *use = find_option(command, name);
    const char *attached = word[size] ? word + size + 1 : NULL;
    if (!use->value && attached)
        usage_error(command, "%s takes no value", name);
    if (use->value && !attached && !next)
        usage_error(command, "%s needs a value", name);
    arguments->options[use->id] = !use->value ? "" : attached ? attached : next;
    return use->value && !attached;
}

bool arguments_parse(struct arguments *arguments, const struct command *command, int count,
                     char **words)
{
    *arguments = (struct arguments){.command = command};
    int kept = 0;
    bool options_ended = false;
    for (int i = 0; i < count; i++) {
        if (options_ended || !is_option(words[i]))
            words[kept++] = words[i];
        else if (strcmp(words[i], "--") == 0)
            options_ended = true;
        else if (strcmp(words[i], "--help") == 0 || strcmp(words[i], "-h") == 0)
            return false;
        else
            i += parse_option(arguments, words[i], i + 1 < count ? words[i + 1] : NULL);
    }
    if (kept - 1 < command->least_words)
        usage_error(command, "%s needs more arguments", command->name);
    if (kept - 1 > command->most_words)
        usage_error(command, "unexpected argument \"%s\"", words[command->most_words + 1]);
    arguments->store = words[0];
    arguments->words = words + 1;
    arguments->count = kept - 1;
    return true;
}

const char *parse_count(const char *text, uint64_t *value)
{
    char *end;
    errno = 0;
    *value = strtoull(text, &end, strncmp(text, "0x", 2) == 0 ? 16 : 10);
    return isdigit((unsigned char)*text) && !errno ? end : NULL;
}

uint64_t option_count(const struct arguments *arguments, enum option_id id, uint64_t otherwise)
{
    const char *text = arguments->options[id];
    if (!text)
        return otherwise;
    if (strcmp(text, "all") == 0)
        return UINT64_MAX;
    uint64_t value;
    const char *end = parse_count(text, &value);
    if (!end || *end)
        usage_error(arguments->command, "%s takes a whole number or \"all\", not \"%s\"",
                    option_names[id], text);
    return value;
}

double option_seconds(const struct arguments *arguments, enum option_id id)
{
    const char *text = arguments->options[id];
    if (!text)
        return EH_FOREVER;
    char *end;
    double seconds = strtod(text, &end);
    if (!isdigit((unsigned char)text[*text == '.']) || *end)
        usage_error(arguments->command, "%s takes seconds, such as 5 or 0.5, not \"%s\"",
                    option_names[id], text);
    return seconds;
}

int option_choice(const struct arguments *arguments, enum option_id id, const char *const *choices,
                  int otherwise)
{
    const char *text = arguments->options[id];
    if (!text)
        return otherwise;
    for (int i = 0; choices[i]; i++)
        if (strcmp(text, choices[i]) == 0)
            return i;
    const struct option_use *use = find_option(arguments->command, option_names[id]);
    usage_error(arguments->command, "%s takes %s, not \"%s\"", option_names[id], use->value, text);
}
