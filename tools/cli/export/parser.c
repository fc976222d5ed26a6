#include "tools/cli/export/parser.h"

#include <inttypes.h>

#include "tools/cli/basics/number.h"
#include "tools/cli/basics/utf8.h"
#include "tools/cli/export/format.h"
#include "tools/cli/json/scanner.h"

/* Every field that any kind of line can have. */
struct line {
    char kind[24];
    uint64_t id, version, names, objects, data_size, item_size;
    bool negative, builtin, forgotten, no_dict, ref_items, finalizer, alias, finalized;
    struct cell value, type, dict, target;
    struct span items, entries, attributes, bases, slots, thresholds, bytes;
    bool has_bytes;
};

struct parser {
    struct scanner scanner;
    struct parsed_export *parsed;
    struct line line;
    uint64_t highest_id; /* that any reference gave */
};

static bool expect(struct scanner *scanner, char mark)
{
    return scanner_take(scanner, mark) || scanner_expected(scanner, (char[]){'\'', mark, '\'', 0});
}

static bool text_is(const struct scanner *scanner, const char *text)
{
    return scanner->text_size == strlen(text) && !memcmp(scanner->text, text, scanner->text_size);
}

/* ---- Fields ---------------------------------------------------------------------------------- */

static bool read_kind(struct parser *parser, void *into)
{
    struct scanner *scanner = &parser->scanner;
    if (!scanner_string(scanner, "a kind"))
        return false;
    snprintf(into, sizeof parser->line.kind, "%.*s", (int)scanner->text_size, scanner->text);
    return true;
}

static bool read_count(struct parser *parser, void *into)
{
    struct scanner *scanner = &parser->scanner;
    eh_ref number = scanner_scalar(scanner);
    int64_t count;
    if (!number)
        return false;
    if (eh_as_int(scanner->txn, number, &count) != EH_OK || count < 0)
        return scanner_fail(scanner, "expected a whole number before this");
    *(uint64_t *)into = (uint64_t)count;
    return true;
}

static bool read_flag(struct parser *parser, void *into)
{
    eh_ref flag = scanner_scalar(&parser->scanner);
    *(bool *)into = flag == EH_TRUE;
    return flag && (flag == EH_TRUE || flag == EH_FALSE ||
                    scanner_fail(&parser->scanner, "expected true or false before this"));
}

static bool read_cell(struct parser *parser, void *into)
{
    struct scanner *scanner = &parser->scanner;
    struct cell *cell = into;
    *cell = (struct cell){0};
    if (!scanner_take(scanner, '{'))
        return (cell->atom = scanner_scalar(scanner)) != 0;
    if (!scanner_string(scanner, "\"ref\""))
        return false;
    if (!text_is(scanner, "ref"))
        return scanner_fail(scanner, "a value in braces must be a reference, like {\"ref\": 1}");
    if (!expect(scanner, ':') || !read_count(parser, &cell->id))
        return false;
    if (cell->id > parser->highest_id)
        parser->highest_id = cell->id;
    return cell->id ? expect(scanner, '}') : scanner_fail(scanner, "ids start at 1");
}

static bool add_cell(struct parser *parser)
{
    return read_cell(parser, &ARRAY_PUSH(&parser->parsed->cells, struct cell));
}

static bool add_pair(struct parser *parser)
{
    struct scanner *scanner = &parser->scanner;
    return expect(scanner, '[') && add_cell(parser) && expect(scanner, ',') && add_cell(parser) &&
           expect(scanner, ']');
}

static bool add_hex(struct parser *parser)
{
    struct scanner *scanner = &parser->scanner;
    if (!scanner_string(scanner, "a string of hex digits"))
        return false;
    char *bytes = array_extend(&parser->parsed->bytes, scanner->text_size / 2);
    for (size_t at = 0; at < scanner->text_size; at += 2) {
        int high = hex_digit(scanner->text[at]);
        int low = at + 1 < scanner->text_size ? hex_digit(scanner->text[at + 1]) : -1;
        if (high < 0 || low < 0)
            return scanner_fail(scanner, "the string before this is not pairs of hex digits");
        *bytes++ = (char)(high << 4 | low);
    }
    return true;
}

static bool read_array(struct parser *parser, bool (*add)(struct parser *parser))
{
    struct scanner *scanner = &parser->scanner;
    if (!expect(scanner, '['))
        return false;
    if (scanner_take(scanner, ']'))
        return true;
    while (add(parser))
        if (!scanner_take(scanner, ','))
            return scanner_take(scanner, ']') || scanner_expected(scanner, "',' or ']'");
    return false;
}

static bool read_span(struct parser *parser, struct span *span, bool (*add)(struct parser *parser))
{
    span->first = ARRAY_COUNT(&parser->parsed->cells, struct cell);
    bool done = read_array(parser, add);
    span->count = ARRAY_COUNT(&parser->parsed->cells, struct cell) - span->first;
    return done;
}

static bool read_cells(struct parser *parser, void *into)
{
    return read_span(parser, into, add_cell);
}

static bool read_pairs(struct parser *parser, void *into)
{
    return read_span(parser, into, add_pair);
}

static bool end_bytes(struct parser *parser, struct span *span, size_t first)
{
    *span = (struct span){first, parser->parsed->bytes.size - first};
    ARRAY_PUSH(&parser->parsed->bytes, char) = '\0';
    parser->line.has_bytes = true;
    return true;
}

static bool read_hex(struct parser *parser, void *into)
{
    size_t first = parser->parsed->bytes.size;
    bool in_pieces = scanner_peek(&parser->scanner) == '[';
    return (in_pieces ? read_array(parser, add_hex) : add_hex(parser)) &&
           end_bytes(parser, into, first);
}

static bool read_name(struct parser *parser, void *into)
{
    size_t first = parser->parsed->bytes.size;
    if (!scanner_string(&parser->scanner, "a name"))
        return false;
    array_append(&parser->parsed->bytes, parser->scanner.text, parser->scanner.text_size);
    return end_bytes(parser, into, first);
}

static const struct field {
    const char *name;
    size_t offset;
    bool (*read)(struct parser *parser, void *into);
    const char *kinds; /* that may have it, each between spaces; NULL for all */
} fields[] = {
#define AT(member) offsetof(struct line, member)
    {"kind", AT(kind), read_kind, NULL},
    {"id", AT(id), read_count, NULL},
    {"items", AT(items), read_cells, " list tuple set frozenset instance "},
    {"entries", AT(entries), read_pairs, " dict "},
    {"type", AT(type), read_cell, " instance "},
    {"attributes", AT(attributes), read_pairs, " instance type "},
    {"value", AT(value), read_cell, " name str int float "},
    {"name", AT(bytes), read_name, " name type "},
    {"hex", AT(bytes), read_hex, " name type instance str bytes int float complex "},
    {"dict", AT(dict), read_cell, " instance "},
    {"finalized", AT(finalized), read_flag, " instance "},
    {"target", AT(target), read_cell, " weakref "},
    {"negative", AT(negative), read_flag, " int "},
    {"bases", AT(bases), read_cells, " type "},
    {"slots", AT(slots), read_cells, " type "},
    {"data_size", AT(data_size), read_count, " type "},
    {"item_size", AT(item_size), read_count, " type "},
    {"builtin", AT(builtin), read_flag, " type "},
    {"forgotten", AT(forgotten), read_flag, " type "},
    {"no_dict", AT(no_dict), read_flag, " type "},
    {"ref_items", AT(ref_items), read_flag, " type "},
    {"finalizer", AT(finalizer), read_flag, " type "},
    {"alias", AT(alias), read_flag, " type "},
    {"version", AT(version), read_count, " " EXPORT_FORMAT " "},
    {"thresholds", AT(thresholds), read_cells, " " EXPORT_FORMAT " "},
    {"names", AT(names), read_count, " end "},
    {"objects", AT(objects), read_count, " end "},
#undef AT
};

enum { FIELD_COUNT = sizeof fields / sizeof *fields };

static bool fail_as_foreign(struct scanner *scanner)
{
    return scanner_fail(scanner, "this is not what `everheap export` writes; for other JSON, use "
                                 "`everheap import`");
}

static eh_kind kind_called(const char *name)
{
    eh_kind kind = EH_KIND_INSTANCE;
    while (kind && !(export_kind_name(kind) && strcmp(name, export_kind_name(kind)) == 0))
        kind--;
    return kind;
}

/* A field that would be ignored is refused, since its data would be lost without a word. */
static bool fields_fit_kind(struct parser *parser, const bool *given)
{
    const char *kind = parser->line.kind;
    if (!*kind)
        return scanner_fail(&parser->scanner, "this line lacks its \"kind\"");
    if (!kind_called(kind) && strcmp(kind, "name") != 0 && strcmp(kind, "end") != 0)
        return scanner_fail(&parser->scanner, "unknown kind \"%s\"", kind);
    char word[sizeof parser->line.kind + 2];
    snprintf(word, sizeof word, " %s ", kind);
    for (size_t i = 0; i < FIELD_COUNT; i++)
        if (given[i] && fields[i].kinds && !strstr(fields[i].kinds, word))
            return scanner_fail(&parser->scanner, "a line of kind \"%s\" cannot have \"%s\"", kind,
                                fields[i].name);
    return true;
}

/* What the field's value may start with in the first line; NULL if it has no place there. Other
 * JSON has fields of these names too. */
static const char *header_start(const struct field *field)
{
    if (field->read == read_kind)
        return "\"";
    if (!field->kinds || !strstr(field->kinds, EXPORT_FORMAT))
        return NULL;
    return field->read == read_count ? "0123456789" : "[";
}

static bool read_line(struct parser *parser, bool is_first)
{
    struct scanner *scanner = &parser->scanner;
    bool given[FIELD_COUNT] = {0};
    parser->line = (struct line){0};
    if (is_first && scanner_peek(scanner) != '{')
        return fail_as_foreign(scanner);
    if (!expect(scanner, '{'))
        return false;
    if (is_first && scanner_peek(scanner) == '}')
        return fail_as_foreign(scanner);
    do {
        if (!scanner_string(scanner, "a field's name"))
            return false;
        size_t i = 0;
        while (i < FIELD_COUNT && !text_is(scanner, fields[i].name))
            i++;
        if (is_first && (i == FIELD_COUNT || !header_start(&fields[i])))
            return fail_as_foreign(scanner);
        if (i == FIELD_COUNT || given[i])
            return scanner_fail(
                scanner, "%s field \"%.*s\"", i < FIELD_COUNT ? "repeated" : "unknown",
                (int)utf8_cut(scanner->text, scanner->text_size, 40), scanner->text);
        given[i] = true;
        if (!expect(scanner, ':'))
            return false;
        if (is_first && scanner_peek(scanner) > ' ' &&
            !strchr(header_start(&fields[i]), *scanner->at))
            return fail_as_foreign(scanner);
        if (!fields[i].read(parser, (char *)&parser->line + fields[i].offset))
            return false;
        if (parser->line.version > EXPORT_VERSION && strcmp(parser->line.kind, EXPORT_FORMAT) == 0)
            return scanner_fail(scanner,
                                "this export is of version %" PRIu64 ", and needs a newer "
                                "everheap",
                                parser->line.version);
    } while (scanner_take(scanner, ','));
    if (!scanner_take(scanner, '}'))
        return scanner_expected(scanner, "',' or '}'");
    return is_first || fields_fit_kind(parser, given);
}

/* ---- Lines ----------------------------------------------------------------------------------- */

static bool take_header(struct parser *parser)
{
    const struct line *line = &parser->line;
    eh_txn *txn = parser->parsed->txn;
    if (strcmp(line->kind, EXPORT_FORMAT) != 0 || line->version != EXPORT_VERSION)
        return fail_as_foreign(&parser->scanner);
    for (size_t i = 0; i < line->thresholds.count; i++) {
        eh_ref number = parsed_cell(parser->parsed, line->thresholds, i)->atom;
        bool negative;
        uint64_t threshold = 0;
        size_t size;
        if (i >= EH_GENERATIONS ||
            eh_as_bigint(txn, number, &negative, &threshold, sizeof threshold, &size) != EH_OK ||
            negative)
            return scanner_fail(&parser->scanner, "the thresholds must be three whole numbers");
        if (!succeeded(eh_set_threshold(txn, (int)i, threshold)))
            return false;
    }
    return true;
}

static eh_ref make_from_bytes(struct parser *parser, eh_kind kind)
{
    const struct line *line = &parser->line;
    eh_txn *txn = parser->parsed->txn;
    struct array bytes = {.data = &ARRAY_AT(&parser->parsed->bytes, char, line->bytes.first),
                          .size = line->bytes.count};
    parser->parsed->bytes.size = line->bytes.first;
    if (kind == EH_KIND_STR)
        return eh_str_n(txn, bytes.data, bytes.size);
    if (kind == EH_KIND_BYTES)
        return eh_bytes(txn, bytes.data, bytes.size);
    reverse_bytes(&bytes);
    if (kind == EH_KIND_INT)
        return eh_bigint(txn, line->negative, bytes.data, bytes.size);
    double parts[2] = {0};
    memcpy(parts, bytes.data, bytes.size);
    return kind == EH_KIND_FLOAT ? eh_float(txn, parts[0]) : eh_complex(txn, parts[1], parts[0]);
}

static eh_ref make_atom(struct parser *parser, eh_kind kind)
{
    const struct line *line = &parser->line;
    struct scanner *scanner = &parser->scanner;
    if (kind == EH_KIND_ELLIPSIS || kind == EH_KIND_NOT_IMPLEMENTED)
        return kind == EH_KIND_ELLIPSIS ? EH_ELLIPSIS : EH_NOT_IMPLEMENTED;
    if (!line->has_bytes) {
        eh_kind given = line->value.atom ? eh_kind_of(scanner->txn, line->value.atom) : 0;
        int64_t whole;
        /* Tools such as jq write 2.0 as 2. */
        if (kind == EH_KIND_FLOAT && given == EH_KIND_INT &&
            eh_as_int(scanner->txn, line->value.atom, &whole) == EH_OK)
            return scanner_made(scanner, eh_float(scanner->txn, (double)whole));
        return given == kind ? line->value.atom
                             : scanner_fail(scanner, "this %s lacks its value", line->kind);
    }
    size_t size = kind == EH_KIND_FLOAT ? 8 : kind == EH_KIND_COMPLEX ? 16 : line->bytes.count;
    if (line->bytes.count != size)
        return scanner_fail(scanner, "a %s has %zu hex digits", line->kind, 2 * size);
    return scanner_made(scanner, make_from_bytes(parser, kind));
}

static bool take_type(struct parser *parser, struct parsed_object *object)
{
    const struct line *line = &parser->line;
    struct parsed_export *parsed = parser->parsed;
    if (strlen(parsed_bytes(parsed, line->bytes)) != line->bytes.count)
        return scanner_fail(&parser->scanner, "a type's name cannot hold NUL");
    object->items = line->bases;
    object->other = ARRAY_COUNT(&parsed->types, struct parsed_type);
    ARRAY_PUSH(&parsed->types, struct parsed_type) = (struct parsed_type){
        .name = line->bytes,
        .slots = line->slots,
        .data_size = line->data_size,
        .item_size = line->item_size,
        .flags = (line->no_dict ? EH_TYPE_NO_DICT : 0) | (line->ref_items ? EH_TYPE_REF_ITEMS : 0) |
                 (line->finalizer ? EH_TYPE_FINALIZER : 0) | (line->alias ? EH_TYPE_ALIAS : 0),
        .builtin = line->builtin,
        .forgotten = line->forgotten};
    if (line->forgotten)
        ARRAY_PUSH(&parsed->forgotten, uint64_t) = line->id;
    return true;
}

static bool take_object(struct parser *parser)
{
    const struct line *line = &parser->line;
    struct scanner *scanner = &parser->scanner;
    eh_kind kind = kind_called(line->kind);
    uint64_t id = ARRAY_COUNT(&parser->parsed->objects, struct parsed_object) + 1;
    if (line->id != id)
        return scanner_fail(scanner, "expected id %" PRIu64 "; a line is missing or out of order",
                            id);
    if ((kind == EH_KIND_INSTANCE && (!line->type.id || line->dict.atom)) ||
        (kind == EH_KIND_WEAKREF && !line->target.id && line->target.atom != EH_NONE))
        return scanner_fail(scanner, "a type, __dict__ or target must be given as a reference");

    struct parsed_object *object = &ARRAY_PUSH(&parser->parsed->objects, struct parsed_object);
    *object = (struct parsed_object){.kind = (uint8_t)kind,
                                     .needs = line->type.id | line->target.id,
                                     .other = line->dict.id,
                                     .items = kind == EH_KIND_DICT ? line->entries : line->items,
                                     .attributes = line->attributes,
                                     .data = line->bytes,
                                     .finalized = line->finalized};
    if (kind > EH_KIND_BYTES)
        return kind != EH_KIND_TYPE || take_type(parser, object);
    object->stage = STAGE_COMPLETE;
    return (object->object = make_atom(parser, kind)) != 0;
}

static bool take_name(struct parser *parser)
{
    const struct line *line = &parser->line;
    if (!line->bytes.count || line->bytes.count > EH_NAME_MAX)
        return scanner_fail(&parser->scanner, "a \"name\" of 1 to %d bytes is needed", EH_NAME_MAX);
    ARRAY_PUSH(&parser->parsed->names, struct parsed_name) =
        (struct parsed_name){line->bytes, line->value};
    return line->value.atom || line->value.id ||
           scanner_fail(&parser->scanner, "this name lacks its value");
}

static bool take_end(struct parser *parser)
{
    const struct line *line = &parser->line;
    uint64_t names = ARRAY_COUNT(&parser->parsed->names, struct parsed_name);
    uint64_t objects = ARRAY_COUNT(&parser->parsed->objects, struct parsed_object);
    if (line->names != names || line->objects != objects)
        return scanner_fail(&parser->scanner,
                            "the export should hold %" PRIu64 " names and %" PRIu64
                            " objects, but holds %" PRIu64 " and %" PRIu64,
                            line->names, line->objects, names, objects);
    if (parser->highest_id > objects)
        return scanner_fail(&parser->scanner,
                            "there is a reference to object %" PRIu64 ", which the export lacks",
                            parser->highest_id);
    return scanner_finish(&parser->scanner);
}

static bool read_lines(struct parser *parser)
{
    struct scanner *scanner = &parser->scanner;
    for (bool is_first = true; scanner_peek(scanner) != SCANNER_END; is_first = false) {
        if (!read_line(parser, is_first)) {
            if (scanner->at == scanner->end && scanner->exhausted && !*scanner->input->problem)
                note("the export is cut off; nothing was restored");
            return false;
        }
        const char *kind = parser->line.kind;
        if (!is_first && strcmp(kind, "end") == 0)
            return take_end(parser);
        bool taken = is_first                    ? take_header(parser)
                     : strcmp(kind, "name") == 0 ? take_name(parser)
                                                 : take_object(parser);
        if (!taken || !scanner_next_line(scanner))
            return false;
    }
    return scanner_fail(scanner, "the export is cut off: its last line is missing");
}

bool export_parse(struct parsed_export *parsed, struct input *input)
{
    struct parser parser = {.parsed = parsed};
    scanner_begin(&parser.scanner, input, parsed->txn);
    parser.scanner.destination = &(struct destination){"STORE", "NAME"};
    parser.scanner.wanted = "an export";
    bool done = read_lines(&parser);
    scanner_free(&parser.scanner);
    return done;
}
