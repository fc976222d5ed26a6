#include "tools/cli/conventions/line.h"

#include <inttypes.h>
#include <stdlib.h>

#include "tools/cli/basics/message.h"
#include "tools/cli/basics/number.h"
#include "tools/cli/conventions/buffer.h"
#include "tools/cli/conventions/value_text.h"
#include "tools/cli/graph/atoms.h"

enum { MOST_PARTS = 40, MOST_FIELDS = 8, LONGEST_NAME = 200, LONGEST_VALUE = 80 };

struct line {
    FILE *out;
    eh_txn *txn;
    size_t most;
    int parts_left; /* bounds the length, and the recursion */
    bool is_whole;
};

static void write_form(struct line *line, const struct form *form);

static void write_name(FILE *out, struct text name, size_t most)
{
    text_write(out, name, most < LONGEST_NAME ? LONGEST_NAME : most);
}

/* The types that everybody knows go without their module. */
static void write_short_name(const struct line *line, struct text name)
{
    const char *dot = memrchr(name.at, '.', name.size);
    size_t skipped = dot ? (size_t)(dot + 1 - name.at) : 0;
    write_name(line->out, (struct text){name.at + skipped, name.size - skipped}, line->most);
}

/* False, after an ellipsis, once the line is full. */
static bool write_part(struct line *line, const char *separator, eh_ref name, eh_ref part)
{
    fputs(separator, line->out);
    if (line->parts_left-- <= 0) {
        fputs("...", line->out);
        return line->is_whole = false;
    }
    if (name) {
        text_write(line->out, name_of(line->txn, name), line->most);
        putc('=', line->out);
    }
    struct form form = form_of(line->txn, part);
    write_form(line, &form);
    return true;
}

static void write_items(struct line *line, const char *first_separator, eh_ref items, eh_ref names)
{
    eh_ref item;
    for (uint64_t cursor = 0, index = 0;
         more(eh_next(line->txn, items, &cursor, NULL, &item)) &&
         write_part(line, index ? ", " : first_separator,
                    names ? item_of(line->txn, names, index) : 0, item);)
        index++;
}

static void write_attributes(struct line *line, eh_ref instance)
{
    eh_ref name, value;
    for (uint64_t cursor = 0, count = 0;
         more(eh_next_attr(line->txn, instance, &cursor, &name, &value)) &&
         write_part(line, count ? ", " : "", name, value);)
        count++;
}

static void write_keywords(struct line *line, eh_ref pairs)
{
    eh_txn *txn = line->txn;
    eh_ref pair;
    for (uint64_t cursor = 0; more(eh_next(txn, pairs, &cursor, NULL, &pair));) {
        bool is_named = kind_of(txn, pair) == EH_KIND_TUPLE && count_of(txn, pair) == 2 &&
                        kind_of(txn, item_of(txn, pair, 0)) == EH_KIND_STR;
        if (!write_part(line, ", ", is_named ? item_of(txn, pair, 0) : 0,
                        is_named ? item_of(txn, pair, 1) : pair))
            return;
    }
}

static void write_quoted_text(const struct line *line, const struct form *form)
{
    struct capture text;
    value_write_text(capture_begin(&text), form, true);
    capture_end(&text);
    putc('\'', line->out);
    text_write(line->out, (struct text){text.text, text.size},
               line->most < LONGEST_VALUE ? LONGEST_VALUE : line->most);
    putc('\'', line->out);
    free(text.text);
}

/* Python holds a narrow float as the double of the same value, which takes more digits. */
static void write_scalar(struct line *line, const struct form *form)
{
    double value;
    if (!text_is(form->python_name, "numpy.float32") ||
        eh_as_float(line->txn, form->payload, &value) != EH_OK) {
        write_part(line, "", 0, form->payload);
        return;
    }
    char text[32];
    for (int digits = 1; digits <= 9; digits++) {
        snprintf(text, sizeof text, "%.*g", digits, value);
        if (strtof(text, NULL) == value)
            break;
    }
    number_write_float(line->out, strtod(text, NULL));
}

static void write_arguments(struct line *line, const struct form *form)
{
    switch (form->value) {
    case VALUE_ENUM:
        write_part(line, "", 0, form_detail(form, 1));
        break;
    case VALUE_SCALAR:
        write_scalar(line, form);
        break;
    case VALUE_RAW_SCALAR:
        if (text_of(line->txn, form->payload).size <= line->most)
            buffer_write_json(line->out, form);
        else
            fputs("...", line->out);
        break;
    case VALUE_PARTIAL:
        write_part(line, "", 0, form->payload);
        write_items(line, ", ", form_detail(form, 0), 0);
        write_keywords(line, form_detail(form, 1));
        break;
    case VALUE_FRACTION:
    case VALUE_RANGE:
    case VALUE_CUSTOM:
        write_part(line, "", 0, form->payload);
        for (size_t i = 0; form_detail(form, i) && write_part(line, ", ", 0, form_detail(form, i));)
            i++;
        break;
    default:
        if (value_has_text(form))
            write_quoted_text(line, form);
        else if (form->payload)
            write_part(line, "", 0, form->payload);
        else
            write_items(line, "", need_ref(eh_attr_get(line->txn, form->object, "args")), 0);
        if (form->value == VALUE_TIMEZONE && form_detail(form, 0))
            write_part(line, ", ", 0, form_detail(form, 0));
    }
}

static void write_value(struct line *line, const struct form *form)
{
    FILE *out = line->out;
    if (form->value == VALUE_NAME) {
        write_name(out, text_of(line->txn, form->payload), line->most);
        return;
    }
    if (form->value == VALUE_METHOD) {
        write_name(out, text_of(line->txn, form_detail(form, 0)), line->most);
        write_part(line, " of ", 0, form->payload);
        return;
    }
    if (form->value == VALUE_ENUM || form->value == VALUE_SUBCLASS || form->value == VALUE_CUSTOM ||
        form->role == ROLE_COPY)
        write_name(out, form->python_name, line->most);
    else
        write_short_name(line, form->python_name);
    if (form->value == VALUE_ENUM && value_has_text(form)) {
        putc('.', out);
        write_name(out, text_of(line->txn, form->payload), line->most);
        return;
    }
    putc('(', out);
    write_arguments(line, form);
    putc(')', out);
}

static bool are_few_leaves(eh_txn *txn, eh_ref holder, bool as_attributes)
{
    eh_ref value;
    for (uint64_t cursor = 0, count = 0;
         more((as_attributes ? eh_next_attr : eh_next)(txn, holder, &cursor, NULL, &value));) {
        struct form field = form_of(txn, value);
        if (!form_is_leaf(&field) || ++count > MOST_FIELDS)
            return false;
    }
    return true;
}

/* Whether the copy is made by one call, with little to say of it. */
static bool is_short_copy(const struct form *copy)
{
    eh_txn *txn = copy->txn;
    eh_ref name, args = if_there(eh_attr_get(txn, copy->object, "args"));
    for (uint64_t cursor = 0; more(eh_next_attr(txn, copy->object, &cursor, &name, NULL));) {
        struct text text = name_of(txn, name);
        if (text_is(text, "state") || text_is(text, "listitems") || text_is(text, "dictitems"))
            return false;
    }
    if (!copy->payload)
        return args && kind_of(txn, args) == EH_KIND_TUPLE && are_few_leaves(txn, args, false);
    struct form equal = form_of(txn, copy->payload);
    return form_is_leaf(&equal);
}

static bool has_fields(const struct form *form)
{
    return form->role == ROLE_RECORD || (form->role == ROLE_INSTANCE && form->is_aliased);
}

static void write_form(struct line *line, const struct form *form)
{
    FILE *out = line->out;
    if (form->role == ROLE_ATOM) {
        atom_write(out, line->txn, form->object, line->most);
    } else if (form->role == ROLE_BUFFER) {
        write_short_name(line, form->python_name);
        putc(' ', out);
        buffer_write_layout(out, form);
        line->is_whole = false;
    } else if (has_fields(form)) {
        write_name(out, form_name(form), line->most);
        putc('(', out);
        if (form->role == ROLE_RECORD)
            write_items(line, "", form->items, form_fields(form));
        else
            write_attributes(line, form->object);
        putc(')', out);
    } else if (form->value || (form->role == ROLE_COPY && is_short_copy(form))) {
        write_value(line, form);
    } else if (form_is_immutable(form)) {
        bool is_tuple = form->kind == EH_KIND_TUPLE;
        fputs(is_tuple ? "(" : "frozenset({", out);
        write_items(line, "", form->items, 0);
        fputs(!is_tuple ? "})" : count_of(line->txn, form->items) == 1 ? ",)" : ")", out);
    } else if (form->kind == EH_KIND_TYPE) {
        line_write_class(out, form, line->most);
    } else {
        line_write_reference(out, form, line->most);
        line->is_whole = false;
    }
}

bool line_write(FILE *out, const struct form *form, size_t most)
{
    struct line line = {out, form->txn, most, MOST_PARTS, true};
    write_form(&line, form);
    return line.is_whole;
}

void line_write_class(FILE *out, const struct form *form, size_t most)
{
    write_name(out, form_name(form), most);
    if (form->kind == EH_KIND_TYPE) {
        putc(' ', out);
        write_name(out, text_from(describe_type(form->txn, form->object).name), most);
    }
}

void line_write_reference(FILE *out, const struct form *form, size_t most)
{
    line_write_class(out, form, most);
    fprintf(out, " @%" PRIu64, form->object);
}

bool line_suffices(const struct form *form)
{
    if (form->role == ROLE_COPY)
        return is_short_copy(form);
    if (!has_fields(form))
        return form_is_leaf(form);
    return form->role == ROLE_RECORD ? are_few_leaves(form->txn, form->items, false)
                                     : are_few_leaves(form->txn, form->object, true);
}
