/* After each commit the value is written to memory, and printed if the text is new. The transaction
 * ends before that, so a slow reader of the output holds back no checkpoint. */
#include <stdlib.h>

#include "tools/cli/basics/open_store.h"
#include "tools/cli/command_line/path.h"
#include "tools/cli/commands/commands.h"
#include "tools/cli/commands/get.h"
#include "tools/cli/output/dump.h"

enum manner { EXACT, LOSSY, DUMPED, MISSING };

struct watch {
    const struct arguments *arguments;
    eh_handle start; /* if the path starts at an offset, which another object may take later */
    enum manner manner;
    struct capture last;
    uint64_t arrays;
};

/* Returns what tells its arrays from others. */
static uint64_t write_dump(FILE *out, const struct arguments *arguments, eh_txn *txn, eh_ref value)
{
    struct dump dump = {
        .txn = txn, .out = out, .depth = UINT64_MAX, .limit = UINT64_MAX, .opens_copies = true};
    struct capture title;
    path_write(capture_begin(&title), arguments, arguments->count);
    capture_end(&title);
    dump_text(&dump, title.text, value);
    dump_free(&dump);
    free(title.text);
    return dump.arrays;
}

static enum manner write_value(struct watch *watch, FILE *out, eh_txn *txn)
{
    const struct arguments *arguments = watch->arguments;
    struct path path;
    if (watch->start.ref && !eh_resolve(txn, watch->start))
        die("%s", eh_last_status() == EH_STALE ? "the object has been freed" : eh_last_message());
    if (!path_begin(&path, txn, arguments) || !path_advance(&path, arguments->count)) {
        if (watch->manner != MISSING)
            path_explain(&path);
        return MISSING;
    }
    eh_ref value = path.place.object;
    if (get_write(out, arguments, txn, value, arguments->options[OPTION_LOSSY], false))
        return EXACT;
    if (get_write(out, arguments, txn, value, true, false))
        return LOSSY;
    watch->arrays = write_dump(out, arguments, txn, value);
    return DUMPED;
}

static void look(struct watch *watch, eh_txn *txn)
{
    static const char *const remarks[] = {
        [LOSSY] = "JSON cannot hold the value, so it is printed as with --lossy",
        [DUMPED] = "the value has a cycle, so it is printed as dump prints it",
        [MISSING] = "waiting for it"};
    struct capture text;
    uint64_t arrays = watch->arrays;
    enum manner manner = write_value(watch, capture_begin(&text), txn);
    capture_end(&text);
    store_end_reading();
    if (manner != watch->manner && manner != EXACT)
        note("%s", remarks[manner]);
    bool is_new = manner != watch->manner || arrays != watch->arrays || !watch->last.text ||
                  !texts_equal((struct text){text.text, text.size},
                               (struct text){watch->last.text, watch->last.size});
    if (is_new && manner != MISSING) {
        fwrite(text.text, 1, text.size, stdout);
        if (!text.size || text.text[text.size - 1] != '\n')
            putchar('\n');
    }
    output_flush();
    free(watch->last.text);
    watch->last = text;
    watch->manner = manner;
}

static _Noreturn bool run_watch(const struct arguments *arguments)
{
    struct watch watch = {.arguments = arguments};
    eh_txn *txn = store_open_to_read(arguments->store);
    if (path_starts_at_offset(txn, arguments))
        need(eh_handle_of(txn, path_follow(txn, arguments, 0), &watch.start));
    for (;;) {
        uint64_t seen = eh_commit_number(txn);
        look(&watch, txn);
        txn = store_read_after(seen);
    }
}

const struct command watch_command = {
    .name = "watch",
    .usage = "STORE NAME [STEP...]",
    .least_words = 1,
    .most_words = INT_MAX,
    .run = run_watch,
    .summary = "Print a value now, and whenever it changes",
    .details = "It sleeps between commits, until Ctrl-C. Of changes in quick succession it may\n"
               "print only the last. What JSON cannot hold is printed in the nearest form.",
    .example = "app.heap countries 3166-1 0 name",
    .options = {LOSSY_OPTION, RAW_OPTION}};
