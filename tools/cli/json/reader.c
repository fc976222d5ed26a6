#include "tools/cli/json/reader.h"

#include "tools/cli/basics/number.h"
#include "tools/cli/json/scanner.h"

/* A container is made when it closes, at its exact size. One that outgrows this many references is
 * made early, so that its items do not pile up here, and is then extended while they are still in
 * the cache. */
enum { FIRST_BATCH = 1 << 16, LATER_BATCH = 64 };

struct level {
    size_t first;     /* its first item among the waiting ones */
    eh_ref container; /* 0 until it is made */
    bool is_dict;
};

struct reader {
    struct scanner scanner;
    struct level level;
    struct array outer;   /* struct level */
    struct array waiting; /* eh_ref: items, or keys and values, of all open containers */
    const char *export_kind;
    bool met_container;   /* among the outermost values */
    uint64_t shared_line; /* the last on which outermost scalars stood side by side */
};

static void open_level(struct reader *reader, bool is_dict)
{
    ARRAY_PUSH(&reader->outer, struct level) = reader->level;
    reader->level = (struct level){ARRAY_COUNT(&reader->waiting, eh_ref), 0, is_dict};
}

static bool extend(eh_txn *txn, const struct level *level, const eh_ref *items, size_t count)
{
    eh_status status = EH_OK;
    size_t length;
    if (level->is_dict)
        for (size_t i = 0; i < count && status == EH_OK; i += 2)
            status = eh_put(txn, level->container, items[i], items[i + 1]);
    else if ((status = eh_length(txn, level->container, &length)) == EH_OK)
        status = eh_splice(txn, level->container, length, 0, items, count);
    return status == EH_OK;
}

/* Moves the waiting items into the innermost container, and returns it. */
static eh_ref flush(struct reader *reader)
{
    struct level *level = &reader->level;
    eh_txn *txn = reader->scanner.txn;
    size_t count = ARRAY_COUNT(&reader->waiting, eh_ref) - level->first;
    const eh_ref *items = count ? &ARRAY_AT(&reader->waiting, eh_ref, level->first) : NULL;
    reader->waiting.size = level->first * sizeof(eh_ref);
    if (!level->container)
        level->container =
            level->is_dict ? eh_dict(txn, items, count / 2) : eh_list(txn, items, count);
    else if (!extend(txn, level, items, count))
        level->container = 0;
    return scanner_made(&reader->scanner, level->container);
}

static eh_ref close_level(struct reader *reader)
{
    eh_ref container = flush(reader);
    reader->level = ARRAY_TOP(&reader->outer, struct level);
    ARRAY_DROP(&reader->outer, struct level);
    return container;
}

static inline bool add(struct reader *reader, eh_ref value)
{
    if (!value)
        return false;
    ARRAY_PUSH(&reader->waiting, eh_ref) = value;
    size_t batch = reader->level.container ? LATER_BATCH : FIRST_BATCH;
    return ARRAY_COUNT(&reader->waiting, eh_ref) - reader->level.first < batch || flush(reader);
}

/* An empty container is closed as it is opened, so a closer in an item's place follows a comma. */
static bool fail_at_closer(struct scanner *scanner, const char *what)
{
    return scanner_fail(scanner,
                        "expected %s, but found '%c'; JSON allows no trailing comma, so "
                        "remove the one before this",
                        what, *scanner->at);
}

static bool read_key(struct reader *reader)
{
    struct scanner *scanner = &reader->scanner;
    int next = scanner_peek(scanner);
    if (next != '"')
        return (next == '}' ? fail_at_closer : scanner_expected)(scanner, "a key in double quotes");
    return add(reader, scanner_scalar(scanner)) &&
           (scanner_take(scanner, ':') || scanner_expected(scanner, "':'"));
}

static bool take_closer(struct reader *reader)
{
    return scanner_take(&reader->scanner, reader->level.is_dict ? '}' : ']');
}

/* Opens containers until it comes to a scalar or an empty one, and returns that. */
static eh_ref descend(struct reader *reader, size_t floor)
{
    struct scanner *scanner = &reader->scanner;
    for (;;) {
        if (reader->outer.size > floor && reader->level.is_dict && !read_key(reader))
            return 0;
        int next = scanner_peek(scanner);
        if (next == ']' && reader->outer.size > floor && !reader->level.is_dict)
            return fail_at_closer(scanner, "a value");
        if (next != '[' && next != '{')
            return scanner_scalar(scanner);
        if (reader->outer.size - floor == DEEPEST_NESTING * sizeof(struct level))
            return scanner_fail(scanner, "nesting is deeper than the limit of %s levels",
                                grouped(DEEPEST_NESTING).text);
        scanner->at++;
        open_level(reader, next == '{');
        if (take_closer(reader))
            return close_level(reader);
    }
}

static eh_ref read_value(struct reader *reader)
{
    struct scanner *scanner = &reader->scanner;
    size_t floor = reader->outer.size;
    eh_ref value = descend(reader, floor);
    while (reader->outer.size > floor) {
        if (!add(reader, value))
            return 0;
        if (scanner_take(scanner, ','))
            value = descend(reader, floor);
        else if (take_closer(reader))
            value = close_level(reader);
        else
            return scanner_expected(scanner, reader->level.is_dict ? "',' or '}'" : "',' or ']'");
    }
    return value;
}

/* ---- Values in a row ------------------------------------------------------------------------- */

static bool opens(int byte)
{
    return byte == '[' || byte == '{';
}

static bool starts_value(int byte)
{
    return byte > 0 && strchr("[{\"-0123456789tfnNI", byte);
}

static bool fail_at_comma(struct scanner *scanner)
{
    return scanner_fail(scanner, "a comma follows a complete value; remove it, or put [ and ] "
                                 "around all the values to make them one array");
}

/* Cells of a table, or the parts of 2024-10-12, are values too, but a flat list would misread them.
 * `gap` is the byte after the value before. */
static bool may_share_line(struct reader *reader, bool after_container, char gap)
{
    struct scanner *scanner = &reader->scanner;
    int next = scanner_peek(scanner);
    if (next == ',')
        return fail_at_comma(scanner);
    bool is_apart = gap == ' ' || (after_container && (gap == '\t' || opens(next)));
    if (!is_apart || !starts_value(next))
        return scanner_expected(scanner, "the end of the line");
    if (reader->met_container || opens(next))
        return true;
    if (reader->shared_line && reader->shared_line < scanner->line)
        return scanner_fail(scanner, "these lines look like rows of a table; give each value a "
                                     "line of its own, or write each row as an array");
    reader->shared_line = scanner->line;
    return true;
}

/* Reads an outermost value, and goes to the next or to the end. */
static inline eh_ref read_in_row(struct reader *reader, enum line_break line_break)
{
    struct scanner *scanner = &reader->scanner;
    bool is_container = opens(*scanner->at);
    reader->met_container |= is_container;
    scanner_begin_value(scanner, line_break);
    eh_ref value = read_value(reader);
    if (!value)
        return 0;
    if (!scanner_take_break(scanner)) {
        uint64_t last_line = scanner->line;
        char gap = scanner_next_byte(scanner);
        scanner_next_value(scanner);
        if (scanner->line > last_line)
            scanner->margin = scanner_column(scanner);
        else if (scanner->at < scanner->end && !may_share_line(reader, is_container, gap))
            return 0;
    }
    return *scanner->at == ',' ? fail_at_comma(scanner) : value;
}

static bool refuses_export(struct reader *reader, eh_ref first)
{
    struct scanner *scanner = &reader->scanner;
    eh_txn *txn = scanner->txn;
    if (!reader->export_kind || eh_kind_of(txn, first) != EH_KIND_DICT ||
        !eh_get_str(txn, first, "version"))
        return false;
    eh_ref kind = eh_get_str(txn, first, "kind");
    bool is_export = false;
    if (!kind || eh_equal(txn, kind, eh_str(txn, reader->export_kind), &is_export) != EH_OK ||
        !is_export)
        return false;
    foreign_explain_export(scanner->input, scanner->destination);
    return true;
}

static eh_ref read_document(struct reader *reader)
{
    struct scanner *scanner = &reader->scanner;
    eh_ref value = read_value(reader);
    int next = value ? scanner_peek(scanner) : SCANNER_END;
    if (next == ',')
        return fail_at_comma(scanner);
    if (!scanner->destination || !starts_value(next))
        return value;
    return !refuses_export(reader, value) &&
           scanner_fail(scanner, "expected nothing more, since --format json means one value; for "
                                 "a list of several, give --format jsonl");
}

static eh_ref read_row(struct reader *reader, enum json_form form)
{
    struct scanner *scanner = &reader->scanner;
    int first = scanner_peek(scanner);
    if (first == SCANNER_END && form != JSON_EITHER) {
        note("%s has no lines, so the list is empty", scanner->input->label);
        return scanner_made(scanner, eh_list(scanner->txn, NULL, 0));
    }
    if (first == SCANNER_END && !*scanner->input->problem)
        return scanner_fail(scanner, "expected a value, but the text ends here; to take no values "
                                     "as an empty list, give --format jsonl");
    scanner->margin = scanner_column(scanner);
    eh_ref value =
        read_in_row(reader, form == JSON_EITHER ? BREAK_NOTES_LAYOUT : BREAK_IF_LAID_OUT);
    if (!value && form != JSON_EITHER && scanner->is_ragged && opens(first))
        note("a value among others is on one line or indented; for one document, give --format "
             "json");
    bool is_alone = scanner->at == scanner->end;
    if (!value || (is_alone && form == JSON_EITHER))
        return value;
    if (scanner->is_ragged)
        return scanner_fail(
            scanner, "expected nothing more; a value among others must be on one line or indented");
    if (is_alone && form == JSON_NAMED_LINES && first == '[' && scanner->value_line)
        return fail("%s is named as JSON Lines, but holds one indented array; give --format json "
                    "for that array, or --format jsonl for a list with it as the only item",
                    scanner->input->label);
    if (!is_alone && refuses_export(reader, value))
        return 0;
    open_level(reader, false);
    while (add(reader, value)) {
        if (scanner->at == scanner->end)
            return close_level(reader);
        value = read_in_row(reader, BREAK_IF_LAID_OUT);
    }
    return 0;
}

eh_ref json_import(eh_txn *txn, struct input *input, enum json_form form,
                   const struct destination *destination, const char *export_kind)
{
    struct reader reader = {.export_kind = export_kind};
    scanner_begin(&reader.scanner, input, txn);
    reader.scanner.destination = destination;
    reader.scanner.wanted = "JSON";
    eh_ref value = form == JSON_DOCUMENT ? read_document(&reader) : read_row(&reader, form);
    if (value && !scanner_finish(&reader.scanner))
        value = 0;
    scanner_free(&reader.scanner);
    array_free(&reader.outer);
    array_free(&reader.waiting);
    return value;
}

eh_ref json_read(eh_txn *txn, struct input *input, enum json_form form)
{
    return json_import(txn, input, form, NULL, NULL);
}
