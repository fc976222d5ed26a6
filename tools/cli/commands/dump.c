#include <stdlib.h>

#include "tools/cli/basics/open_store.h"
#include "tools/cli/basics/utf8.h"
#include "tools/cli/command_line/path.h"
#include "tools/cli/commands/commands.h"
#include "tools/cli/output/dump.h"

static void dump_from(struct dump *dump, bool as_dot, struct capture *title, eh_ref start)
{
    capture_end(title);
    (as_dot ? dump_dot : dump_text)(dump, title->text, start);
    dump->starts++;
    free(title->text);
}

static bool run_dump(const struct arguments *arguments)
{
    static const char *const formats[] = {"text", "dot", NULL};
    bool as_dot = option_choice(arguments, OPTION_FORMAT, formats, 0);
    struct dump dump = {.depth = option_count(arguments, OPTION_DEPTH, UINT64_MAX),
                        .limit = option_count(arguments, OPTION_LIMIT, UINT64_MAX),
                        .words = arguments->options[OPTION_WORDS]};
    if (dump.words && !as_dot)
        usage_error(arguments->command, "--words goes with --format dot; see also inspect");
    dump.txn = store_open_to_read(arguments->store);
    eh_ref start = arguments->count || arguments->options[OPTION_OFFSET]
                       ? path_follow(dump.txn, arguments, arguments->count)
                       : 0;
    struct capture title;
    if (as_dot)
        dump_dot_begin();
    if (start) {
        path_write(capture_begin(&title), arguments, arguments->count);
        dump_from(&dump, as_dot, &title, start);
    }
    for (eh_name name = {0}; !start && more(eh_next_name(dump.txn, "", &name));) {
        utf8_write_word(capture_begin(&title), name.text, name.size);
        dump_from(&dump, as_dot, &title, name.value);
    }
    if (as_dot)
        dump_dot_end(&dump);
    object_set_free(&dump.shown);
    object_set_free(&dump.open);
    array_free(&dump.pending);
    return true;
}

const struct command dump_command = {
    .name = "dump",
    .usage = "STORE [NAME [STEP...]]",
    .most_words = INT_MAX,
    .run = run_dump,
    .summary = "Show any graph as text or for Graphviz",
    .details = "Each object is shown once and labelled with its offset, as in @20480.",
    .example = "app.heap countries --depth 3 --limit 2",
    .options = {{OPTION_DEPTH, "N", "follow at most N references from the start"},
                {OPTION_LIMIT, "N", "show N items of each container, and cut long text"},
                {OPTION_FORMAT, "text|dot", "default: text"},
                {OPTION_WORDS, NULL, "with dot: draw the header words as boxes"},
                OFFSET_OPTION}};
