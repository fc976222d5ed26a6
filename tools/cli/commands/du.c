#include <inttypes.h>

#include "tools/cli/basics/number.h"
#include "tools/cli/basics/open_store.h"
#include "tools/cli/basics/utf8.h"
#include "tools/cli/command_line/path.h"
#include "tools/cli/commands/commands.h"
#include "tools/cli/conventions/steps.h"
#include "tools/cli/json/fields.h"
#include "tools/cli/output/summary.h"
#include "tools/cli/walks/shares.h"

enum { USUAL_ROWS = 20 };

/* What is below one object. */
struct below {
    struct form form;
    struct shares shares;
    struct array largest; /* the indexes of the shares that have a row */
    struct tally itself;  /* what is in no child's share */
};

static struct census measure_below(struct below *below, eh_txn *txn,
                                   const struct arguments *arguments, uint64_t limit)
{
    struct array passed = {0}, above = {0};
    below->form = form_of(txn, path_walk(txn, arguments, arguments->count, &passed).object);
    below->shares.txn = txn;
    /* Or a child that refers to its parent would be charged for everything. */
    for (size_t i = 0; i < ARRAY_COUNT(&passed, eh_ref); i++) {
        eh_ref object = ARRAY_AT(&passed, eh_ref, i);
        if (object != below->form.object) {
            ARRAY_PUSH(&above, eh_ref) = object;
            shares_exclude(&below->shares, object);
        }
    }
    struct census census = census_take_below(txn, below->form.object, &above);
    shares_add_root(&below->shares, below->form.object);
    shares_measure(&below->shares, 0);
    shares_rank(&below->shares, 1, share_end(&below->shares, 0), limit, &below->largest);
    below->itself = share_at(&below->shares, 0)->tally;
    for (size_t i = 1; i < share_end(&below->shares, 0); i++)
        tally_take(&below->itself, share_at(&below->shares, i)->tally);
    array_free(&passed);
    array_free(&above);
    return census;
}

static void write_tally_fields(struct json *json, struct tally tally)
{
    json_count(json, "bytes", tally.bytes);
    json_count(json, "objects", tally.objects);
}

static void write_owner_fields(struct json *json, const struct census *census, uint64_t limit)
{
    const struct owner *owners = census->owners.data;
    json_open(json, "names", '[');
    for (size_t i = FIRST_NAME;
         i < ARRAY_COUNT(&census->owners, struct owner) && i - FIRST_NAME < limit; i++) {
        json_open(json, NULL, '{');
        json_text(json, "name", census_name(census, &owners[i]), owners[i].name_size);
        write_tally_fields(json, owners[i].tally);
        json_close(json, '}');
    }
    json_close(json, ']');
    for (size_t i = 0; i < FIRST_NAME; i++) {
        json_open(json, other_owners[i].key, '{');
        write_tally_fields(json, owners[i].tally);
        json_close(json, '}');
    }
}

static void write_share_fields(struct json *json, const struct below *below)
{
    json_open(json, "names", '[');
    for (size_t i = 0; i < ARRAY_COUNT(&below->largest, size_t); i++) {
        const struct share *share = share_at(&below->shares, ARRAY_AT(&below->largest, size_t, i));
        struct child child = share_link(share);
        struct capture step;
        json_open(json, NULL, '{');
        if (!step_write(capture_begin(&step), &below->form, &child))
            summary_write_link(step.out, below->form.txn, &child, BRIEFLY);
        json_captured(json, "name", &step);
        write_tally_fields(json, share->tally);
        json_close(json, '}');
    }
    json_close(json, ']');
    json_open(json, "itself", '{');
    write_tally_fields(json, below->itself);
    json_close(json, '}');
}

static void write_type_fields(struct json *json, const struct census *census, uint64_t limit)
{
    const struct type_use *types = census->types.data;
    json_open(json, "types", '[');
    for (size_t i = 0; i < ARRAY_COUNT(&census->types, struct type_use) && i < limit; i++) {
        json_open(json, NULL, '{');
        json_text(json, "type", types[i].name.at, types[i].name.size);
        write_tally_fields(json, types[i].tally);
        json_count(json, "count", types[i].count);
        json_count(json, "garbage_bytes", types[i].garbage_bytes);
        json_count(json, "largest", types[i].largest);
        json_close(json, '}');
    }
    json_close(json, ']');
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
            tally_add(&rest, owners[i].tally);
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
}

static void write_shares(const struct census *census, const struct below *below)
{
    size_t shown = ARRAY_COUNT(&below->largest, size_t);
    struct tally rest = census->total;
    paint_heading("    BYTES  SHARE      OBJECTS  STEP");
    for (size_t i = 0; i < shown; i++) {
        const struct share *share = share_at(&below->shares, ARRAY_AT(&below->largest, size_t, i));
        struct child child = share_link(share);
        write_tally(census, share->tally);
        if (!step_write_quoted(stdout, &below->form, &child))
            summary_write_link(stdout, below->form.txn, &child, BRIEFLY);
        putchar('\n');
        tally_take(&rest, share->tally);
    }
    tally_take(&rest, below->itself);
    write_rest(census, rest, share_end(&below->shares, 0) - 1 - shown, 0);
    write_tally(census, below->itself);
    puts(below->form.role == ROLE_MAPPING ? "(itself, and its keys)" : "(itself)");
}

static void write_types(const struct census *census, uint64_t limit)
{
    const struct type_use *types = census->types.data;
    size_t count = ARRAY_COUNT(&census->types, struct type_use);
    struct tally rest = {0};
    paint_heading("    BYTES  SHARE      OBJECTS       LARGEST  TYPE");
    for (size_t i = 0; i < count; i++) {
        struct tally tally = {types[i].count, types[i].tally.bytes};
        char offset[24];
        if (i >= limit) {
            tally_add(&rest, tally);
            continue;
        }
        snprintf(offset, sizeof offset, "@%" PRIu64, types[i].largest);
        write_tally(census, tally);
        printf("%12s  ", offset);
        utf8_write_plain(stdout, types[i].name.at, types[i].name.size);
        putchar('\n');
    }
    write_rest(census, rest, count > limit ? count - limit : 0, 14);
}

static bool run_du(const struct arguments *arguments)
{
    bool as_json = arguments->options[OPTION_JSON];
    uint64_t limit = option_count(arguments, OPTION_LIMIT, as_json ? UINT64_MAX : USUAL_ROWS);
    eh_txn *txn = store_open_to_read(arguments->store);
    struct below below = {0};
    struct census census =
        arguments->count ? measure_below(&below, txn, arguments, limit) : census_take(txn, false);
    if (as_json) {
        struct json json = {.out = stdout};
        json_open(&json, NULL, '{');
        write_tally_fields(&json, census.total);
        if (arguments->count)
            write_share_fields(&json, &below);
        else
            write_owner_fields(&json, &census, limit);
        write_type_fields(&json, &census, limit);
        json_end_line(&json, '}');
    } else {
        if (arguments->count)
            write_shares(&census, &below);
        else
            write_owners(&census, limit);
        write_tally(&census, census.total);
        puts("(in all)\n");
        write_types(&census, limit);
    }
    census_free(&census);
    shares_free(&below.shares);
    array_free(&below.largest);
    return true;
}

const struct command du_command = {
    .name = "du",
    .usage = "STORE [NAME [STEP...]]",
    .most_words = INT_MAX,
    .run = run_du,
    .summary = "Show what takes the space, by name or key, and by type",
    .details = "A name is charged for what it alone reaches, which is what removing it frees.\n"
               "Below a name, what several keys reach is charged to the nearest.",
    .example = "app.heap countries 3166-1 --limit 5",
    .options = {{OPTION_LIMIT, "N", "rows in each table; default: 20, or all as JSON"},
                JSON_OPTION}};
