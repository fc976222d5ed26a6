#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>

#include "tools/cli/basics/number.h"
#include "tools/cli/basics/open_store.h"
#include "tools/cli/basics/utf8.h"
#include "tools/cli/command_line/path.h"
#include "tools/cli/commands/commands.h"
#include "tools/cli/output/dump.h"

/* What a terminal gets by default. */
enum { TERMINAL_ITEMS = 20, TERMINAL_LINES = 200 };

struct request {
    const struct arguments *arguments;
    void (*write)(struct dump *dump, const char *title, eh_ref start);
    eh_ref start; /* 0 for all the names */
    uint64_t most_names;
};

static void dump_from(struct dump *dump, const struct request *request, struct capture *title,
                      eh_ref start)
{
    capture_end(title);
    request->write(dump, title->text, start);
    dump->starts++;
    free(title->text);
}

static void dump_all(struct dump *dump, const struct request *request)
{
    struct capture title;
    if (request->start) {
        path_write(capture_begin(&title), request->arguments, request->arguments->count);
        dump_from(dump, request, &title, request->start);
    }
    for (eh_name name = {0}; !request->start && dump->starts < request->most_names &&
                             more(eh_next_name(dump->txn, "", &name));) {
        utf8_write_word(capture_begin(&title), name.text, name.size);
        dump_from(dump, request, &title, name.value);
    }
    dump_free(dump);
}

/* The greatest depth at which the text is short, found by trying each. It is at least 1. */
static uint64_t depth_that_fits(const struct dump *dump, const struct request *request)
{
    FILE *nowhere = fopencookie(NULL, "w", (cookie_io_functions_t){0});
    if (!nowhere)
        die("out of memory");
    uint64_t depth = 1;
    for (bool is_cut = true; is_cut; depth++) {
        struct dump trial = *dump;
        trial.out = nowhere;
        trial.depth = depth + 1;
        trial.most_lines = TERMINAL_LINES;
        dump_all(&trial, request);
        if (trial.lines > TERMINAL_LINES)
            break;
        is_cut = trial.is_cut_by_depth;
    }
    fclose(nowhere);
    return depth;
}

static void dump_to_terminal(struct dump *dump, struct request *request)
{
    bool has_depth = request->arguments->options[OPTION_DEPTH];
    bool has_limit = request->arguments->options[OPTION_LIMIT];
    size_t names = 0;
    if (!has_limit) {
        dump->limit = TERMINAL_ITEMS;
        request->most_names = TERMINAL_LINES;
    }
    if (!has_depth)
        dump->depth = depth_that_fits(dump, request);
    dump_all(dump, request);
    if (!request->start)
        need(eh_name_count(dump->txn, &names));
    if (names > dump->starts)
        printf("... %s more name%s\n", grouped(names - dump->starts).text,
               plural(names - dump->starts));

    bool says_depth = !has_depth && dump->is_cut_by_depth;
    bool says_limit = !has_limit && (dump->is_cut_by_limit || names > dump->starts);
    if (!says_depth && !says_limit)
        return;
    fputs("(cut for the terminal, at", stdout);
    if (says_depth)
        printf(" --depth %" PRIu64, dump->depth);
    if (says_limit)
        printf(" --limit %" PRIu64, dump->limit);
    puts("; give a number, or all)");
}

static bool run_dump(const struct arguments *arguments)
{
    static const char *const formats[] = {"text", "dot", NULL};
    bool as_dot = option_choice(arguments, OPTION_FORMAT, formats, 0);
    struct request request = {arguments, as_dot ? dump_dot : dump_text, 0, UINT64_MAX};
    struct dump dump = {.out = stdout,
                        .depth = option_count(arguments, OPTION_DEPTH, UINT64_MAX),
                        .limit = option_count(arguments, OPTION_LIMIT, UINT64_MAX),
                        .words = arguments->options[OPTION_WORDS]};
    if (dump.words && !as_dot)
        usage_error(arguments->command, "--words goes with --format dot; see also inspect");
    dump.txn = store_open_to_read(arguments->store);
    dump.opens_copies = arguments->options[OPTION_DEPTH];
    if (arguments->count || arguments->options[OPTION_OFFSET]) {
        struct place place = path_walk(dump.txn, arguments, arguments->count, NULL);
        request.start = place.object;
        dump.opens_copies |= place.sealed || form_of(dump.txn, place.object).role == ROLE_COPY;
    }
    if (as_dot) {
        dump_dot_begin();
        dump_all(&dump, &request);
        dump_dot_end(&dump);
    } else if (isatty(STDOUT_FILENO)) {
        dump_to_terminal(&dump, &request);
    } else {
        dump_all(&dump, &request);
    }
    return true;
}

const struct command dump_command = {
    .name = "dump",
    .usage = "STORE [NAME [STEP...]]",
    .most_words = INT_MAX,
    .run = run_dump,
    .summary = "Show any graph as text or for Graphviz",
    .details = "Each object is shown once and labelled with its offset, as in @20480. A terminal\n"
               "gets 20 items of each, and the depth that fits in 200 lines, unless N is all.",
    .example = "app.heap countries --depth 3 --limit 2",
    .options = {{OPTION_DEPTH, "N", "follow at most N references from the start"},
                {OPTION_LIMIT, "N", "show N items of each container, and cut long text"},
                {OPTION_FORMAT, "text|dot", "default: text"},
                {OPTION_WORDS, NULL, "with dot: draw the header words as boxes"},
                OFFSET_OPTION}};
