#include "tools/cli/commands/get.h"

#include <stdlib.h>
#include <unistd.h>

#include "tools/cli/basics/open_store.h"
#include "tools/cli/basics/utf8.h"
#include "tools/cli/command_line/path.h"
#include "tools/cli/commands/commands.h"
#include "tools/cli/conventions/buffer.h"
#include "tools/cli/conventions/value_text.h"
#include "tools/cli/json/shape.h"
#include "tools/cli/json/survey.h"
#include "tools/cli/json/writer.h"
#include "tools/cli/output/summary.h"

struct printer {
    FILE *out;
    const struct arguments *arguments;
    eh_txn *txn;
    bool raw;
    bool lossy;
    bool explain;
    bool is_terminal;
};

static bool is_raw(const struct printer *printer, const struct form *form)
{
    return printer->raw && (form->kind == EH_KIND_STR || form->kind == EH_KIND_BYTES ||
                            (form->role == ROLE_BUFFER && !printer->lossy) || value_has_text(form));
}

/* A terminal gets no control characters but for lines and tabs, and always a last newline. */
static void write_bytes(const struct printer *printer, struct text text, bool ends_line)
{
    size_t at = printer->is_terminal ? 0 : fwrite(text.at, 1, text.size, printer->out);
    for (size_t end = at; printer->is_terminal && end <= text.size; end++) {
        if (end < text.size && text.at[end] != '\n' && text.at[end] != '\t')
            continue;
        utf8_write_plain(printer->out, text.at + at, end - at);
        fwrite(text.at + end, 1, end < text.size, printer->out);
        at = end + 1;
    }
    if (ends_line || (printer->is_terminal && text.size && text.at[text.size - 1] != '\n'))
        putc('\n', printer->out);
}

static void write_one(const struct printer *printer, eh_ref value, bool is_line)
{
    struct form form = json_subject(printer->txn, value, printer->lossy);
    struct capture text;
    if (!is_raw(printer, &form)) {
        json_write_value(printer->out, printer->txn, value,
                         (printer->is_terminal && !is_line ? JSON_INDENTED : 0) |
                             (printer->lossy ? JSON_LOSSY : 0));
    } else if (value_has_text(&form)) {
        value_write_text(capture_begin(&text), &form, false);
        capture_end(&text);
        write_bytes(printer, (struct text){text.text, text.size}, is_line);
        free(text.text);
    } else {
        write_bytes(printer, text_of(printer->txn, form.payload ? form.payload : form.object),
                    is_line);
    }
}

static void begin_refusal(const struct printer *printer)
{
    message_begin();
    fputs("at ", stderr);
    path_write(stderr, printer->arguments, printer->arguments->count);
}

static bool json_can_hold(const struct printer *printer, eh_ref value)
{
    struct survey survey = json_survey(printer->txn, value, printer->lossy);
    if (survey.obstacle && printer->explain) {
        eh_kind kind = kind_of(printer->txn, survey.culprit);
        begin_refusal(printer);
        survey_explain(stderr, &survey);
        fprintf(stderr, "; %s%s`everheap dump` shows any value\n",
                kind == EH_KIND_BYTES && !survey.way.size ? "--raw prints it, " : "",
                survey.obstacle == OBSTACLE_CYCLE ? "" : "--lossy gives the nearest JSON, and ");
    }
    array_free(&survey.way);
    return !survey.obstacle;
}

static bool are_all_raw(const struct printer *printer, const struct form *list)
{
    struct children items = json_children(list);
    for (struct child item; children_next_entry(&items, &item);) {
        struct form form = json_subject(printer->txn, item.object, printer->lossy);
        if (!is_raw(printer, &form))
            return false;
    }
    return true;
}

static bool write_lines(const struct printer *printer, eh_ref value)
{
    struct form list = json_subject(printer->txn, value, printer->lossy);
    bool has_rows = list.role == ROLE_BUFFER && buffer_has_rows(&list);
    if (!has_rows && !json_is_array(&list)) {
        begin_refusal(printer);
        fputs(": --lines takes a list, not ", stderr);
        summary_write(stderr, printer->txn, value, BRIEFLY);
        fputc('\n', stderr);
        return false;
    }
    if ((has_rows || !printer->raw || !are_all_raw(printer, &list)) &&
        !json_can_hold(printer, value))
        return false;
    if (has_rows)
        buffer_write_lines(printer->out, &list);
    struct children items = json_children(&list);
    for (struct child item; !ferror(printer->out) && children_next_entry(&items, &item);)
        write_one(printer, item.object, true);
    return true;
}

bool get_write(FILE *out, const struct arguments *arguments, eh_txn *txn, eh_ref value, bool lossy,
               bool explain)
{
    struct printer printer = {.out = out,
                              .arguments = arguments,
                              .txn = txn,
                              .raw = arguments->options[OPTION_RAW],
                              .lossy = lossy,
                              .explain = explain,
                              .is_terminal = isatty(STDOUT_FILENO)};
    if (arguments->options[OPTION_LINES])
        return write_lines(&printer, value);
    struct form form = json_subject(txn, value, lossy);
    if (!is_raw(&printer, &form) && !json_can_hold(&printer, value))
        return false;
    write_one(&printer, value, false);
    return true;
}

static bool run_get(const struct arguments *arguments)
{
    path_require_start(arguments);
    eh_txn *txn = store_open_to_read(arguments->store);
    return get_write(stdout, arguments, txn, path_follow(txn, arguments, arguments->count),
                     arguments->options[OPTION_LOSSY], true);
}

const struct command get_command = {
    .name = "get",
    .usage = "STORE NAME [STEP...]",
    .most_words = INT_MAX,
    .run = run_get,
    .summary = "Print one value as JSON",
    .details = "A STEP is a key, such as name, 7, 2026-01-02 or '(1, 2)'; an index, negative from\n"
               "the end; or a field or attribute. NAME may be an @OFFSET. For cycles, use dump.",
    .example = "app.heap countries 3166-1 0 name",
    .options = {LOSSY_OPTION,
                RAW_OPTION,
                {OPTION_LINES, NULL, "print each item of a list on a line"},
                OFFSET_OPTION}};
