#include <inttypes.h>
#include <stdlib.h>

#include "tools/cli/basics/open_store.h"
#include "tools/cli/basics/utf8.h"
#include "tools/cli/command_line/path.h"
#include "tools/cli/commands/commands.h"
#include "tools/cli/conventions/steps.h"
#include "tools/cli/json/fields.h"
#include "tools/cli/output/summary.h"
#include "tools/cli/walks/trail.h"

static const struct {
    const char *key;
    const char *text;
} reasons[] = {
    [REASON_NAME] = {"name", NULL},
    [REASON_DEFINITIONS] = {"definitions", "is held by the definition of a type:"},
    [REASON_KEPT] = {"kept", "has no name, but is kept for a process that still uses it:"},
    [REASON_WAITING] = {"waiting", "is dead, but waits for a program that has a finalizer:"},
    [REASON_GARBAGE] = {"garbage",
                        "is garbage: no name reaches it, and `everheap gc` will free it"},
    [REASON_IMMORTAL] = {"immortal", "is an immortal singleton, in every store"}};

struct answer {
    eh_txn *txn;
    const struct arguments *arguments;
    int start_words; /* of the path that the search started at, or 0 if that was every name */
    eh_ref target;
    struct trail trail;
};

static size_t hop_count(const struct answer *answer)
{
    return ARRAY_COUNT(&answer->trail.hops, struct child);
}

static const struct child *hop_at(const struct answer *answer, size_t index)
{
    return &ARRAY_AT(&answer->trail.hops, struct child, index);
}

static void write_object_fields(struct json *json, eh_txn *txn, eh_ref object)
{
    struct form form = form_of(txn, object);
    struct text type = form_name(&form);
    if (describe(txn, form.object).immediate)
        json_null(json, "offset");
    else
        json_count(json, "offset", form.object);
    json_text(json, "type", type.at, type.size);
}

static void write_link_fields(struct json *json, eh_txn *txn, eh_ref holder,
                              const struct child *hop)
{
    struct form parent = form_of(txn, holder);
    struct capture text;
    int64_t number;
    summary_write_link(capture_begin(&text), txn, hop, BRIEFLY);
    json_captured(json, "link", &text);
    bool is_step = step_write(capture_begin(&text), &parent, hop);
    capture_end(&text);
    if (is_step && hop->label && kind_of(txn, hop->label) == EH_KIND_INT && *text.text != '(' &&
        eh_as_int(txn, hop->label, &number) == EH_OK)
        fputs(text.text, json_field(json, "step"));
    else if (is_step)
        json_text(json, "step", text.text, text.size);
    free(text.text);
}

static void why_as_json(const struct answer *answer)
{
    const struct trail *trail = &answer->trail;
    struct json json = {.out = stdout};
    json_open(&json, NULL, '{');
    write_object_fields(&json, answer->txn, answer->target);
    json_string(&json, "reason", reasons[trail->reason].key);
    if (answer->start_words)
        json_string(&json, "name", answer->arguments->words[0]);
    else if (trail->reason == REASON_NAME)
        json_text(&json, "name", trail->name.text, trail->name.size);
    else
        json_null(&json, "name");
    json_open(&json, "path", '[');
    for (size_t i = 0; i < hop_count(answer); i++) {
        json_open(&json, NULL, '{');
        if (i)
            write_link_fields(&json, answer->txn, hop_at(answer, i - 1)->object, hop_at(answer, i));
        write_object_fields(&json, answer->txn, hop_at(answer, i)->object);
        json_close(&json, '}');
    }
    json_close(&json, ']');
    json_end_line(&json, '}');
}

static void why_as_text(const struct answer *answer)
{
    const struct trail *trail = &answer->trail;
    if (reasons[trail->reason].text) {
        summary_write(stdout, answer->txn, answer->target, BRIEFLY);
        printf(" %s\n", describe(answer->txn, answer->target).immediate
                            ? "is held in the reference itself, and takes no space"
                            : reasons[trail->reason].text);
    }
    for (size_t i = 0; i < hop_count(answer); i++) {
        if (i) {
            fputs("  ", stdout);
            summary_write_link(stdout, answer->txn, hop_at(answer, i), BRIEFLY);
        } else if (answer->start_words) {
            path_write(stdout, answer->arguments, answer->start_words);
        } else if (trail->reason == REASON_NAME) {
            utf8_write_word(stdout, trail->name.text, trail->name.size);
        } else {
            printf("(%s)", reasons[trail->reason].key);
        }
        fputs(": ", stdout);
        summary_write_sized(stdout, answer->txn, hop_at(answer, i)->object, BRIEFLY);
        putchar('\n');
    }
}

static bool is_str_key(eh_txn *txn, const struct arguments *arguments)
{
    struct form parent = form_of(txn, path_follow(txn, arguments, arguments->count - 1));
    return parent.items &&
           if_there(eh_get_str(txn, parent.items, arguments->words[arguments->count - 1]));
}

/* A lone number is an offset, unless no object is there and it is a name. */
static void find_answer(struct answer *answer)
{
    eh_txn *txn = answer->txn;
    const struct arguments *arguments = answer->arguments;
    const char *last = arguments->words[arguments->count - 1];
    uint64_t offset;
    bool is_offset = offset_parse(last, &offset);
    if (is_offset && arguments->count > 1 && *last == '@' && offset_find(txn, offset) &&
        !is_str_key(txn, arguments)) {
        answer->start_words = arguments->count - 1;
        answer->target = offset;
        answer->trail =
            trail_find_from(txn, path_follow(txn, arguments, answer->start_words), offset);
        if (!hop_count(answer))
            die("nothing below there is %s; given alone, it is looked for from every name", last);
        return;
    }
    if (is_offset && arguments->count == 1 &&
        (offset_find(txn, offset) || !if_there(eh_name_get(txn, last))))
        answer->target = offset_verify(txn, offset);
    else
        answer->target = path_follow(txn, arguments, arguments->count);
    answer->trail = trail_find(txn, answer->target);
}

static bool run_why(const struct arguments *arguments)
{
    struct answer answer = {.txn = store_open_to_read(arguments->store), .arguments = arguments};
    find_answer(&answer);
    (arguments->options[OPTION_JSON] ? why_as_json : why_as_text)(&answer);
    array_free(&answer.trail.hops);
    return true;
}

const struct command why_command = {
    .name = "why",
    .usage = "STORE [NAME [STEP...]] [@OFFSET]",
    .least_words = 1,
    .most_words = INT_MAX,
    .run = run_why,
    .summary = "Show a shortest path from a name to an object",
    .details =
        "The object is at the offset, which du, dump and inspect print, or else at the path.\n"
        "Given both, it looks for the offset only below the path.",
    .example = "app.heap @20480",
    .options = {JSON_OPTION}};
