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
    struct scratch stack;
    struct marks entered;
    struct marks left;
    eh_ref culprit;
};

/* Each of these returns what is wrong with `culprit`, or NULL. */
static const char *enter(struct survey *survey, eh_ref value)
{
    eh_kind kind = kind_of(survey->txn, survey->culprit = value);
    if (kind == EH_KIND_LIST || kind == EH_KIND_TUPLE || kind == EH_KIND_DICT) {
        if (!marks_add(&survey->entered, value))
            return marks_have(&survey->left, value) ? NULL : "a cycle, back to ";
        SCRATCH_PUSH(&survey->stack, struct frame) =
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
        struct frame *frame = &SCRATCH_TOP(&survey->stack, struct frame);
        if (!more(eh_next(survey->txn, frame->container, &frame->cursor, &frame->step, &value))) {
            marks_add(&survey->left, frame->container);
            SCRATCH_DROP(&survey->stack, struct frame);
        } else if (frame->is_dict && kind_of(survey->txn, frame->step) != EH_KIND_STR) {
            survey->culprit = frame->step;
            SCRATCH_DROP(&survey->stack, struct frame);
            obstacle = "a key that is not a str, ";
        } else {
            obstacle = enter(survey, value);
        }
    }
    return obstacle;
}

static void write_steps(const struct survey *survey)
{
    size_t count = SCRATCH_COUNT(&survey->stack, struct frame);
    for (size_t i = 0; i < count; i++) {
        if (i == STEPS_SHOWN && count > 3 * STEPS_SHOWN) {
            fprintf(stderr, " ... (%s more steps) ...", grouped(count - 2 * STEPS_SHOWN).text);
            i = count - STEPS_SHOWN;
        }
        const struct frame *frame = &SCRATCH_AT(&survey->stack, struct frame, i);
        fputc(' ', stderr);
        if (frame->is_dict) {
            size_t size;
            const char *key = str_of(survey->txn, frame->step, &size);
            text_write_word(stderr, key, size);
        } else {
            number_write_int(stderr, survey->txn, frame->step);
        }
    }
}

bool run_get(const struct arguments *arguments)
{
    path_require_start(arguments);
    struct survey survey = {.txn = access_read(arguments->store)};
    eh_ref value = path_follow(survey.txn, arguments, arguments->count);
    const char *obstacle = find_obstacle(&survey, value);
    if (obstacle) {
        message_begin();
        fputs("at ", stderr);
        path_write(stderr, arguments, arguments->count);
        write_steps(&survey);
        fprintf(stderr, ": JSON cannot hold %s", obstacle);
        show_object(stderr, survey.txn, survey.culprit, BRIEFLY);
        fputs("; `everheap dump` shows any value\n", stderr);
    }
    scratch_free(&survey.stack);
    marks_free(&survey.entered);
    marks_free(&survey.left);
    if (!obstacle)
        json_write_value(stdout, survey.txn, value, isatty(STDOUT_FILENO));
    return !obstacle;
}
