#include "tools/cli/output/dump.h"

#include <stdlib.h>

#include "tools/cli/basics/open_store.h"
#include "tools/cli/basics/utf8.h"
#include "tools/cli/command_line/path.h"
#include "tools/cli/commands/commands.h"

static void dump_from(struct dump *dump, bool as_dot, struct draft *title, eh_ref start)
{
    draft_end(title);
    (as_dot ? dump_dot : dump_text)(dump, title->text, start);
    dump->starts++;
    free(title->text);
}

bool run_dump(const struct arguments *arguments)
{
    static const char *const formats[] = {"text", "dot", NULL};
    bool as_dot = option_choice(arguments, OPTION_FORMAT, formats, 0);
    struct dump dump = {.depth = option_count(arguments, OPTION_DEPTH, UINT64_MAX),
                        .limit = option_count(arguments, OPTION_LIMIT, UINT64_MAX),
                        .words = arguments->options[OPTION_WORDS]};
    if (dump.words && !as_dot)
        usage_error(arguments->command, "--words goes with --format dot; see also inspect");
    dump.txn = access_read(arguments->store);
    eh_ref start = arguments->count || arguments->options[OPTION_OFFSET]
                       ? path_follow(dump.txn, arguments, arguments->count)
                       : 0;
    struct draft title;
    if (as_dot)
        dump_dot_begin();
    if (start) {
        path_write(draft_begin(&title), arguments, arguments->count);
        dump_from(&dump, as_dot, &title, start);
    }
    for (eh_name name = {0}; !start && more(eh_next_name(dump.txn, "", &name));) {
        text_write_word(draft_begin(&title), name.text, name.size);
        dump_from(&dump, as_dot, &title, name.value);
    }
    if (as_dot)
        dump_dot_end(&dump);
    marks_free(&dump.shown);
    marks_free(&dump.open);
    scratch_free(&dump.pending);
    return true;
}
