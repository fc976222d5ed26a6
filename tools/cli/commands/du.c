#include <inttypes.h>

#include "tools/cli/basics/number.h"
#include "tools/cli/basics/open_store.h"
#include "tools/cli/basics/utf8.h"
#include "tools/cli/commands/commands.h"
#include "tools/cli/graph/census.h"
#include "tools/cli/json/writer.h"
#include "tools/cli/output/summary.h"

enum { USUAL_ROWS = 20 };

static void write_tally_fields(struct json *json, struct tally tally)
{
    json_count(json, "bytes", tally.bytes);
    json_count(json, "objects", tally.objects);
}

static void du_as_json(eh_txn *txn, const struct census *census, uint64_t limit)
{
    const struct owner *owners = census->owners.data;
    const struct type_use *types = census->types.data;
    struct json json = {.out = stdout};
    json_open(&json, NULL, '{');
    write_tally_fields(&json, census->total);
    json_open(&json, "names", '[');
    for (size_t i = FIRST_NAME;
         i < ARRAY_COUNT(&census->owners, struct owner) && i - FIRST_NAME < limit; i++) {
        json_open(&json, NULL, '{');
        json_text(&json, "name", census_name(census, &owners[i]), owners[i].name_size);
        write_tally_fields(&json, owners[i].tally);
        json_close(&json, '}');
    }
    json_close(&json, ']');
    for (size_t i = 0; i < FIRST_NAME; i++) {
        json_open(&json, other_owners[i].key, '{');
        write_tally_fields(&json, owners[i].tally);
        json_close(&json, '}');
    }
    json_open(&json, "types", '[');
    for (size_t i = 0; i < ARRAY_COUNT(&census->types, struct type_use) && i < limit; i++) {
        json_open(&json, NULL, '{');
        json_string(&json, "type", describe_type(txn, types[i].type).name);
        write_tally_fields(&json, types[i].tally);
        json_count(&json, "garbage_bytes", types[i].garbage_bytes);
        json_count(&json, "largest", types[i].largest);
        json_close(&json, '}');
    }
    json_close(&json, ']');
    json_end_line(&json, '}');
}

static void write_tally(const struct census *census, struct tally tally)
{
    printf("%9s %5.1f%% %12s  ", byte_size(tally.bytes).text,
           census->total.bytes ? 100 * (double)tally.bytes / (double)census->total.bytes : 0.0,
           grouped(tally.objects).text);
}

static void write_rest(const struct census *census, struct tally rest, uint64_t rows, int gap)
{
    if (rows) {
        write_tally(census, rest);
        printf("%*s(%s more)\n", gap, "", grouped(rows).text);
    }
}

static void write_owners(const struct census *census, uint64_t limit)
{
    const struct owner *owners = census->owners.data;
    struct tally rest = {0};
    uint64_t rows_left = 0;
    paint_heading("    BYTES  SHARE      OBJECTS  NAME");
    for (size_t i = FIRST_NAME; i < ARRAY_COUNT(&census->owners, struct owner); i++) {
        if (i - FIRST_NAME < limit) {
            write_tally(census, owners[i].tally);
            utf8_write_word(stdout, census_name(census, &owners[i]), owners[i].name_size);
            putchar('\n');
        } else {
            rest.bytes += owners[i].tally.bytes;
            rest.objects += owners[i].tally.objects;
            rows_left++;
        }
    }
    write_rest(census, rest, rows_left, 0);
    for (size_t i = 0; i < FIRST_NAME; i++) {
        if (owners[i].tally.objects) {
            write_tally(census, owners[i].tally);
            puts(other_owners[i].label);
        }
    }
    write_tally(census, census->total);
    puts("(in all)");
}

static void write_types(eh_txn *txn, const struct census *census, uint64_t limit)
{
    const struct type_use *types = census->types.data;
    size_t count = ARRAY_COUNT(&census->types, struct type_use), shown = 0;
    struct tally rest = census->total;
    paint_heading("    BYTES  SHARE      OBJECTS       LARGEST  TYPE");
    for (; shown < count && shown < limit; shown++) {
        const char *name = describe_type(txn, types[shown].type).name;
        char offset[24];
        snprintf(offset, sizeof offset, "@%" PRIu64, types[shown].largest);
        write_tally(census, types[shown].tally);
        printf("%12s  ", offset);
        utf8_write_plain(stdout, name, strlen(name));
        putchar('\n');
        rest.bytes -= types[shown].tally.bytes;
        rest.objects -= types[shown].tally.objects;
    }
    write_rest(census, rest, count - shown, 14);
}

static bool run_du(const struct arguments *arguments)
{
    bool as_json = arguments->options[OPTION_JSON];
    uint64_t limit = option_count(arguments, OPTION_LIMIT, as_json ? UINT64_MAX : USUAL_ROWS);
    eh_txn *txn = store_open_to_read(arguments->store);
    struct census census = census_take(txn, false);
    if (as_json) {
        du_as_json(txn, &census, limit);
    } else {
        write_owners(&census, limit);
        putchar('\n');
        write_types(txn, &census, limit);
    }
    census_free(&census);
    return true;
}

const struct command du_command = {
    .name = "du",
    .usage = "STORE",
    .run = run_du,
    .summary = "Show what takes the space, by name and by type",
    .details = "A name is charged for what it alone reaches, which is what removing it frees.",
    .example = "app.heap --limit 5",
    .options = {{OPTION_LIMIT, "N", "rows in each table; default: 20, or all as JSON"},
                JSON_OPTION}};
