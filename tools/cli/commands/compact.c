/* compact and copy. */
#include "tools/cli/basics/number.h"
#include "tools/cli/basics/open_store.h"
#include "tools/cli/basics/progress.h"
#include "tools/cli/commands/commands.h"
#include "tools/cli/json/fields.h"

static eh_stats measure(eh_txn *txn)
{
    eh_stats stats;
    need(eh_stat(txn, &stats));
    store_abandon();
    return stats;
}

static bool report(const struct arguments *arguments, const char *verb, eh_stats before,
                   eh_stats after)
{
    progress_clear();
    if (arguments->options[OPTION_JSON]) {
        struct json json = {.out = stdout};
        json_open(&json, NULL, '{');
        json_count(&json, "objects", after.objects);
        json_count(&json, "disk_bytes_before", before.disk_bytes);
        json_count(&json, "disk_bytes_after", after.disk_bytes);
        json_end_line(&json, '}');
    } else {
        printf("%s %s object%s: from %s to %s on disk\n", verb, grouped(after.objects).text,
               plural(after.objects), byte_size(before.disk_bytes).text,
               byte_size(after.disk_bytes).text);
    }
    return true;
}

static bool run_compact(const struct arguments *arguments)
{
    eh_stats before = measure(store_open_to_read(arguments->store));
    interrupt_catch();
    eh_status status;
    while ((status = eh_compact(arguments->store, &terminal_progress)) == EH_BUSY &&
           store_pause_for_others())
        continue;
    need(status);
    return report(arguments, "compacted", before, measure(store_open_to_read(arguments->store)));
}

const struct command compact_command = {
    .name = "compact",
    .usage = "STORE",
    .run = run_compact,
    .summary = "Shrink a store that nobody has open",
    .details = "Needs room for a copy of the live data. A crash leaves the old store or the new.",
    .example = "app.heap",
    .options = {{OPTION_TIMEOUT, "SECONDS", "wait that long for others to close it"}, JSON_OPTION}};

static bool run_copy(const struct arguments *arguments)
{
    eh_txn *txn = store_open_to_read(arguments->store);
    interrupt_catch();
    need(eh_copy(txn, arguments->words[0], &terminal_progress));
    eh_stats before = measure(txn);
    return report(arguments, "copied", before, measure(store_open_to_read(arguments->words[0])));
}

const struct command copy_command = {.name = "copy",
                                     .usage = "STORE DEST",
                                     .least_words = 1,
                                     .most_words = 1,
                                     .run = run_copy,
                                     .summary = "Make a compact, consistent copy of a live store",
                                     .details =
                                         "DEST must not exist. It appears whole or not at all.",
                                     .example = "app.heap backup.heap",
                                     .options = {JSON_OPTION}};
