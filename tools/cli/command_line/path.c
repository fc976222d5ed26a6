#include "tools/cli/command_line/path.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdlib.h>

#include "tools/cli/basics/number.h"
#include "tools/cli/basics/utf8.h"
#include "tools/cli/output/summary.h"

enum { EXAMPLES_SHOWN = 8, CANDIDATES_TRIED = 100000 };

uint64_t offset_parse(const struct arguments *arguments, const char *text)
{
    uint64_t offset;
    const char *end = parse_count(text + (*text == '@'), &offset);
    if (!end || *end)
        usage_error(arguments->command, "\"%s\" is not an offset, such as 20480 or @20480", text);
    return offset;
}

eh_ref offset_verify(eh_txn *txn, uint64_t offset)
{
    eh_object_info info;
    eh_status status = offset ? eh_describe(txn, offset, &info) : EH_INVALID;
    if (status == EH_INVALID || (status == EH_OK && info.immediate))
        die("no object starts at offset %" PRIu64, offset);
    need(status);
    return offset;
}

void path_require_start(const struct arguments *arguments)
{
    if (arguments->options[OPTION_OFFSET])
        offset_parse(arguments, arguments->options[OPTION_OFFSET]);
    else if (!arguments->count)
        usage_error(arguments->command, "%s needs a NAME or --offset", arguments->command->name);
}

void path_write(FILE *out, const struct arguments *arguments, int count)
{
    const char *offset = arguments->options[OPTION_OFFSET];
    if (offset)
        fprintf(out, "@%" PRIu64, offset_parse(arguments, offset));
    for (int i = 0; i < count; i++) {
        fputs(i || offset ? " " : "", out);
        utf8_write_word(out, arguments->words[i], strlen(arguments->words[i]));
    }
}

static _Noreturn void finish_refusal(const struct suggestion *suggestion, uint64_t candidates)
{
    fputs(candidates > EXAMPLES_SHOWN ? ", ..." : "", stderr);
    if (*suggestion->best) {
        fputs("; did you mean ", stderr);
        utf8_write_json(stderr, suggestion->best, strlen(suggestion->best));
        fputc('?', stderr);
    }
    fputc('\n', stderr);
    exit(EXIT_FAILURE);
}

static _Noreturn void refuse_name(eh_txn *txn, const char *typed)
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

static _Noreturn void refuse_step(eh_txn *txn, const struct arguments *arguments, int index,
                                  eh_ref parent)
{
    const char *typed = arguments->words[index];
    struct suggestion suggestion = {.typed = typed};
    struct children children = children_of(txn, parent);
    message_begin();
    fputs("there is no ", stderr);
    utf8_write_json(stderr, typed, strlen(typed));
    fputs(" in ", stderr);
    path_write(stderr, arguments, index);
    fputs(", which is ", stderr);
    if (children.kind >= EH_KIND_BOOL && is_atom(children.kind))
        fprintf(stderr, "the %s ", type_name_of(txn, parent));
    summary_write_sized(stderr, txn, parent, BRIEFLY);

    uint64_t count = 0;
    for (struct child child; count < CANDIDATES_TRIED && children_next(txn, &children, &child);) {
        size_t size;
        if (child.link == LINK_INDEX && length_of(txn, parent, &size)) {
            fprintf(stderr, "; its indexes are 0 to %zu", size - 1);
            break;
        }
        if (child.link == LINK_KEY)
            continue;
        eh_ref label = child.label ? child.label : child.object;
        if (kind_of(txn, label) == EH_KIND_STR) {
            const char *text = str_of(txn, label, &size);
            suggest_consider(&suggestion, text, size);
        }
        if (count++ < EXAMPLES_SHOWN) {
            fputs(count > 1 ? ", " : "; it has ", stderr);
            summary_write(stderr, txn, label, BRIEFLY);
        }
    }
    finish_refusal(&suggestion, count);
}

/* A word read as something other than text: an int, a float, None or a bool. Or 0. */
static eh_ref literal(eh_txn *txn, const char *word)
{
    bool negative = *word == '-';
    size_t digits = strspn(word + negative, "0123456789");
    if (digits && digits <= MOST_DIGITS && !word[negative + digits])
        return need_ref(number_from_digits(txn, negative, word + negative, digits));
    char *end;
    double number = strtod(word, &end);
    if (digits && !*end)
        return need_ref(eh_float(txn, number));
    if (!strcmp(word, "None") || !strcmp(word, "null"))
        return EH_NONE;
    if (!strcmp(word, "True") || !strcmp(word, "true"))
        return EH_TRUE;
    return !strcmp(word, "False") || !strcmp(word, "false") ? EH_FALSE : 0;
}

/* Passes on the result of a lookup. Only a fault of the store ends the process. */
static eh_ref if_there(eh_ref found)
{
    eh_status status = found ? EH_OK : eh_last_status();
    if (status != EH_NOT_FOUND && status != EH_RANGE && status != EH_TYPE && status != EH_INVALID)
        need(status);
    return found;
}

/* The word as text comes first, so a dict from JSON is never misread. */
static struct child look_up_key(eh_txn *txn, eh_ref parent, const char *word, enum link link)
{
    eh_ref keys[] = {if_there(eh_str(txn, word)), literal(txn, word),
                     need_ref(eh_bytes(txn, word, strlen(word)))};
    for (size_t i = 0; i < sizeof keys / sizeof *keys; i++) {
        eh_ref found = keys[i] ? if_there(eh_get(txn, parent, keys[i])) : 0;
        if (found)
            return (struct child){link, keys[i], found};
    }
    return (struct child){link, link == LINK_VALUE ? keys[0] : 0, 0};
}

static struct child look_up(eh_txn *txn, eh_ref parent, const char *word)
{
    eh_kind kind = kind_of(txn, parent);
    if (kind == EH_KIND_DICT)
        return look_up_key(txn, parent, word, LINK_VALUE);
    if (kind == EH_KIND_SET || kind == EH_KIND_FROZENSET)
        return look_up_key(txn, parent, word, LINK_MEMBER);

    bool has_items = kind == EH_KIND_LIST || kind == EH_KIND_TUPLE ||
                     (kind == EH_KIND_INSTANCE &&
                      (describe_type(txn, eh_type_of(txn, parent)).flags & EH_TYPE_REF_ITEMS));
    char *end;
    long long index = strtoll(word, &end, 10);
    if (has_items && isdigit((unsigned char)word[*word == '-']) && !*end) {
        eh_ref item = if_there(eh_at(txn, parent, index));
        return (struct child){LINK_INDEX, item ? eh_int(txn, index) : 0, item};
    }
    if (kind != EH_KIND_INSTANCE && kind != EH_KIND_TYPE)
        return (struct child){0};
    return (struct child){LINK_ATTRIBUTE, if_there(eh_str(txn, word)),
                          if_there(eh_attr_get(txn, parent, word))};
}

struct child path_step(eh_txn *txn, const struct arguments *arguments, int index, eh_ref parent,
                       bool may_be_new)
{
    struct child child = look_up(txn, parent, arguments->words[index]);
    if (!child.object && !(may_be_new && child.label))
        refuse_step(txn, arguments, index, parent);
    return child;
}

eh_ref path_follow(eh_txn *txn, const struct arguments *arguments, int count)
{
    const char *offset = arguments->options[OPTION_OFFSET];
    eh_ref object = offset ? offset_verify(txn, offset_parse(arguments, offset))
                           : eh_name_get(txn, arguments->words[0]);
    if (!object && eh_last_status() == EH_NOT_FOUND)
        refuse_name(txn, arguments->words[0]);
    for (int i = offset ? 0 : 1; i < count; i++)
        object = path_step(txn, arguments, i, need_ref(object), false).object;
    return need_ref(object);
}
