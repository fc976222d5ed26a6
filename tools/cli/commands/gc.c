#include "tools/cli/basics/number.h"
#include "tools/cli/basics/open_store.h"
#include "tools/cli/basics/progress.h"
#include "tools/cli/commands/commands.h"
#include "tools/cli/json/fields.h"

/* Returns how many were given. */
static int parse_thresholds(const struct arguments *arguments, uint64_t *thresholds)
{
    const char *text = arguments->options[OPTION_THRESHOLDS], *at = text;
    if (!text)
        return 0;
    for (int count = 1; count <= EH_GENERATIONS; count++) {
        at = parse_count(at, thresholds++);
        if (at && !*at)
            return count;
        if (!at || *at++ != ',')
            break;
    }
    usage_error(arguments->command,
                "--thresholds takes up to three numbers, such as 700,10,10, not \"%s\"", text);
}

static void report_as_json(const eh_collection *result, bool dry_run)
{
    struct json json = {.out = stdout};
    json_open(&json, NULL, '{');
    if (result->generation < 0)
        json_null(&json, "generation");
    else
        json_count(&json, "generation", (uint64_t)result->generation);
    json_bool(&json, "dry_run", dry_run);
    json_count(&json, "examined", result->examined);
    json_count(&json, "collected", result->collected);
    json_count(&json, "promoted", result->promoted);
    json_count(&json, "objects_freed", result->objects_freed);
    json_count(&json, "bytes_freed", result->bytes_freed);
    json_count(&json, "waiting", result->waiting);
    json_end_line(&json, '}');
}

static void report_as_text(const eh_collection *result, bool dry_run)
{
    static const char *const scopes[] = {"generation 0", "generations 0 and 1", "all generations"};
    if (result->generation < 0) {
        puts("no generation is due");
        return;
    }
    printf("%s%s: examined %s, collected %s, promoted %s\n", scopes[result->generation],
           dry_run ? " (dry run)" : "", grouped(result->examined).text,
           grouped(result->collected).text, grouped(result->promoted).text);
    printf("%s %s in %s object%s\n", dry_run ? "would free" : "freed",
           byte_size(result->bytes_freed).text, grouped(result->objects_freed).text,
           plural(result->objects_freed));
    if (result->waiting)
        printf("waiting for a program that has their finalizer: %s (--discard-waiting frees them "
               "without it)\n",
               grouped(result->waiting).text);
}

static bool run_gc(const struct arguments *arguments)
{
    static const char *const generations[] = {"auto", "0", "1", "2", NULL};
    int generation = EH_GENERATION_AUTO + option_choice(arguments, OPTION_GENERATION, generations,
                                                        EH_GENERATION_ALL - EH_GENERATION_AUTO);
    uint64_t thresholds[EH_GENERATIONS];
    int given = parse_thresholds(arguments, thresholds);
    bool dry_run = arguments->options[OPTION_DRY_RUN];
    unsigned flags = (dry_run ? EH_COLLECT_DRY_RUN : 0) |
                     (arguments->options[OPTION_DISCARD_WAITING] ? EH_COLLECT_DISCARD_WAITING : 0);

    eh_txn *txn = store_open_to_write(arguments->store, EH_NO_AUTO_COLLECT);
    for (int i = 0; i < given; i++)
        need(eh_set_threshold(txn, i, thresholds[i]));
    eh_collection result;
    need(eh_collect(txn, generation, flags, &terminal_progress, &result));
    if (!dry_run && store_commit() != COMMIT_DONE)
        return false;
    progress_clear();
    if (arguments->options[OPTION_JSON])
        report_as_json(&result, dry_run);
    else
        report_as_text(&result, dry_run);
    return true;
}

const struct command gc_command = {
    .name = "gc",
    .usage = "STORE",
    .run = run_gc,
    .summary = "Free unreachable cycles",
    .details = "Takes the writer lock. Readers go on.",
    .example = "app.heap --dry-run",
    .options = {{OPTION_GENERATION, "0|1|2|auto", "this one and the younger ones; default: 2, all"},
                {OPTION_DRY_RUN, NULL, "report, but change nothing"},
                {OPTION_DISCARD_WAITING, NULL, "also free instances that wait for a finalizer"},
                {OPTION_THRESHOLDS, "A[,B[,C]]", "first set when each generation is due; 0: never"},
                TIMEOUT_OPTION,
                JSON_OPTION}};
