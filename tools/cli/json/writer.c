#include "tools/cli/json/writer.h"

#include <inttypes.h>

#include "tools/cli/basics/message.h"
#include "tools/cli/basics/number.h"
#include "tools/cli/basics/utf8.h"
#include "tools/cli/graph/objects.h"

/* Deeper levels go on one line, or the indentation of a chain would grow quadratically. */
enum { DEEPEST_INDENT = 32 };

struct frame {
    eh_ref container;
    uint64_t cursor;
    bool is_dict;
    bool started;
};

void json_write_scalar(FILE *out, eh_txn *txn, eh_ref scalar)
{
    eh_kind kind = kind_of(txn, scalar);
    if (kind == EH_KIND_STR) {
        size_t size;
        const char *text = str_of(txn, scalar, &size);
        utf8_write_json(out, text, size);
    } else if (kind == EH_KIND_INT) {
        number_write_int(out, txn, scalar);
    } else if (kind == EH_KIND_FLOAT) {
        double value;
        need(eh_as_float(txn, scalar, &value));
        number_write_float(out, value);
    } else {
        fputs(scalar == EH_TRUE ? "true" : scalar == EH_FALSE ? "false" : "null", out);
    }
}

static void begin_value(FILE *out, eh_txn *txn, eh_ref value, struct array *stack)
{
    eh_kind kind = kind_of(txn, value);
    if (is_atom(kind)) {
        json_write_scalar(out, txn, value);
        return;
    }
    putc_unlocked(kind == EH_KIND_DICT ? '{' : '[', out);
    ARRAY_PUSH(stack, struct frame) = (struct frame){value, 0, kind == EH_KIND_DICT, false};
}

void json_write_value(FILE *out, eh_txn *txn, eh_ref value, bool indented)
{
    struct array stack = {0};
    begin_value(out, txn, value, &stack);
    while (stack.size && !ferror_unlocked(out)) {
        struct frame *frame = &ARRAY_TOP(&stack, struct frame);
        size_t depth = ARRAY_COUNT(&stack, struct frame);
        bool breaks = indented && depth <= DEEPEST_INDENT;
        eh_ref key;
        if (!more(eh_next(txn, frame->container, &frame->cursor, &key, &value))) {
            if (breaks && frame->started)
                fprintf(out, "\n%*s", 2 * (int)(depth - 1), "");
            putc_unlocked(frame->is_dict ? '}' : ']', out);
            ARRAY_DROP(&stack, struct frame);
            continue;
        }
        if (frame->started)
            fputs_unlocked(breaks ? "," : ", ", out);
        if (breaks)
            fprintf(out, "\n%*s", 2 * (int)depth, "");
        frame->started = true;
        if (frame->is_dict) {
            json_write_scalar(out, txn, key);
            fputs_unlocked(": ", out);
        }
        begin_value(out, txn, value, &stack);
    }
    putc('\n', out);
    array_free(&stack);
}

FILE *json_field(struct json *json, const char *name)
{
    if (json->after_value)
        fputs_unlocked(", ", json->out);
    if (name) {
        utf8_write_json(json->out, name, strlen(name));
        fputs_unlocked(": ", json->out);
    }
    json->after_value = true;
    return json->out;
}

void json_open(struct json *json, const char *name, char bracket)
{
    putc_unlocked(bracket, json_field(json, name));
    json->after_value = false;
}

void json_close(struct json *json, char bracket)
{
    putc_unlocked(bracket, json->out);
    json->after_value = true;
}

void json_end_line(struct json *json, char bracket)
{
    json_close(json, bracket);
    putc_unlocked('\n', json->out);
    json->after_value = false;
}

void json_count(struct json *json, const char *name, uint64_t count)
{
    fprintf(json_field(json, name), "%" PRIu64, count);
}

void json_bool(struct json *json, const char *name, bool value)
{
    fputs(value ? "true" : "false", json_field(json, name));
}

void json_null(struct json *json, const char *name)
{
    fputs("null", json_field(json, name));
}

void json_text(struct json *json, const char *name, const char *text, size_t size)
{
    utf8_write_json(json_field(json, name), text, size);
}

void json_string(struct json *json, const char *name, const char *text)
{
    json_text(json, name, text, strlen(text));
}
