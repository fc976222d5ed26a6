#include <stdlib.h>

#include "tools/cli/basics/number.h"
#include "tools/cli/basics/open_store.h"
#include "tools/cli/basics/progress.h"
#include "tools/cli/basics/utf8.h"
#include "tools/cli/commands/commands.h"
#include "tools/cli/json/fields.h"

struct findings {
    bool as_json;
    struct json json;
    uint64_t count;
};

static void write_fault(void *context, const char *message)
{
    struct findings *findings = context;
    findings->count++;
    if (findings->as_json) {
        json_string(&findings->json, NULL, message);
    } else {
        progress_clear();
        utf8_write_plain(stdout, message, strlen(message));
        putchar('\n');
    }
}

/* A store too damaged to open is a finding like any other. */
static eh_status examine(const char *path, struct findings *findings, eh_stats *stats)
{
    eh_store *store = NULL;
    eh_txn *txn = NULL;
    eh_status status = eh_open(path, EH_OPEN_READ_ONLY, &store);
    if (status == EH_OK)
        status = eh_read(store, &txn);
    if (status == EH_OK)
        status = eh_check(txn, write_fault, findings, &terminal_progress);
    if (status == EH_OK)
        status = eh_stat(txn, stats);
    if (status != EH_CORRUPT)
        need(status);
    else if (!findings->count)
        write_fault(findings, eh_last_message());
    eh_abort(txn);
    eh_close(store);
    progress_clear();
    return status;
}

static bool run_check(const struct arguments *arguments)
{
    struct capture faults;
    struct findings findings = {
        arguments->options[OPTION_JSON], {capture_begin(&faults), false}, 0};
    eh_stats stats = {0};
    bool sound = examine(arguments->store, &findings, &stats) == EH_OK;
    capture_end(&faults);
    if (findings.as_json)
        printf("{\"ok\": %s, \"faults\": [%s]}\n", sound ? "true" : "false", faults.text);
    else if (sound)
        printf("ok: %s object%s, %s name%s\n", grouped(stats.objects).text, plural(stats.objects),
               grouped(stats.names).text, plural(stats.names));
    free(faults.text);
    return sound || fail("%s failed the check: %s fault%s found", arguments->store,
                         grouped(findings.count).text, plural(findings.count));
}

const struct command check_command = {
    .name = "check",
    .usage = "STORE",
    .run = run_check,
    .summary = "Verify every invariant",
    .details = "Lists the faults, up to 100, and exits with 1 if there is any.",
    .example = "app.heap",
    .options = {JSON_OPTION}};
