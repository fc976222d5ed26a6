/* export and restore. */
#include "tools/cli/basics/open_store.h"
#include "tools/cli/commands/commands.h"
#include "tools/cli/export/builder.h"
#include "tools/cli/export/writer.h"
#include "tools/cli/graph/objects.h"

static bool run_export(const struct arguments *arguments)
{
    export_write(store_open_to_read(arguments->store));
    return true;
}

const struct command export_command = {
    .name = "export",
    .usage = "STORE",
    .run = run_export,
    .summary = "Print the whole store as lossless JSON Lines",
    .details = "Keeps sharing, cycles, types, opaque data and weak references.",
    .example = "app.heap > app.jsonl"};

static bool make_empty(eh_txn *txn, const struct arguments *arguments)
{
    eh_stats stats;
    need(eh_stat(txn, &stats));
    if ((stats.names || stats.types) && !arguments->options[OPTION_REPLACE])
        return fail(
            "%s is not empty; restore to a new path, or give --replace to drop what it holds",
            arguments->store);
    for (eh_name name = {0}; more(eh_next_name(txn, "", &name));)
        need(eh_name_remove_n(txn, name.text, name.size));
    eh_ref types, type;
    for (uint64_t cursor = 0; (types = need_ref(eh_root_get(txn, EH_ROOT_TYPES))) != EH_NONE &&
                              more(eh_next(txn, types, &cursor, NULL, &type));)
        need(eh_type_forget(txn, describe_type(txn, type).name));
    return true;
}

static bool run_restore(const struct arguments *arguments)
{
    struct input input;
    if (!input_open(&input, arguments->words[0], arguments->options[OPTION_ENCODING]))
        return false;
    eh_txn *txn =
        store_open_to_write(arguments->store, EH_CREATE | EH_NO_AUTO_COLLECT | STORE_ALONE);
    bool done = make_empty(txn, arguments) && export_restore(txn, &input);
    input_close(&input);
    enum outcome outcome = done ? store_commit() : COMMIT_FAILED;
    if (outcome == COMMIT_OVERTAKEN)
        fail("another process created %s meanwhile; nothing was restored", arguments->store);
    return outcome == COMMIT_DONE;
}

const struct command restore_command = {
    .name = "restore",
    .usage = "STORE FILE",
    .least_words = 1,
    .most_words = 1,
    .run = run_restore,
    .summary = "Make a store from an export",
    .details = "FILE may be - for standard input. An export that is cut off is refused whole,\n"
               "and so is a store that another process has open.",
    .example = "new.heap app.jsonl",
    .options = {{OPTION_REPLACE, NULL, "drop whatever the store holds now"},
                ENCODING_OPTION,
                TIMEOUT_OPTION}};
