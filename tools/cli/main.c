#include <fcntl.h>
#include <lmdb.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "tools/cli/basics/open_store.h"
#include "tools/cli/basics/progress.h"
#include "tools/cli/commands/commands.h"

#define COMMAND_ADDRESS(name) &name##_command,
static const struct command *const commands[] = {EACH_COMMAND(COMMAND_ADDRESS) NULL};

static void overview(FILE *out)
{
    fputs("Usage: everheap COMMAND STORE [ARGUMENT...]\n\n"
          "Fill, explore and maintain a store of shared, persistent objects.\n\nCommands:\n",
          out);
    for (size_t i = 0; commands[i]; i++)
        fprintf(out, "  %-9s%s\n", commands[i]->name, commands[i]->summary);
    fputs("\nOptions:\n"
          "  -h, --help  show this help; after a command, its options and an example\n"
          "  --version   show the version, the way of flushing, and LMDB's version\n\n"
          "Example:\n"
          "  echo '{\"born\": 1815}' | everheap import app.heap ada -\n"
          "  everheap get app.heap ada born\n",
          out);
}

/* The library is linked in, so it was built as this file was. LMDB may be any that was loaded. */
static void show_version(void)
{
#ifdef EVERHEAP_NO_PMEM
    const char *flushing = "msync";
#else
    const char *flushing = "libpmem";
#endif
    int major, minor, patch;
    mdb_version(&major, &minor, &patch);
    printf("everheap %s (flushing by %s, LMDB %d.%d.%d)\n", eh_version(), flushing, major, minor,
           patch);
}

static const char *familiar_name(const char *name)
{
    static const char *const synonyms[][2] = {
        {"list", "ls"},    {"put", "set"},     {"delete", "rm"},    {"remove", "rm"},
        {"cat", "get"},    {"show", "dump"},   {"load", "import"},  {"info", "stat"},
        {"collect", "gc"}, {"backup", "copy"}, {"verify", "check"}, {"vacuum", "compact"}};
    for (size_t i = 0; i < sizeof synonyms / sizeof *synonyms; i++)
        if (strcmp(name, synonyms[i][0]) == 0)
            return synonyms[i][1];
    return name;
}

static const struct command *find_command(const char *name)
{
    struct suggestion suggestion = {.typed = familiar_name(name)};
    for (size_t i = 0; commands[i]; i++) {
        if (strcmp(name, commands[i]->name) == 0)
            return commands[i];
        suggest_consider(&suggestion, commands[i]->name, strlen(commands[i]->name));
    }
    if (*suggestion.best)
        usage_error(NULL, "there is no command \"%s\"; did you mean \"%s\"?", name,
                    suggestion.best);
    usage_error(NULL, "there is no command \"%s\"", name);
}

static bool run(int count, char **words)
{
    struct arguments arguments;
    if (strcmp(words[0], "--version") == 0) {
        show_version();
    } else if (!strcmp(words[0], "--help") || !strcmp(words[0], "-h") ||
               !strcmp(words[0], "help")) {
        if (count > 1)
            command_help(find_command(words[1]));
        else
            overview(stdout);
    } else if (arguments_parse(&arguments, find_command(words[0]), count - 1, words + 1)) {
        store_set_timeout(option_seconds(&arguments, OPTION_TIMEOUT));
        return arguments.command->run(&arguments);
    } else {
        command_help(arguments.command);
    }
    return true;
}

static void leave(void)
{
    store_abandon();
    progress_clear();
    fflush(stderr);
    interrupt_deliver();
}

/* Else a file that we open would take the number of a closed stream, and with it the messages.
 * Using such a stream still fails. */
static bool occupy_closed_streams(void)
{
    for (int number = STDIN_FILENO; number <= STDERR_FILENO; number++)
        if (fcntl(number, F_GETFD) < 0 && open("/", O_PATH) != number)
            return false;
    return true;
}

int main(int count, char **words)
{
    if (!occupy_closed_streams())
        return EXIT_FAILURE;
    if (count < 2) {
        overview(stderr);
        return 2;
    }
    /* A closed pipe ends the process quietly, even if the parent ignored the signal. A limit on
     * file size is an error like any other. */
    signal(SIGPIPE, SIG_DFL);
    signal(SIGXFSZ, SIG_IGN);
    setvbuf(stderr, NULL, _IOLBF, 0);
    atexit(leave);
    bool done = run(count - 1, words + 1);
    output_flush();
    return done ? EXIT_SUCCESS : EXIT_FAILURE;
}
