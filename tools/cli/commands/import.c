#include <errno.h>
#include <strings.h>
#include <unistd.h>

#include "tools/cli/basics/array.h"
#include "tools/cli/basics/open_store.h"
#include "tools/cli/commands/commands.h"
#include "tools/cli/export/format.h"
#include "tools/cli/json/reader.h"
#include "tools/cli/json/writer.h"

static enum json_form form_by_name(const char *path)
{
    const char *ending = strrchr(path, '.');
    bool is_lines = ending && (!strcasecmp(ending, ".jsonl") || !strcasecmp(ending, ".ndjson") ||
                               !strcasecmp(ending, ".jsonlines"));
    return is_lines ? JSON_NAMED_LINES : JSON_EITHER;
}

static enum outcome load(const char *store, const char *name, struct input *input,
                         enum json_form form)
{
    /* JSON has no cycles, so a collection at the close would walk all of it for nothing. */
    eh_txn *txn = store_open_to_write(store, EH_CREATE | EH_NO_AUTO_COLLECT);
    /* A name that will be refused is refused before the long work. */
    if (!eh_name_get(txn, name) && eh_last_status() != EH_NOT_FOUND)
        die_of_library_error();
    eh_ref value = json_import(txn, input, form, &(struct destination){store, name},
                               form == JSON_LINES ? NULL : EXPORT_FORMAT);
    input_close(input);
    return value && succeeded(eh_name_put(txn, name, value)) ? store_commit() : COMMIT_FAILED;
}

/* The input may have been a pipe, so the value is read back from the store that lost the race. */
static int rescue(const char *name)
{
    int file = temporary_file();
    FILE *out = file < 0 ? NULL : fdopen(dup(file), "w");
    if (!out)
        die("cannot make a temporary file: %s", strerror(errno));
    eh_txn *txn = store_open_to_read(store_draft_path());
    json_write_value(out, txn, eh_name_get(txn, name), false);
    if (ferror(out) || fclose(out) != 0 || lseek(file, 0, SEEK_SET) != 0)
        die("cannot write a temporary file: %s", strerror(errno));
    store_abandon();
    return file;
}

static bool run_import(const struct arguments *arguments)
{
    static const char *const forms[] = {[JSON_DOCUMENT] = "json", [JSON_LINES] = "jsonl", NULL};
    const char *name = arguments->words[0], *path = arguments->words[1];
    int form = option_choice(arguments, OPTION_FORMAT, forms, (int)form_by_name(path));
    struct input input;
    if (!input_open(&input, path, arguments->options[OPTION_ENCODING]))
        return false;
    enum outcome outcome = load(arguments->store, name, &input, (enum json_form)form);
    while (outcome == COMMIT_OVERTAKEN && input_from_file(&input, path, rescue(name), NULL))
        outcome = load(arguments->store, name, &input, JSON_DOCUMENT);
    return outcome == COMMIT_DONE;
}

const struct command import_command = {
    .name = "import",
    .usage = "STORE NAME FILE",
    .least_words = 2,
    .most_words = 2,
    .run = run_import,
    .summary = "Store a JSON or JSON Lines file under a name",
    .details = "Several values in a row, as in JSON Lines or from jq, become a list. With\n"
               "--format jsonl, so do one value and none. FILE may be - for standard input.\n"
               "Creates the store if need be. UTF-8, UTF-16 and UTF-32 are recognised.\n"
               "A failure changes nothing.",
    .example = "app.heap countries /usr/share/iso-codes/json/iso_3166-1.json",
    .options = {
        {OPTION_FORMAT, "json|jsonl", "one value, or always a list; default: by name and content"},
        ENCODING_OPTION,
        TIMEOUT_OPTION}};
