#include "tools/cli/conventions/literal.h"

#include <ctype.h>
#include <stdlib.h>

#include "tools/cli/basics/message.h"
#include "tools/cli/basics/number.h"
#include "tools/cli/basics/utf8.h"
#include "tools/cli/conventions/calendar.h"
#include "tools/cli/conventions/form.h"

enum { DEEPEST = 32, DATE_SIZE = 10, UUID_SIZE = 36 };

struct parser {
    eh_txn *txn;
    const char *at;
    bool to_store;
    int depth;
    bool unquoted; /* the last item was a word that is taken for a str */
};

/* ---- Words ----------------------------------------------------------------------------------- */

/* Without its tag a store has no such key, so a lookup need not define one. */
static eh_ref tag(const struct parser *parser, const char *name, unsigned flags)
{
    eh_type_spec spec = {.name = name, .flags = EH_TYPE_NO_DICT | flags};
    return parser->to_store ? need_ref(eh_type_define(parser->txn, &spec))
                            : if_there(eh_type_find(parser->txn, name));
}

static eh_ref tagged(const struct parser *parser, const char *text, const char *kind)
{
    eh_txn *txn = parser->txn;
    eh_ref type = tag(parser, TAG_VALUE, 0);
    return type ? need_ref(EH_TUPLE(txn, type, eh_str(txn, text), eh_str(txn, kind))) : 0;
}

/* Its text must be the very one that isoformat gives, or Python would not find the key. */
static eh_ref read_moment(const struct parser *parser, const char *word)
{
    struct tm moment;
    const char *rest = calendar_read_date(word, &moment);
    if (!rest || !*rest)
        return rest ? tagged(parser, word, "datetime.date") : 0;
    if ((*rest != 'T' && *rest != ' ') || !(rest = calendar_read_time(rest + 1, &moment)))
        return 0;
    size_t digits = *rest == '.' ? strspn(rest + 1, "0123456789") : 0;
    if (digits > MICROSECOND_DIGITS || rest[digits ? digits + 1 : 0])
        return 0;
    char text[32];
    bool has_fraction = digits && strspn(rest + 1, "0") < digits;
    snprintf(text, sizeof text, "%.10sT%.*s%.*s", word, 8 + (has_fraction ? (int)digits + 1 : 0),
             word + DATE_SIZE + 1, has_fraction ? MICROSECOND_DIGITS - (int)digits : 0, "000000");
    eh_ref alias = tag(parser, TAG_ALIAS, EH_TYPE_ALIAS);
    eh_ref value = alias ? tagged(parser, text, "datetime.datetime") : 0;
    return value ? need_ref(EH_TUPLE(parser->txn, alias, value, value)) : 0;
}

static eh_ref read_uuid(const struct parser *parser, const char *word)
{
    char text[UUID_SIZE + 1] = "";
    for (size_t i = 0; i < UUID_SIZE; i++) {
        bool is_dash = i == 8 || i == 13 || i == 18 || i == 23;
        if (is_dash ? word[i] != '-' : hex_digit(word[i]) < 0)
            return 0;
        text[i] = (char)tolower(word[i]);
    }
    return word[UUID_SIZE] ? 0 : tagged(parser, text, "uuid.UUID");
}

static eh_ref read_word(const struct parser *parser, const char *word)
{
    eh_txn *txn = parser->txn;
    const char *bare = word + (*word == '-' || *word == '+');
    size_t digits = strspn(bare, "0123456789");
    if (digits && digits <= MOST_DIGITS && !bare[digits])
        return need_ref(number_from_digits(txn, *word == '-', bare, digits));
    char *end;
    double number = strtod(word, &end);
    if (!*end && (digits || *bare == '.' || !strcmp(bare, "inf") || !strcmp(bare, "Infinity")))
        return need_ref(eh_float(txn, number));
    if (!strcmp(word, "None") || !strcmp(word, "null"))
        return EH_NONE;
    if (!strcmp(word, "True") || !strcmp(word, "true"))
        return EH_TRUE;
    if (!strcmp(word, "False") || !strcmp(word, "false"))
        return EH_FALSE;
    eh_ref moment = read_moment(parser, word);
    return moment ? moment : read_uuid(parser, word);
}

/* ---- Quoted text ----------------------------------------------------------------------------- */

/* `at` is past the backslash. Returns what follows the escape, or NULL if it is malformed. */
static const char *read_escape(const char *at, uint32_t *code)
{
    static const char letters[] = "\"'\\/bfnrt", meanings[] = "\"'\\/\b\f\n\r\t";
    const char *letter = *at ? strchr(letters, *at) : NULL;
    int digits = *at == 'x' ? 2 : *at == 'u' ? 4 : *at == 'U' ? 8 : 0;
    *code = letter ? (unsigned char)meanings[letter - letters] : 0;
    for (int i = 1; i <= digits; i++) {
        if (hex_digit(at[i]) < 0)
            return NULL;
        *code = *code << 4 | (uint32_t)hex_digit(at[i]);
    }
    return (letter || digits) && *code <= 0x10ffff ? at + 1 + digits : NULL;
}

static eh_ref read_quoted(struct parser *parser, bool as_bytes)
{
    struct array text = {0};
    const char *at = parser->at + 1;
    while (at && *at && *at != *parser->at) {
        uint32_t code;
        char encoded[4];
        if (*at != '\\')
            ARRAY_PUSH(&text, char) = *at++;
        else if ((at = read_escape(at + 1, &code)) && as_bytes && code <= UINT8_MAX)
            ARRAY_PUSH(&text, char) = (char)code;
        else if (at)
            array_append(&text, encoded, utf8_encode(code, encoded));
    }
    eh_ref value = 0;
    if (at && *at) {
        parser->at = at + 1;
        value = if_there(as_bytes ? eh_bytes(parser->txn, text.data, text.size)
                                  : eh_str_n(parser->txn, text.data, text.size));
    }
    array_free(&text);
    return value;
}

/* ---- Tuples and calls ------------------------------------------------------------------------ */

static eh_ref read_item(struct parser *parser);

static bool take(struct parser *parser, char mark)
{
    parser->at += strspn(parser->at, " ");
    bool found = *parser->at == mark;
    parser->at += found && mark;
    return found;
}

/* Items up to `closer`. One without a comma is itself, unless `always` asks for a tuple. */
static eh_ref read_items(struct parser *parser, char closer, bool always)
{
    struct array items = {0};
    bool comma = true, closed = false;
    parser->depth++;
    for (eh_ref item; parser->depth <= DEEPEST && !(closed = take(parser, closer)) && comma &&
                      (item = read_item(parser));) {
        ARRAY_PUSH(&items, eh_ref) = item;
        comma = take(parser, ',');
    }
    parser->depth--;
    size_t count = ARRAY_COUNT(&items, eh_ref);
    eh_ref value = 0;
    if (closed && (always || comma || count != 1))
        value = need_ref(eh_tuple(parser->txn, items.data, count));
    else if (closed && !parser->unquoted)
        value = ARRAY_TOP(&items, eh_ref);
    parser->unquoted = false;
    array_free(&items);
    return value;
}

/* date(2026, 1, 2), and the forms in which the tools show values: date('2026-01-02'). */
static eh_ref call(const struct parser *parser, const char *name, eh_ref arguments)
{
    eh_txn *txn = parser->txn;
    const char *dot = strrchr(name, '.');
    name = dot ? dot + 1 : name;
    eh_ref first = item_of(txn, arguments, 0), value = 0;
    int64_t numbers[3];
    size_t count = count_of(txn, arguments), known = 0;
    while (count == 3 && known < 3 &&
           eh_as_int(txn, item_of(txn, arguments, known), &numbers[known]) == EH_OK)
        known++;
    if (known == 3) {
        char text[64];
        snprintf(text, sizeof text, "%04lld-%02lld-%02lld", (long long)numbers[0],
                 (long long)numbers[1], (long long)numbers[2]);
        value = read_moment(parser, text);
    } else if (count == 1 && kind_of(txn, first) == EH_KIND_STR) {
        if (strcmp(name, "str_") == 0) /* in the dtypes that release 0.1.0 wrote */
            return first;
        value = read_word(parser, text_of(txn, first).at);
    }
    enum value_kind wanted = !strcmp(name, "date")       ? VALUE_DATE
                             : !strcmp(name, "datetime") ? VALUE_DATETIME
                             : !strcmp(name, "UUID")     ? VALUE_UUID
                                                         : VALUE_CUSTOM;
    return value && form_of(txn, value).value == wanted ? value : 0;
}

static eh_ref read_item(struct parser *parser)
{
    parser->unquoted = false;
    if (take(parser, '('))
        return read_items(parser, ')', false);
    if (take(parser, '['))
        return read_items(parser, ']', true);
    bool is_bytes = parser->at[0] == 'b' && (parser->at[1] == '"' || parser->at[1] == '\'');
    parser->at += is_bytes;
    if (*parser->at == '"' || *parser->at == '\'')
        return read_quoted(parser, is_bytes);

    size_t size = strcspn(parser->at, ",()[]");
    while (size && parser->at[size - 1] == ' ')
        size--;
    char *word = strndup(parser->at, size);
    if (!word)
        die("out of memory");
    parser->at += size;
    eh_ref value = 0;
    if (size && take(parser, '(')) {
        eh_ref arguments = read_items(parser, ')', true);
        value = arguments ? call(parser, word, arguments) : 0;
    } else if (size && !(value = read_word(parser, word))) {
        parser->unquoted = true;
        /* What is to be stored is not guessed at if it starts as a number does. */
        bool is_doubtful = parser->to_store && strchr("0123456789+-.", *word);
        value = is_doubtful ? 0 : if_there(eh_str(parser->txn, word));
    }
    free(word);
    return value;
}

eh_ref literal_read(eh_txn *txn, const char *text, bool to_store)
{
    /* Space around a word makes it text. */
    size_t size = strlen(text);
    if (!size || *text == ' ' || text[size - 1] == ' ')
        return 0;
    return read_items(&(struct parser){.txn = txn, .at = text, .to_store = to_store}, '\0', false);
}
