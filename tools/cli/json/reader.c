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

static bool read_key(struct reader *reader)
{
    struct scanner *scanner = &reader->scanner;
    if (scanner_peek(scanner) != '"')
        return scanner_expected(scanner, "a key in double quotes");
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

static eh_ref read_input(struct reader *reader, enum json_form form)
{
    struct scanner *scanner = &reader->scanner;
    bool empty = scanner_peek(scanner) == SCANNER_END;
    if (empty && form == JSON_LINES) {
        note("%s has no lines, so the list is empty", scanner->input->label);
        return scanner_made(scanner, eh_list(scanner->txn, NULL, 0));
    }
    uint64_t first_line = scanner->line;
    scanner->within_line = form == JSON_LINES;
    eh_ref value = read_value(reader);
    if (!value && form == JSON_LINES && (*scanner->at == '\n' || *scanner->at == '\r'))
        note("JSON Lines hold one value on each line; for one document, give --format json");
    if (!value || form == JSON_DOCUMENT || scanner->line > first_line)
        return value;
    if (!scanner_next_line(scanner))
        return 0;
    if (form == JSON_EITHER && scanner_peek(scanner) == SCANNER_END)
        return value;
    open_level(reader, false);
    if (!add(reader, value))
        return 0;
    while (scanner_peek(scanner) != SCANNER_END)
        if (!add(reader, read_value(reader)) || !scanner_next_line(scanner))
            return 0;
    return close_level(reader);
}

eh_ref json_read(eh_txn *txn, struct input *input, enum json_form form)
{
    struct reader reader = {0};
    scanner_begin(&reader.scanner, input, txn);
    eh_ref value = read_input(&reader, form);
    if (value && !scanner_finish(&reader.scanner))
        value = 0;
    scanner_free(&reader.scanner);
    array_free(&reader.outer);
    array_free(&reader.waiting);
    return value;
}
