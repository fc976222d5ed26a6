#include <stdlib.h>
#include <unistd.h>

#include "tools/cli/basics/open_store.h"
#include "tools/cli/basics/utf8.h"
#include "tools/cli/command_line/path.h"
#include "tools/cli/commands/commands.h"
#include "tools/cli/conventions/line.h"
#include "tools/cli/conventions/steps.h"
#include "tools/cli/json/fields.h"
#include "tools/cli/output/summary.h"

enum { ROWS_MEASURED = 1000, WIDEST_COLUMN = 40 };

/* The names that have a prefix, or the children of an object, or else just a leaf. */
struct rows {
    eh_txn *txn;
    const char *prefix; /* NULL below a name */
    eh_name name;
    struct children children;
    const char *leaf; /* its word, until it has been given */
    struct capture word;
};

struct row {
    struct text name;
    struct form form;
    bool has_value;
};

static bool next_row(struct rows *rows, struct row *row)
{
    struct child child;
    free(rows->word.text);
    rows->word.text = NULL;
    if (rows->prefix) {
        if (!more(eh_next_name(rows->txn, rows->prefix, &rows->name)))
            return false;
        row->name = (struct text){rows->name.text, rows->name.size};
        row->form = form_of(rows->txn, rows->name.value);
    } else if (rows->leaf) {
        row->name = text_from(rows->leaf);
        row->form = rows->children.parent;
        rows->leaf = NULL;
    } else {
        if (!children_next_entry(&rows->children, &child))
            return false;
        if (!step_write(capture_begin(&rows->word), &rows->children.parent, &child))
            summary_write_link(rows->word.out, rows->txn, &child, BRIEFLY);
        capture_end(&rows->word);
        row->name = (struct text){rows->word.text, rows->word.size};
        row->form = form_of(rows->txn, child.object);
    }
    row->has_value = line_suffices(&row->form) && !(rows->prefix && row->form.role == ROLE_ATOM);
    return true;
}

static void list_as_json(struct rows rows)
{
    struct json json = {.out = stdout};
    json_open(&json, NULL, '[');
    for (struct row row; next_row(&rows, &row);) {
        struct text type = form_name(&row.form);
        struct capture value;
        size_t length;
        json_open(&json, NULL, '{');
        json_text(&json, "name", row.name.at, row.name.size);
        json_text(&json, "type", type.at, type.size);
        if (form_length(&row.form, &length))
            json_count(&json, "length", length);
        else
            json_null(&json, "length");
        if (row.has_value) {
            line_write(capture_begin(&value), &row.form, BRIEFLY);
            json_captured(&json, "value", &value);
        }
        json_close(&json, '}');
    }
    json_end_line(&json, ']');
}

enum { NAME_COLUMN, TYPE_COLUMN, LENGTH_COLUMN, COLUMNS };

struct cells {
    struct text texts[COLUMNS];
    char length[24];
};

static void fill_cells(struct cells *cells, const struct row *row)
{
    size_t length;
    if (form_length(&row->form, &length))
        snprintf(cells->length, sizeof cells->length, "%zu", length);
    else
        snprintf(cells->length, sizeof cells->length, "-");
    cells->texts[NAME_COLUMN] = row->name;
    cells->texts[TYPE_COLUMN] = form_name(&row->form);
    cells->texts[LENGTH_COLUMN] = text_from(cells->length);
}

static void measure(struct rows rows, size_t *widths)
{
    struct row row;
    struct cells cells;
    for (int left = ROWS_MEASURED; left && next_row(&rows, &row); left--) {
        fill_cells(&cells, &row);
        for (size_t i = 0; i < COLUMNS; i++) {
            size_t count = utf8_count(cells.texts[i].at, cells.texts[i].size);
            if (count > widths[i])
                widths[i] = count < WIDEST_COLUMN ? count : WIDEST_COLUMN;
        }
    }
    free(rows.word.text);
}

static void list_as_text(struct rows rows)
{
    static const enum colour colours[COLUMNS] = {BOLD, CYAN, PLAIN};
    size_t widths[COLUMNS] = {0};
    bool is_aligned = isatty(STDOUT_FILENO);
    if (is_aligned)
        measure(rows, widths);
    for (struct row row; next_row(&rows, &row); putchar('\n')) {
        struct cells cells;
        fill_cells(&cells, &row);
        for (size_t i = 0; i < COLUMNS; i++) {
            paint(stdout, colours[i]);
            size_t written = utf8_write_plain(stdout, cells.texts[i].at, cells.texts[i].size);
            paint(stdout, PLAIN);
            if (i == LENGTH_COLUMN && !row.has_value)
                break;
            if (is_aligned)
                printf("%*s", 2 + (int)(written < widths[i] ? widths[i] - written : 0), "");
            else
                putchar('\t');
        }
        if (row.has_value)
            summary_write(stdout, rows.txn, row.form.object, BRIEFLY);
    }
}

static bool is_below(eh_txn *txn, const struct arguments *arguments)
{
    if (arguments->count != 1 || arguments->options[OPTION_BELOW])
        return arguments->count;
    return path_starts_at_offset(txn, arguments) &&
           !more(eh_next_name(txn, arguments->words[0], &(eh_name){0}));
}

/* One word is a prefix, even if it is a whole name. Whoever typed that may have wanted more. */
static void offer_below(eh_txn *txn, const char *prefix)
{
    eh_ref value = *prefix && isatty(STDOUT_FILENO) && isatty(STDERR_FILENO)
                       ? if_there(eh_name_get(txn, prefix))
                       : 0;
    struct form form = form_of(txn, value ? value : EH_NONE);
    if (!line_suffices(&form))
        note("--below lists what is in %s", prefix);
}

static bool run_ls(const struct arguments *arguments)
{
    struct rows rows = {.txn = store_open_to_read(arguments->store)};
    if (is_below(rows.txn, arguments)) {
        struct form parent = form_of(rows.txn, path_follow(rows.txn, arguments, arguments->count));
        rows.children = children_of(&parent);
        rows.leaf = form_is_leaf(&parent) ? arguments->words[arguments->count - 1] : NULL;
    } else {
        rows.prefix = arguments->count ? arguments->words[0] : "";
    }
    (arguments->options[OPTION_JSON] ? list_as_json : list_as_text)(rows);
    if (rows.prefix)
        offer_below(rows.txn, rows.prefix);
    return true;
}

const struct command ls_command = {
    .name = "ls",
    .usage = "STORE [PREFIX | NAME STEP...]",
    .most_words = INT_MAX,
    .run = run_ls,
    .summary = "List names, or what is below one, with type and length",
    .details = "Names come in byte order. Into a pipe, columns are separated by tabs.",
    .example = "app.heap countries 3166-1 0",
    .options = {{OPTION_BELOW, NULL, "take a single word as a NAME, and list what is in it"},
                JSON_OPTION}};
