#include "tools/cli/json/writer.h"

#include <inttypes.h>
#include <stdlib.h>

#include "tools/cli/basics/hash_table.h"
#include "tools/cli/basics/message.h"
#include "tools/cli/basics/number.h"
#include "tools/cli/basics/utf8.h"
#include "tools/cli/conventions/buffer.h"
#include "tools/cli/conventions/keys.h"
#include "tools/cli/conventions/line.h"
#include "tools/cli/conventions/value_text.h"
#include "tools/cli/json/shape.h"
#include "tools/cli/output/summary.h"

/* Deeper levels go on one line, or the indentation of a chain would grow quadratically. */
enum { DEEPEST_INDENT = 32 };

struct frame {
    struct children children;
    struct hash_table words; /* of the keys so far that are not atoms */
    bool is_object;
    bool has_data; /* opaque bytes, which are yet to be written */
    bool started;
};

struct writer {
    FILE *out;
    eh_txn *txn;
    bool lossy;
    struct array stack;
};

void json_write_scalar(FILE *out, eh_txn *txn, eh_ref scalar)
{
    eh_kind kind = kind_of(txn, scalar);
    if (kind == EH_KIND_STR) {
        struct text text = text_of(txn, scalar);
        utf8_write_json(out, text.at, text.size);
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

/* ---- What JSON has no word for --------------------------------------------------------------- */

static void end_string(FILE *out, struct capture *text)
{
    capture_end(text);
    utf8_write_json(out, text->text, text->size);
    free(text->text);
}

static void write_as_string(FILE *out, const struct form *form)
{
    struct capture text;
    FILE *inner = capture_begin(&text);
    eh_ref target =
        form->kind == EH_KIND_WEAKREF ? need_ref(eh_weakref_get(form->txn, form->object)) : 0;
    if (value_has_text(form)) {
        value_write_text(inner, form, false);
    } else if (target) {
        fputs("weakref to ", inner);
        summary_write(inner, form->txn, target, SIZE_MAX);
    } else if (form->kind == EH_KIND_TYPE) {
        fputs(describe_type(form->txn, form->object).name, inner);
    } else {
        line_write(inner, form, SIZE_MAX);
    }
    end_string(out, &text);
}

static void write_range(FILE *out, const struct form *range)
{
    static const char *const names[] = {"{\"start\": ", ", \"stop\": ", ", \"step\": "};
    for (size_t i = 0; i < 3; i++) {
        struct form bound = form_of(range->txn, i ? form_detail(range, i - 1) : range->payload);
        fputs(names[i], out);
        if (json_is_exact(&bound))
            number_write_int(out, range->txn, bound.object);
        else
            write_as_string(out, &bound);
    }
    putc('}', out);
}

static void write_leaf(FILE *out, const struct form *form)
{
    eh_txn *txn = form->txn;
    double parts[2];
    if (form->kind == EH_KIND_FLOAT) {
        need(eh_as_float(txn, form->object, parts));
        number_write_finite(out, *parts);
    } else if (json_is_exact(form)) {
        json_write_scalar(out, txn, form->object);
    } else if (form->kind == EH_KIND_COMPLEX) {
        need(eh_as_complex(txn, form->object, &parts[0], &parts[1]));
        for (size_t i = 0; i < 2; i++) {
            fputs(i ? ", " : "[", out);
            number_write_finite(out, parts[i]);
        }
        putc(']', out);
    } else if (form->kind == EH_KIND_BYTES) {
        struct text bytes = text_of(txn, form->object);
        number_write_base64(out, bytes.at, bytes.size);
    } else if (form->role == ROLE_BUFFER || form->value == VALUE_RAW_SCALAR) {
        buffer_write_json(out, form);
    } else if (form->value == VALUE_RANGE) {
        write_range(out, form);
    } else if (form->value == VALUE_ENUM && !value_has_text(form)) {
        struct form value = form_of(txn, form_detail(form, 1));
        write_leaf(out, &value);
    } else if (form->kind == EH_KIND_WEAKREF && eh_weakref_get(txn, form->object) == EH_NONE) {
        fputs("null", out);
    } else {
        write_as_string(out, form);
    }
}

/* The word that is its step, so no two keys give one string. The constants are spelled as in JSON.
 */
static void write_key(struct writer *writer, struct frame *frame, const struct child *child)
{
    eh_txn *txn = writer->txn;
    const struct form *parent = &frame->children.parent;
    eh_ref key = child->label;
    eh_kind kind = kind_of(txn, key);
    const char *constant = key == EH_NONE    ? "null"
                           : key == EH_TRUE  ? "true"
                           : key == EH_FALSE ? "false"
                                             : NULL;
    if (kind == EH_KIND_STR) {
        json_write_scalar(writer->out, txn, key);
        return;
    }
    if (constant && child->link == LINK_VALUE &&
        !if_there(eh_get_str(txn, parent->items, constant))) {
        fprintf(writer->out, "\"%s\"", constant);
        return;
    }
    struct capture word;
    if (child->link == LINK_VALUE)
        key_write_word(capture_begin(&word), parent, key);
    else
        summary_write(capture_begin(&word), txn, key, SIZE_MAX);
    capture_end(&word);
    /* Members of two enums may have one name, and a dict may have several NaNs. */
    if (kind != EH_KIND_INT &&
        (*hash_table_at(&frame->words, hash_bytes(0, word.text, word.size) | 1))++)
        fprintf(writer->out, "\"@%" PRIu64 "\"", form_of(txn, key).object);
    else
        utf8_write_json(writer->out, word.text, word.size);
    free(word.text);
}

/* ---- Containers ------------------------------------------------------------------------------ */

static void begin_value(struct writer *writer, eh_ref value)
{
    struct form form = json_subject(writer->txn, value, writer->lossy);
    bool is_object = json_is_object(&form);
    if (is_object || json_is_array(&form)) {
        putc_unlocked(is_object ? '{' : '[', writer->out);
        ARRAY_PUSH(&writer->stack, struct frame) = (struct frame){
            .children = json_children(&form),
            .is_object = is_object,
            .has_data = form.role == ROLE_INSTANCE && opaque_size(writer->txn, form.object)};
    } else if (writer->lossy) {
        write_leaf(writer->out, &form);
    } else {
        json_write_scalar(writer->out, writer->txn, form.object);
    }
}

static void write_data(struct writer *writer, eh_ref instance)
{
    struct array data = {0};
    size_t size = opaque_size(writer->txn, instance);
    need(eh_data_read(writer->txn, instance, 0, array_extend(&data, size), size));
    fputs("\"(data)\": ", writer->out);
    number_write_base64(writer->out, data.data, size);
    array_free(&data);
}

void json_write_value(FILE *out, eh_txn *txn, eh_ref value, unsigned style)
{
    struct writer writer = {.out = out, .txn = txn, .lossy = style & JSON_LOSSY};
    begin_value(&writer, value);
    while (writer.stack.size) {
        struct frame *frame = &ARRAY_TOP(&writer.stack, struct frame);
        size_t depth = ARRAY_COUNT(&writer.stack, struct frame);
        bool breaks = (style & JSON_INDENTED) && depth <= DEEPEST_INDENT;
        struct child child = {0};
        if (!frame->has_data &&
            (ferror_unlocked(out) || !children_next_entry(&frame->children, &child))) {
            if (breaks && frame->started)
                fprintf(out, "\n%*s", 2 * (int)(depth - 1), "");
            putc_unlocked(frame->is_object ? '}' : ']', out);
            if (frame->words.used)
                hash_table_free(&frame->words);
            ARRAY_DROP(&writer.stack, struct frame);
            continue;
        }
        if (frame->started)
            fputs_unlocked(breaks ? "," : ", ", out);
        if (breaks)
            fprintf(out, "\n%*s", 2 * (int)depth, "");
        frame->started = true;
        if (frame->has_data) {
            frame->has_data = false;
            write_data(&writer, frame->children.parent.object);
            continue;
        }
        if (frame->is_object) {
            write_key(&writer, frame, &child);
            fputs_unlocked(": ", out);
        }
        begin_value(&writer, child.object);
    }
    putc('\n', out);
    array_free(&writer.stack);
}
