/* The page is report.html with JSON put in place of a marker. Every part of that JSON has a cap,
 * and the page says what each left out. */
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <time.h>

#include "tools/cli/basics/open_store.h"
#include "tools/cli/basics/utf8.h"
#include "tools/cli/commands/commands.h"
#include "tools/cli/commands/stat.h"
#include "tools/cli/conventions/buffer.h"
#include "tools/cli/conventions/line.h"
#include "tools/cli/output/raw_words.h"
#include "tools/cli/output/summary.h"
#include "tools/cli/report/tiles.h"

enum {
    MOST_NAMES = 200,
    MOST_TYPES = 100,
    MOST_CHILDREN = 40,
    MOST_WORDS = 40,
    MOST_TEXT = 160,
    FIRST_ITEMS = 12,       /* of an array */
    OBJECT_BUDGET = 3 << 20 /* bytes of the page */
};

static const unsigned char page[] = {
#include "report_page.inc"
    0};
static const char marker[] = "STORE_DATA";

struct report {
    eh_txn *txn;
    struct json json;
    struct census census;
    size_t owners; /* shown */
    size_t types;
    struct array queue; /* eh_ref */
    struct object_set queued;
    FILE *out;
    size_t written;
};

/* Receives the JSON. Without "<", no stored text can end the script element that holds it. */
static ssize_t write_guarded(void *context, const char *text, size_t size)
{
    struct report *report = context;
    for (size_t i = 0; i < size; i++) {
        if (text[i] == '<')
            report->written += (size_t)fprintf(report->out, "\\u003c");
        else
            report->written += putc_unlocked(text[i], report->out) != EOF;
    }
    return (ssize_t)size;
}

/* The offset that the page should link to, or 0. */
static eh_ref enqueue(struct report *report, eh_ref object)
{
    if (!object || describe(report->txn, object).immediate)
        return 0;
    if (object_set_add(&report->queued, object))
        ARRAY_PUSH(&report->queue, eh_ref) = object;
    return object;
}

static void write_owner(struct report *report, const struct owner *owner)
{
    struct json *json = &report->json;
    struct capture name;
    json_open(json, NULL, '{');
    utf8_write_plain(capture_begin(&name), census_name(&report->census, owner), owner->name_size);
    json_captured(json, "name", &name);
    json_string(json, "role",
                owner->number < FIRST_NAME ? other_owners[owner->number].key : "name");
    json_count(json, "bytes", owner->tally.bytes);
    json_count(json, "objects", owner->tally.objects);
    json_count(json, "start", enqueue(report, owner->start));
    if (owner->number >= FIRST_NAME) {
        summary_write_sized(capture_begin(&name), report->txn, owner->start, BRIEFLY);
        json_captured(json, "summary", &name);
    }
    json_open(json, "by_type", '[');
    for (size_t i = 0; i < report->types; i++)
        json_count(json, NULL,
                   census_cell(&report->census, owner,
                               &ARRAY_AT(&report->census.types, struct type_use, i)));
    json_close(json, ']');
    json_close(json, '}');
}

static void write_census(struct report *report)
{
    struct json *json = &report->json;
    size_t owners = ARRAY_COUNT(&report->census.owners, struct owner);
    size_t types = ARRAY_COUNT(&report->census.types, struct type_use);
    report->owners = owners < FIRST_NAME + MOST_NAMES ? owners : FIRST_NAME + MOST_NAMES;
    report->types = types < MOST_TYPES ? types : MOST_TYPES;
    json_count(json, "names_left_out", owners - report->owners);
    json_count(json, "types_left_out", types - report->types);
    json_open(json, "owners", '[');
    for (size_t i = 0; i < report->owners; i++)
        write_owner(report, &ARRAY_AT(&report->census.owners, struct owner, i));
    json_close(json, ']');
    json_open(json, "types", '[');
    for (size_t i = 0; i < report->types; i++) {
        const struct type_use *use = &ARRAY_AT(&report->census.types, struct type_use, i);
        json_open(json, NULL, '{');
        tiles_write_name(json, "name", use->name);
        json_count(json, "bytes", use->tally.bytes);
        json_count(json, "objects", use->count);
        json_count(json, "garbage_bytes", use->garbage_bytes);
        json_count(json, "start", enqueue(report, use->largest));
        json_close(json, '}');
    }
    json_close(json, ']');
}

/* Each is [link, summary, offset or 0]. A value is all there in its summary, so it gets a page
 * only if it is the largest of its type. */
static void write_children(struct report *report, eh_ref object)
{
    struct json *json = &report->json;
    struct children children = summary_children(report->txn, object);
    struct capture text;
    json_open(json, "children", '[');
    for (struct child child; children_next_within(&children, MOST_CHILDREN, &child);) {
        json_open(json, NULL, '[');
        summary_write_link(capture_begin(&text), report->txn, &child, BRIEFLY);
        json_captured(json, NULL, &text);
        summary_write_sized(capture_begin(&text), report->txn, child.object, MOST_TEXT);
        json_captured(json, NULL, &text);
        struct form form = form_of(report->txn, child.object);
        bool has_page = !line_suffices(&form) || form.role == ROLE_BUFFER;
        json_count(json, NULL, has_page ? enqueue(report, form.object) : 0);
        json_close(json, ']');
    }
    json_close(json, ']');
    json_count(json, "more_children",
               children.entries < MOST_CHILDREN ? 0 : children_left(children));
}

/* Each is [part, distance from the object, name, hex value, meaning, offset referred to or 0]. */
static void write_words(struct report *report, eh_ref object)
{
    struct json *json = &report->json;
    struct raw_words words = raw_words_of(report->txn, object, MOST_WORDS);
    struct capture text;
    json_open(json, "words", '[');
    while (raw_words_next(&words)) {
        const eh_word *word = &words.word;
        json_open(json, NULL, '[');
        json_string(json, NULL, raw_words_part(&words));
        fprintf(json_field(json, NULL), "%" PRId64, (int64_t)(word->offset - object));
        raw_word_write_name(capture_begin(&text), word);
        json_captured(json, NULL, &text);
        fprintf(json_field(json, NULL), "\"%" PRIx64 "\"", word->value);
        raw_word_write_meaning(capture_begin(&text), report->txn, word);
        json_captured(json, NULL, &text);
        json_count(json, NULL, word->target);
        json_close(json, ']');
    }
    json_close(json, ']');
    json_bool(json, "more_words", words.cut);
}

static void write_object(struct report *report, eh_ref object)
{
    struct json *json = &report->json;
    eh_object_info info = describe(report->txn, object);
    struct capture summary;
    json_open(json, NULL, '{');
    json_count(json, "offset", object);
    struct form form = form_of(report->txn, object);
    tiles_write_name(json, "type", form_name(&form));
    if (form.role == ROLE_BUFFER) {
        buffer_write_start(capture_begin(&summary), &form, FIRST_ITEMS);
        json_captured(json, "first_items", &summary);
        json_count(json, "data_bytes", text_of(report->txn, form.payload).size);
    }
    summary_write_sized(capture_begin(&summary), report->txn, object, MOST_TEXT);
    json_captured(json, "summary", &summary);
    json_count(json, "references", info.references);
    json_count(json, "bytes", info.bytes);
    json_bool(json, "tracked", info.tracked);
    json_bool(json, "immortal", info.immortal);
    write_children(report, object);
    write_words(report, object);
    json_close(json, '}');
}

static void write_data(struct report *report, const char *store)
{
    struct json *json = &report->json;
    struct capture name;
    json_open(json, NULL, '{');
    utf8_write_plain(capture_begin(&name), store, strlen(store));
    json_captured(json, "store", &name);
    json_count(json, "made", (uint64_t)time(NULL));
    json_string(json, "version", eh_version());
    json_count(json, "most_children", MOST_CHILDREN);
    json_count(json, "most_words", MOST_WORDS);
    json_count(json, "most_text", MOST_TEXT);
    json_open(json, "stat", '{');
    stat_write_fields(json, report->txn);
    json_close(json, '}');
    write_census(report);
    struct array large = tiles_write(json, report->txn, &report->census, &report->written);
    for (size_t i = 0; i < ARRAY_COUNT(&large, eh_ref); i++)
        enqueue(report, ARRAY_AT(&large, eh_ref, i));
    array_free(&large);
    json_open(json, "objects", '[');
    for (size_t i = 0; i < ARRAY_COUNT(&report->queue, eh_ref) && report->written < OBJECT_BUDGET;
         i++)
        write_object(report, ARRAY_AT(&report->queue, eh_ref, i));
    json_close(json, ']');
    json_close(json, '}');
}

/* The page is composed in memory, so a store that cannot be read leaves an older page as it was. */
static void compose(struct capture *capture, const char *store)
{
    struct report report = {.txn = store_open_to_read(store), .out = capture_begin(capture)};
    report.census = census_take(report.txn, true);
    report.json.out = fopencookie(&report, "w", (cookie_io_functions_t){.write = write_guarded});
    if (!report.json.out)
        die("out of memory");
    const char *before = (const char *)page, *after = strstr(before, marker);
    fwrite(before, 1, (size_t)(after - before), report.out);
    write_data(&report, store);
    fclose(report.json.out);
    fputs(after + strlen(marker), report.out);
    capture_end(capture);
    census_free(&report.census);
    array_free(&report.queue);
    object_set_free(&report.queued);
}

static bool run_report(const struct arguments *arguments)
{
    const char *path = arguments->options[OPTION_OUTPUT];
    if (!path)
        usage_error(arguments->command, "report needs -o and a file to write");
    if (store_has_file(arguments->store, path))
        return fail("%s is one of the store's own files", path);
    struct capture capture;
    compose(&capture, arguments->store);
    FILE *out = strcmp(path, "-") == 0 ? stdout : fopen(path, "w");
    bool done = out && fwrite(capture.text, 1, capture.size, out) == capture.size;
    if (out && out != stdout && fclose(out) != 0)
        done = false;
    if (!done)
        fail("cannot write %s: %s", path, strerror(errno));
    free(capture.text);
    return done;
}

const struct command report_command = {
    .name = "report",
    .usage = "STORE -o FILE.html",
    .run = run_report,
    .summary = "Write a page to explore the store in a browser",
    .details = "The page is one file of a few MB at most. It holds samples of the stored data.",
    .example = "app.heap -o app.html",
    .options = {{OPTION_OUTPUT, "FILE", "where to write it; - for standard output"}}};
