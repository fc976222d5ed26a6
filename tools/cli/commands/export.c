#include "tools/cli/basics/open_store.h"
#include "tools/cli/commands/commands.h"
#include "tools/cli/export/parser.h"
#include "tools/cli/graph/objects.h"

bool restore_from(eh_txn *txn, struct input *input)
{
    struct plan plan = {.txn = txn, .label = input->label};
    bool done = plan_read(&plan, input) && plan_build(&plan);
    scratch_free(&plan.objects);
    scratch_free(&plan.types);
    scratch_free(&plan.forgotten);
    scratch_free(&plan.names);
    scratch_free(&plan.cells);
    scratch_free(&plan.bytes);
    return done;
}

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

bool run_restore(const struct arguments *arguments)
{
    struct input input;
    if (!input_open(&input, arguments->words[0], arguments->options[OPTION_ENCODING]))
        return false;
    eh_txn *txn = access_write(arguments->store, EH_CREATE | EH_NO_AUTO_COLLECT | ACCESS_ALONE);
    bool done = make_empty(txn, arguments) && restore_from(txn, &input);
    input_close(&input);
    enum outcome outcome = done ? access_commit() : COMMIT_FAILED;
    if (outcome == COMMIT_OVERTAKEN)
        fail("another process created %s meanwhile; nothing was restored", arguments->store);
    return outcome == COMMIT_DONE;
}
