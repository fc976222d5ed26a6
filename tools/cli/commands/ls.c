#include <unistd.h>

#include "tools/cli/basics/number.h"
#include "tools/cli/basics/open_store.h"
#include "tools/cli/basics/utf8.h"
#include "tools/cli/commands/commands.h"
#include "tools/cli/json/writer.h"
#include "tools/cli/output/summary.h"

enum { NAMES_MEASURED = 1000, WIDEST_COLUMN = 40 };

static void list_as_json(eh_txn *txn, const char *prefix)
{
    struct json json = {.out = stdout};
    json_open(&json, NULL, '[');
    for (eh_name name = {0}; more(eh_next_name(txn, prefix, &name));) {
        size_t length;
        json_open(&json, NULL, '{');
        json_text(&json, "name", name.text, name.size);
        json_string(&json, "type", type_name_of(txn, name.value));
        if (length_of(txn, name.value, &length))
            json_count(&json, "length", length);
        else
            json_null(&json, "length");
        json_close(&json, '}');
    }
    json_end_line(&json, ']');
}

static void widen(size_t *width, const char *text, size_t size)
{
    size_t count = utf8_count(text, size);
    if (count > *width)
        *width = count < WIDEST_COLUMN ? count : WIDEST_COLUMN;
}

/* A width of 0 means a tab. */
static void write_cell(const char *text, size_t size, size_t width, enum colour colour)
{
    paint(stdout, colour);
    size_t written = utf8_write_plain(stdout, text, size);
    paint(stdout, PLAIN);
    if (width)
        printf("%*s", 2 + (int)(written < width ? width - written : 0), "");
    else
        putchar('\t');
}

static void list_as_text(eh_txn *txn, const char *prefix)
{
    size_t name_width = 0, type_width = 0, length;
    eh_name name = {0};
    for (int left = isatty(STDOUT_FILENO) ? NAMES_MEASURED : 0;
         left && more(eh_next_name(txn, prefix, &name)); left--) {
        const char *type = type_name_of(txn, name.value);
        widen(&name_width, name.text, name.size);
        widen(&type_width, type, strlen(type));
    }
    for (name = (eh_name){0}; more(eh_next_name(txn, prefix, &name));) {
        const char *type = type_name_of(txn, name.value);
        write_cell(name.text, name.size, name_width, BOLD);
        write_cell(type, strlen(type), type_width, CYAN);
        if (length_of(txn, name.value, &length))
            printf("%zu\n", length);
        else
            puts("-");
    }
}

static bool run_ls(const struct arguments *arguments)
{
    eh_txn *txn = store_open_to_read(arguments->store);
    const char *prefix = arguments->count ? arguments->words[0] : "";
    if (arguments->options[OPTION_JSON])
        list_as_json(txn, prefix);
    else
        list_as_text(txn, prefix);
    return true;
}

const struct command ls_command = {
    .name = "ls",
    .usage = "STORE [PREFIX]",
    .most_words = 1,
    .run = run_ls,
    .summary = "List names, with type and length",
    .details = "Names come in byte order. Into a pipe, columns are separated by tabs.",
    .example = "app.heap count",
    .options = {JSON_OPTION}};
