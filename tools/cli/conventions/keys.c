#include "tools/cli/conventions/keys.h"

#include <ctype.h>
#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <strings.h>

#include "tools/cli/basics/array.h"
#include "tools/cli/basics/message.h"
#include "tools/cli/basics/utf8.h"
#include "tools/cli/conventions/line.h"
#include "tools/cli/conventions/literal.h"
#include "tools/cli/conventions/value_text.h"

/* ---- From a key to its word ------------------------------------------------------------------ */

enum spelling { AS_TEXT, AS_LINE, AS_OFFSET, SPELLINGS };

/* What is equal to a plain value, and so is that key. */
static struct form plain_form(eh_txn *txn, eh_ref key)
{
    struct form form = form_of(txn, key);
    bool is_plain = form.value == VALUE_SUBCLASS || form.value == VALUE_SCALAR ||
                    (form.role == ROLE_COPY && line_suffices(&form));
    return is_plain && form.payload && !form.items ? form_of(txn, form.payload) : form;
}

/* False, with nothing to free, if the key has no such spelling. */
static bool spell(struct capture *word, eh_txn *txn, eh_ref key, enum spelling spelling)
{
    struct form form = spelling == AS_TEXT ? plain_form(txn, key) : form_of(txn, key);
    FILE *out = capture_begin(word);
    bool is_whole = true;
    if (spelling == AS_OFFSET) {
        fprintf(out, "@%" PRIu64, form.object);
    } else if (spelling == AS_TEXT && form.kind == EH_KIND_STR) {
        struct text text = text_of(txn, form.object);
        fwrite(text.at, 1, text.size, out);
    } else if (spelling == AS_TEXT && value_has_text(&form)) {
        value_write_text(out, &form, false);
    } else {
        is_whole = line_write(out, &form, SIZE_MAX);
    }
    capture_end(word);
    if (!is_whole)
        free(word->text);
    return is_whole;
}

static struct child find_by_hash(const struct form *container, const char *word);

/* Whether looking the word up would give another key first. */
static bool is_shadowed(const struct form *container, const struct capture *word, eh_ref key)
{
    eh_txn *txn = container->txn;
    if (is_atom(kind_of(txn, key)))
        return if_there(eh_get_str_n(txn, container->items, word->text, word->size));
    if (strlen(word->text) < word->size)
        return false;
    bool is_same = true;
    need(eh_savepoint(txn));
    struct child found = find_by_hash(container, word->text);
    if (found.object)
        need(eh_equal(txn, found.label, key, &is_same));
    need(eh_rollback(txn));
    return !is_same;
}

void key_write_word(FILE *out, const struct form *container, eh_ref key)
{
    eh_txn *txn = container->txn;
    struct capture word;
    if (kind_of(txn, key) == EH_KIND_STR) {
        struct text text = text_of(txn, key);
        fwrite(text.at, 1, text.size, out);
        return;
    }
    eh_kind kind = kind_of(txn, key);
    /* These have no offset, or need none. In brackets they are the same literal, and another str.
     */
    bool takes_brackets = kind == EH_KIND_INT || kind == EH_KIND_BOOL || kind == EH_KIND_NONE;
    for (enum spelling spelling = AS_TEXT; spelling < SPELLINGS; spelling++) {
        if (!spell(&word, txn, key, spelling))
            continue;
        bool is_hidden;
        while ((is_hidden = is_shadowed(container, &word, key)) && takes_brackets) {
            char *inner = word.text;
            fprintf(capture_begin(&word), "(%s)", inner);
            capture_end(&word);
            free(inner);
        }
        if (!is_hidden || spelling == AS_OFFSET)
            fwrite(word.text, 1, word.size, out);
        free(word.text);
        if (!is_hidden)
            return;
    }
}

/* ---- From a word to its key ------------------------------------------------------------------ */

struct child key_entry(const struct form *container, eh_ref key)
{
    return (struct child){container->role == ROLE_MAPPING ? LINK_VALUE : LINK_MEMBER, key,
                          key ? if_there(eh_get(container->txn, container->items, key)) : 0};
}

/* Quotes are part of a word, as they may be of a key. */
static eh_ref literal_other_than_str(eh_txn *txn, const char *word)
{
    eh_ref literal = literal_read(txn, word, false);
    return literal && kind_of(txn, literal) != EH_KIND_STR ? literal : 0;
}

static struct child find_by_hash(const struct form *container, const char *word)
{
    eh_txn *txn = container->txn;
    struct child found = key_entry(container, if_there(eh_str(txn, word)));
    if (!found.object)
        found = key_entry(container, literal_other_than_str(txn, word));
    return found.object ? found : key_entry(container, need_ref(eh_bytes(txn, word, strlen(word))));
}

static bool is_offset(const char *word)
{
    return *word == '@' && isdigit((unsigned char)word[1]);
}

/* With escapes for its control characters, as ls shows it. */
static bool is_shown_so(struct text text, const char *typed)
{
    struct capture shown;
    if (text.size >= strlen(typed) || (*typed != '\\' && *text.at != *typed))
        return false;
    utf8_write_plain(capture_begin(&shown), text.at, text.size);
    capture_end(&shown);
    bool is_so = strcmp(shown.text, typed) == 0;
    free(shown.text);
    return is_so;
}

/* `Colour.RED` for app.Colour.RED. */
static bool lacks_only_module(const struct form *form, struct text line, const char *typed)
{
    struct text name = form_name(form);
    const char *dot = memrchr(name.at, '.', name.size);
    size_t skipped = dot ? (size_t)(dot + 1 - name.at) : 0;
    return dot && line.size > name.size && memcmp(line.at, name.at, name.size) == 0 &&
           strcmp(line.at + skipped, typed) == 0;
}

/* `0.1` for float32(0.1), and `3` for a flag. */
static bool is_argument(const struct form *form, const char *line, const char *typed)
{
    const char *bracket = strrchr(line, '(');
    size_t size = strlen(typed);
    return (form->value == VALUE_SCALAR || form->value == VALUE_ENUM ||
            form->value == VALUE_CUSTOM) &&
           bracket && strncmp(bracket + 1, typed, size) == 0 &&
           strcmp(bracket + 1 + size, ")") == 0;
}

static bool is_spelled_so(eh_txn *txn, eh_ref key, const char *typed, bool has_escapes)
{
    eh_kind kind = kind_of(txn, key);
    if (is_offset(typed)) {
        char *end;
        if (strtoull(typed + 1, &end, 10) == form_of(txn, key).object && !*end)
            return !describe(txn, key).immediate;
    }
    double number;
    if (kind == EH_KIND_STR)
        return has_escapes && is_shown_so(text_of(txn, key), typed);
    if (kind == EH_KIND_FLOAT)
        return !strcasecmp(typed, "nan") && eh_as_float(txn, key, &number) == EH_OK &&
               isnan(number);
    /* The other atoms have been looked up by their hash. */
    if (is_atom(kind) && kind != EH_KIND_COMPLEX && kind != EH_KIND_ELLIPSIS &&
        kind != EH_KIND_NOT_IMPLEMENTED)
        return false;
    struct form form = form_of(txn, key);
    bool is_so = false;
    for (enum spelling spelling = AS_TEXT; !is_so && spelling < AS_OFFSET; spelling++) {
        struct capture word;
        if (spell(&word, txn, key, spelling)) {
            struct text text = {word.text, word.size};
            is_so = text_is(text, typed) || (has_escapes && is_shown_so(text, typed)) ||
                    (spelling == AS_LINE && (is_argument(&form, word.text, typed) ||
                                             lacks_only_module(&form, text, typed)));
            free(word.text);
        }
    }
    return is_so;
}

struct child key_find(const struct form *container, const char *word)
{
    eh_txn *txn = container->txn;
    struct child found = find_by_hash(container, word);
    if (found.object)
        return found;
    eh_ref key, value;
    bool has_escapes = strchr(word, '\\');
    found.label = 0;
    for (uint64_t cursor = 0; more(eh_next(txn, container->items, &cursor, &key, &value));) {
        if (!is_spelled_so(txn, key, word, has_escapes))
            continue;
        if (found.object)
            die("\"%s\" could be either of two keys; name one as @%" PRIu64 " or @%" PRIu64, word,
                form_of(txn, found.label).object, form_of(txn, key).object);
        found.label = key;
        found.object = value;
    }
    return found;
}

/* ---- New keys -------------------------------------------------------------------------------- */

enum sort {
    SORT_STR = 1 << 0,
    SORT_BYTES = 1 << 1,
    SORT_CONSTANT = 1 << 2,
    SORT_NUMBER = 1 << 3,
    SORT_DATE = 1 << 4,
    SORT_DATETIME = 1 << 5,
    SORT_UUID = 1 << 6,
    SORT_TUPLE = 1 << 7,
    SORT_FOREIGN = 1 << 8, /* no literal makes one */
    SORT_ENUM = 1 << 9,    /* besides one of those */
    SORT_BITS = 10         /* the sorts of what is inside tuples stand above those */
};

enum { DEEPEST_TUPLE = 3 };

static unsigned sort_of(eh_txn *txn, eh_ref key, int depth)
{
    struct form form = plain_form(txn, key);
    if (form.kind == EH_KIND_TUPLE && !form_is_spelled(&form) && depth < DEEPEST_TUPLE) {
        unsigned inside = 0;
        eh_ref item;
        for (uint64_t cursor = 0; more(eh_next(txn, form.items, &cursor, NULL, &item));)
            inside |= sort_of(txn, item, depth + 1);
        return SORT_TUPLE | (depth ? inside : inside << SORT_BITS);
    }
    if (form.value == VALUE_ENUM) /* its last detail says whether it equals its value */
        return SORT_ENUM |
               (form_detail(&form, 2) == EH_TRUE ? sort_of(txn, form_detail(&form, 1), depth)
                                                 : SORT_FOREIGN);
    if (form.value == VALUE_DATETIME)
        return form_detail(&form, 0) ? SORT_FOREIGN : SORT_DATETIME;
    if (form.value == VALUE_DATE || form.value == VALUE_UUID)
        return form.value == VALUE_DATE ? SORT_DATE : SORT_UUID;
    if (form.kind == EH_KIND_STR || form.kind == EH_KIND_BYTES)
        return form.kind == EH_KIND_STR ? SORT_STR : SORT_BYTES;
    if (form.kind == EH_KIND_INT || form.kind == EH_KIND_FLOAT)
        return SORT_NUMBER;
    return form.kind <= EH_KIND_BOOL ? SORT_CONSTANT : SORT_FOREIGN;
}

bool key_has_values(const struct form *container)
{
    unsigned values = SORT_DATE | SORT_DATETIME | SORT_UUID | SORT_FOREIGN | SORT_ENUM;
    eh_ref key;
    for (uint64_t cursor = 0; more(eh_next(container->txn, container->items, &cursor, &key, NULL));)
        if (sort_of(container->txn, key, 0) & values)
            return true;
    return false;
}

/* Whether two tuples have items of the same sorts in the same places. */
static bool have_one_shape(eh_txn *txn, eh_ref left, eh_ref right)
{
    bool is_so = count_of(txn, left) == count_of(txn, right);
    for (size_t i = 0; is_so && i < count_of(txn, left); i++)
        is_so = sort_of(txn, item_of(txn, left, i), 1) == sort_of(txn, item_of(txn, right, i), 1);
    return is_so;
}

static bool starts_like_literal(const char *word)
{
    return isdigit((unsigned char)word[*word == '-' || *word == '+' || *word == '.']) ||
           *word == '(' || *word == '[' || is_offset(word);
}

static bool has_only(const char *word, const char *characters)
{
    return !word[strspn(word, characters)];
}

/* Whether the word is more likely a slip for a key of another sort than it is meant as a str. */
static bool may_be_slip(const char *word, unsigned wanted, unsigned sorts, bool has_lookalike)
{
    if (!(sorts & ~(unsigned)(SORT_STR | SORT_BYTES | SORT_CONSTANT)))
        return false;
    if ((sorts & SORT_ENUM) && has_only(word, "ABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_|"))
        return true;
    if ((sorts & SORT_UUID) && strlen(word) >= 32 && has_only(word, "0123456789abcdefABCDEF-{}"))
        return true;
    if (!(sorts & SORT_STR))
        return (sorts & SORT_FOREIGN) || wanted >= SORT_NUMBER || starts_like_literal(word);
    if ((sorts & SORT_FOREIGN) && (strpbrk(word, "(/") || is_offset(word)))
        return true;
    bool is_text =
        isdigit((unsigned char)word[*word == '-']) && !has_only(word, "0123456789+-.,:/_ TZe");
    return !has_lookalike && starts_like_literal(word) && !is_text;
}

/* Beside str keys, a word is something else only if it is plainly written so. */
static bool is_plainly_literal(const char *word, unsigned sort, bool beside_str)
{
    const char *bare = word + (*word == '-');
    if (sort == SORT_NUMBER)
        return !(bare[0] == '0' && isalnum((unsigned char)bare[1]));
    return !beside_str ||
           (sort != SORT_CONSTANT && (!(sort & SORT_TUPLE) || !strchr(word, ' ') || *word == '('));
}

eh_ref key_make(const struct form *container, const char *word, const char **doubt)
{
    eh_txn *txn = container->txn;
    eh_ref literal = literal_other_than_str(txn, word), key;
    unsigned wanted = literal ? sort_of(txn, literal, 0) : 0, sorts = 0;
    bool has_lookalike = false, has_shape = !(wanted & SORT_TUPLE);
    for (uint64_t cursor = 0; more(eh_next(txn, container->items, &cursor, &key, NULL));) {
        unsigned sort = kind_of(txn, key) == EH_KIND_STR ? SORT_STR : sort_of(txn, key, 0);
        sorts |= sort;
        has_lookalike = has_lookalike || starts_like_literal(name_of(txn, key).at);
        has_shape = has_shape || (sort == wanted && have_one_shape(txn, key, literal));
    }
    /* Tuples of any length will do, if all their items are of one sort. */
    unsigned inside = sorts >> SORT_BITS;
    bool fits = literal && !(wanted & ~sorts) && (has_shape || !(inside & (inside - 1))) &&
                !((wanted & SORT_TUPLE) && (inside & (SORT_FOREIGN | SORT_ENUM))) &&
                is_plainly_literal(word, wanted, sorts & SORT_STR);
    *doubt = "could be a str or not, as the keys there are";
    if (fits)
        return has_lookalike && starts_like_literal(word) ? 0 : literal;
    if ((sorts | SORT_CONSTANT) == (SORT_BYTES | SORT_CONSTANT))
        return need_ref(eh_bytes(txn, word, strlen(word)));
    *doubt = "is none of the keys there, and no key of their kind can be made from it";
    if (may_be_slip(word, wanted, sorts, has_lookalike))
        return 0;
    *doubt = "is not UTF-8";
    return if_there(eh_str(txn, word));
}
