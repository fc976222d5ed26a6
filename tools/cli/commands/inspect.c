#include <inttypes.h>

#include "tools/cli/basics/number.h"
#include "tools/cli/basics/open_store.h"
#include "tools/cli/basics/utf8.h"
#include "tools/cli/command_line/path.h"
#include "tools/cli/commands/commands.h"
#include "tools/cli/conventions/line.h"
#include "tools/cli/json/fields.h"
#include "tools/cli/output/raw_words.h"
#include "tools/cli/output/summary.h"

static void write_word_as_json(struct json *json, const struct raw_words *words)
{
    const eh_word *word = &words->word;
    json_open(json, NULL, '{');
    json_string(json, "part", raw_words_part(words));
    json_string(json, "name", word->name);
    if (word->index >= 0)
        json_count(json, "index", (uint64_t)word->index);
    json_count(json, "offset", word->offset);
    json_count(json, "value", word->value);
    if (word->target)
        json_count(json, "target", word->target);
    json_string(json, "meaning", word->meaning);
    json_close(json, '}');
}

static void inspect_as_json(eh_txn *txn, eh_ref object, uint64_t limit)
{
    eh_object_info info = describe(txn, object);
    struct json json = {.out = stdout};
    json_open(&json, NULL, '{');
    if (info.immediate)
        json_null(&json, "offset");
    else
        json_count(&json, "offset", object);
    json_string(&json, "type", type_name_of(txn, object));
    json_count(&json, "references", info.references);
    json_count(&json, "bytes", info.bytes);
    json_bool(&json, "immediate", info.immediate);
    json_bool(&json, "immortal", info.immortal);
    json_bool(&json, "tracked", info.tracked);
    json_bool(&json, "finalized", info.finalized);
    json_open(&json, "words", '{');
    for (struct raw_words words = raw_words_of(txn, object, 0); raw_words_next(&words);)
        json_count(&json, words.word.name, words.word.value);
    json_close(&json, '}');
    json_open(&json, "layout", '[');
    for (struct raw_words words = raw_words_of(txn, object, limit); raw_words_next(&words);)
        write_word_as_json(&json, &words);
    json_close(&json, ']');
    json_end_line(&json, '}');
}

static void write_introduction(eh_txn *txn, eh_ref object)
{
    eh_object_info info = describe(txn, object);
    if (is_atom(info.kind)) {
        fputs(type_name_of(txn, object), stdout);
        if (!info.immediate)
            printf(" @%" PRIu64, object);
        fputs(": ", stdout);
    }
    size_t length;
    summary_write_stored(stdout, txn, object, BRIEFLY);
    struct form form = form_of(txn, object);
    if (!line_suffices(&form) && length_of(txn, object, &length))
        printf(", %s item%s", grouped(length).text, plural(length));
    if (info.immediate)
        printf("\nheld in the reference itself, 0x%016" PRIx64 "; it has no words\n", object);
    else if (info.immortal)
        puts("\nan immortal singleton, at this offset in every store");
    else
        printf("\n%s bytes, %s reference%s, %s%s\n", grouped(info.bytes).text,
               grouped(info.references).text, plural(info.references),
               info.tracked ? "tracked" : "not tracked", info.finalized ? ", finalized" : "");
}

static void inspect_as_text(eh_txn *txn, eh_ref object, uint64_t limit)
{
    write_introduction(txn, object);
    const char *part = "";
    struct raw_words words = raw_words_of(txn, object, limit);
    while (raw_words_next(&words)) {
        const eh_word *word = &words.word;
        if (strcmp(part, raw_words_part(&words)) != 0) {
            putchar('\n');
            paint_heading(part = raw_words_part(&words));
        }
        if (word->in_storage)
            printf("%12" PRIu64 "  ", word->offset);
        else
            printf("%+12" PRId64 "  ", (int64_t)(word->offset - object));
        int width = raw_word_write_name(stdout, word);
        printf("%*s0x%016" PRIx64 "%s", width < 17 ? 18 - width : 1, "", word->value,
               word->target || *word->meaning ? "  " : "");
        raw_word_write_meaning(stdout, txn, word);
        putchar('\n');
    }
    if (words.cut)
        printf("%12s\n", "...");
}

static bool run_inspect(const struct arguments *arguments)
{
    path_require_start(arguments);
    uint64_t limit = option_count(arguments, OPTION_LIMIT, UINT64_MAX);
    eh_txn *txn = store_open_to_read(arguments->store);
    eh_ref object = path_follow(txn, arguments, arguments->count);
    if (arguments->options[OPTION_JSON])
        inspect_as_json(txn, object, limit);
    else
        inspect_as_text(txn, object, limit);
    return true;
}

const struct command inspect_command = {
    .name = "inspect",
    .usage = "STORE NAME [STEP...]",
    .most_words = INT_MAX,
    .run = run_inspect,
    .summary = "Show one object word by word",
    .details = "Pre-header, header, body, and table or array, with tags decoded.",
    .example = "app.heap countries 3166-1 0",
    .options = {
        OFFSET_OPTION, {OPTION_LIMIT, "N", "show at most N words after the header"}, JSON_OPTION}};
