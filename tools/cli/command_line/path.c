#include "tools/cli/command_line/path.h"

#include <inttypes.h>
#include <stdlib.h>

#include "tools/cli/basics/utf8.h"
#include "tools/cli/conventions/line.h"
#include "tools/cli/conventions/steps.h"
#include "tools/cli/output/summary.h"
#include "tools/cli/walks/trail.h"

enum { EXAMPLES_SHOWN = 8, CANDIDATES_TRIED = 100000 };

#define NO_OBJECT "no object starts at offset %" PRIu64

bool offset_parse(const char *text, uint64_t *offset)
{
    const char *end = parse_count(text + (*text == '@'), offset);
    return end && !*end;
}

eh_ref offset_find(eh_txn *txn, uint64_t offset)
{
    eh_object_info info;
    eh_status status = offset ? eh_describe(txn, offset, &info) : EH_INVALID;
    if (status == EH_INVALID)
        return 0;
    need(status);
    return info.immediate ? 0 : offset;
}

eh_ref offset_verify(eh_txn *txn, uint64_t offset)
{
    if (!offset_find(txn, offset))
        die(NO_OBJECT, offset);
    return offset;
}

/* Of --offset, or else of the first word. */
static uint64_t start_offset(const struct arguments *arguments)
{
    const char *option = arguments->options[OPTION_OFFSET];
    uint64_t offset;
    if (!offset_parse(option ? option : arguments->words[0], &offset))
        usage_error(arguments->command, "\"%s\" is not an offset, such as 20480 or @20480", option);
    return offset;
}

void path_require_start(const struct arguments *arguments)
{
    if (arguments->options[OPTION_OFFSET])
        start_offset(arguments);
    else if (!arguments->count)
        usage_error(arguments->command, "%s needs a NAME or an @OFFSET", arguments->command->name);
}

bool path_starts_at_offset(eh_txn *txn, const struct arguments *arguments)
{
    uint64_t offset;
    return arguments->options[OPTION_OFFSET] ||
           (*arguments->words[0] == '@' && offset_parse(arguments->words[0], &offset) &&
            !if_there(eh_name_get(txn, arguments->words[0])));
}

void path_write(FILE *out, const struct arguments *arguments, int count)
{
    bool has_option = arguments->options[OPTION_OFFSET];
    if (has_option)
        fprintf(out, "@%" PRIu64, start_offset(arguments));
    for (int i = 0; i < count; i++) {
        fputs(i || has_option ? " " : "", out);
        utf8_write_word(out, arguments->words[i], strlen(arguments->words[i]));
    }
}

/* ---- Saying what was there instead ----------------------------------------------------------- */

static void finish_refusal(const struct suggestion *suggestion, uint64_t candidates)
{
    fputs(candidates > EXAMPLES_SHOWN ? ", ..." : "", stderr);
    if (*suggestion->best) {
        fputs("; did you mean ", stderr);
        utf8_write_json(stderr, suggestion->best, strlen(suggestion->best));
        fputc('?', stderr);
    }
    fputc('\n', stderr);
}

static void refuse_name(eh_txn *txn, const char *typed)
{
    struct suggestion suggestion = {.typed = typed};
    eh_name name = {0};
    uint64_t count = 0;
    message_begin();
    fputs("there is no name ", stderr);
    utf8_write_json(stderr, typed, strlen(typed));
    for (; count < CANDIDATES_TRIED && more(eh_next_name(txn, "", &name)); count++) {
        suggest_consider(&suggestion, name.text, name.size);
        if (count < EXAMPLES_SHOWN) {
            fputs(count ? ", " : "; the store has ", stderr);
            utf8_write_json(stderr, name.text, name.size);
        }
    }
    fputs(count ? "" : "; the store is empty", stderr);
    finish_refusal(&suggestion, count);
}

static void refuse_step(const struct path *path)
{
    eh_txn *txn = path->place.txn;
    const char *typed = path->arguments->words[path->taken];
    struct suggestion suggestion = {.typed = typed};
    struct form parent = form_of(txn, path->place.object);
    struct children children = children_of(&parent);
    message_begin();
    fputs("there is no ", stderr);
    utf8_write_json(stderr, typed, strlen(typed));
    fputs(" in ", stderr);
    path_write(stderr, path->arguments, path->taken);
    fputs(", which is ", stderr);
    if (parent.kind >= EH_KIND_BOOL && is_atom(parent.kind))
        fprintf(stderr, "the %s ", type_name_of(txn, parent.object));
    summary_write_sized(stderr, txn, parent.object, BRIEFLY);
    if (parent.role == ROLE_BUFFER)
        fputs("; steps do not go into an array, but `get --lossy` prints it", stderr);

    uint64_t count = 0;
    for (struct child child; count < CANDIDATES_TRIED && children_next_entry(&children, &child);) {
        if (child.link == LINK_INDEX) {
            fprintf(stderr, "; its indexes are 0 to %zu", count_of(txn, parent.items) - 1);
            break;
        }
        struct form label = form_of(txn, child.label ? child.label : child.object);
        if (label.kind == EH_KIND_STR) {
            struct text text = text_of(txn, label.object);
            suggest_consider(&suggestion, text.at, text.size);
        }
        if (count++ < EXAMPLES_SHOWN) {
            fputs(count > 1 ? ", " : "; it has ", stderr);
            line_write(stderr, &label, BRIEFLY);
        }
    }
    finish_refusal(&suggestion, count);
}

void path_explain(const struct path *path)
{
    if (path->place.object)
        refuse_step(path);
    else if (path_starts_at_offset(path->place.txn, path->arguments))
        fail(NO_OBJECT, start_offset(path->arguments));
    else
        refuse_name(path->place.txn, path->arguments->words[0]);
}

void path_refuse(const struct path *path)
{
    path_explain(path);
    exit(failure_status);
}

/* ---- Following ------------------------------------------------------------------------------- */

bool path_begin(struct path *path, eh_txn *txn, const struct arguments *arguments)
{
    *path = (struct path){
        .arguments = arguments, .place.txn = txn, .taken = !arguments->options[OPTION_OFFSET]};
    if (path_starts_at_offset(txn, arguments))
        path->place.object = offset_find(txn, start_offset(arguments));
    else if (!(path->place.object = eh_name_get(txn, arguments->words[0])) &&
             eh_last_status() != EH_NOT_FOUND)
        die_of_library_error();
    return path->place.object;
}

bool path_advance(struct path *path, int count)
{
    for (; path->taken < count; path->taken++) {
        const char *word = path->arguments->words[path->taken];
        struct form parent = form_of(path->place.txn, path->place.object);
        eh_ref object = step_find(&parent, word).object;
        if (!object && !(object = step_find_stored(&parent, word).object))
            return false;
        if (path->passed)
            ARRAY_PUSH(path->passed, eh_ref) = parent.object;
        place_enter(&path->place, object);
    }
    return true;
}

struct place path_walk(eh_txn *txn, const struct arguments *arguments, int count,
                       struct array *passed)
{
    struct path path;
    bool has_begun = path_begin(&path, txn, arguments);
    path.passed = passed;
    if (!has_begun || !path_advance(&path, count))
        path_refuse(&path);
    return path.place;
}

eh_ref path_follow(eh_txn *txn, const struct arguments *arguments, int count)
{
    return path_walk(txn, arguments, count, NULL).object;
}

static void retrace(struct place *place)
{
    struct trail trail = trail_find(place->txn, place->object);
    if (trail.reason != REASON_NAME)
        die("no name reaches @%" PRIu64
            ", so it is not to be changed; `everheap why` says what holds it",
            place->object);
    place->object = ARRAY_AT(&trail.hops, struct child, 0).object;
    for (size_t i = 1; i < ARRAY_COUNT(&trail.hops, struct child); i++)
        place_enter(place, ARRAY_AT(&trail.hops, struct child, i).object);
    array_free(&trail.hops);
}

struct path path_follow_to_change(eh_txn *txn, const struct arguments *arguments, int count)
{
    struct path path;
    if (!path_begin(&path, txn, arguments))
        path_refuse(&path);
    if (path_starts_at_offset(txn, arguments))
        retrace(&path.place);
    if (!path_advance(&path, count))
        path_refuse(&path);
    return path;
}
