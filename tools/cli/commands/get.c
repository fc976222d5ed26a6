/* The value is walked twice, so that nothing is printed unless JSON can hold all of it. */
#include <unistd.h>

#include "tools/cli/basics/hash_table.h"
#include "tools/cli/basics/number.h"
#include "tools/cli/basics/open_store.h"
#include "tools/cli/basics/utf8.h"
#include "tools/cli/command_line/path.h"
#include "tools/cli/commands/commands.h"
#include "tools/cli/json/writer.h"
#include "tools/cli/output/summary.h"

enum { STEPS_SHOWN = 12 };

struct frame {
    eh_ref container;
    uint64_t cursor;
    eh_ref step; /* the key or index being visited */
    bool is_dict;
};

struct survey {
    eh_txn *txn;
    struct array stack;
    struct object_set entered;
    struct object_set left;
    eh_ref culprit;
};

/* Each of these returns what is wrong with `culprit`, or NULL. */
static const char *enter(struct survey *survey, eh_ref value)
{
    eh_kind kind = kind_of(survey->txn, survey->culprit = value);
    if (kind == EH_KIND_LIST || kind == EH_KIND_TUPLE || kind == EH_KIND_DICT) {
        if (!object_set_add(&survey->entered, value))
            return object_set_has(&survey->left, value) ? NULL : "a cycle, back to ";
        ARRAY_PUSH(&survey->stack, struct frame) =
            (struct frame){.container = value, .is_dict = kind == EH_KIND_DICT};
        return NULL;
    }
    if (kind == EH_KIND_INT)
        return number_fits_decimal(survey->txn, value) ? NULL : "";
    bool fits = kind == EH_KIND_STR || kind == EH_KIND_FLOAT || kind == EH_KIND_BOOL ||
                kind == EH_KIND_NONE;
    return fits ? NULL : kind == EH_KIND_INSTANCE ? "the instance " : "the value ";
}

static const char *find_obstacle(struct survey *survey, eh_ref value)
{
    const char *obstacle = enter(survey, value);
    while (!obstacle && survey->stack.size) {
        struct frame *frame = &ARRAY_TOP(&survey->stack, struct frame);
        if (!more(eh_next(survey->txn, frame->container, &frame->cursor, &frame->step, &value))) {
            object_set_add(&survey->left, frame->container);
            ARRAY_DROP(&survey->stack, struct frame);
        } else if (frame->is_dict && kind_of(survey->txn, frame->step) != EH_KIND_STR) {
            survey->culprit = frame->step;
            ARRAY_DROP(&survey->stack, struct frame);
            obstacle = "a key that is not a str, ";
        } else {
            obstacle = enter(survey, value);
        }
    }
    return obstacle;
}

static void write_steps(const struct survey *survey)
{
    size_t count = ARRAY_COUNT(&survey->stack, struct frame);
    for (size_t i = 0; i < count; i++) {
        if (i == STEPS_SHOWN && count > 3 * STEPS_SHOWN) {
            fprintf(stderr, " ... (%s more steps) ...", grouped(count - 2 * STEPS_SHOWN).text);
            i = count - STEPS_SHOWN;
        }
        const struct frame *frame = &ARRAY_AT(&survey->stack, struct frame, i);
        fputc(' ', stderr);
        if (frame->is_dict) {
            size_t size;
            const char *key = str_of(survey->txn, frame->step, &size);
            utf8_write_word(stderr, key, size);
        } else {
            number_write_int(stderr, survey->txn, frame->step);
        }
    }
}

static bool run_get(const struct arguments *arguments)
{
    path_require_start(arguments);
    struct survey survey = {.txn = store_open_to_read(arguments->store)};
    eh_ref value = path_follow(survey.txn, arguments, arguments->count);
    const char *obstacle = find_obstacle(&survey, value);
    if (obstacle) {
        message_begin();
        fputs("at ", stderr);
        path_write(stderr, arguments, arguments->count);
        write_steps(&survey);
        fprintf(stderr, ": JSON cannot hold %s", obstacle);
        summary_write(stderr, survey.txn, survey.culprit, BRIEFLY);
        fputs("; `everheap dump` shows any value\n", stderr);
    }
    array_free(&survey.stack);
    object_set_free(&survey.entered);
    object_set_free(&survey.left);
    if (!obstacle)
        json_write_value(stdout, survey.txn, value, isatty(STDOUT_FILENO));
    return !obstacle;
}

const struct command get_command = {
    .name = "get",
    .usage = "STORE NAME [STEP...]",
    .most_words = INT_MAX,
    .run = run_get,
    .summary = "Print one value as JSON",
    .details = "A STEP is a dict key, a list index (negative from the end) or an attribute name.\n"
               "For cycles, instances, sets and bytes, use dump.",
    .example = "app.heap countries 3166-1 0 name",
    .options = {OFFSET_OPTION}};
