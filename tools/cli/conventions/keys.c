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

struct form key_form(eh_txn *txn, eh_ref key)
{
    struct form form = form_of(txn, key);
    bool is_plain = form.value == VALUE_SUBCLASS || form.value == VALUE_SCALAR ||
                    (form.role == ROLE_COPY && line_suffices(&form));
    return is_plain && form.payload && !form.items ? form_of(txn, form.payload) : form;
}

/* False, with nothing to free, if the key has no such spelling. */
static bool spell(struct capture *word, eh_txn *txn, eh_ref key, enum spelling spelling)
{
    struct form form = spelling == AS_TEXT ? key_form(txn, key) : form_of(txn, key);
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
    eh_kind kind = kind_of(txn, key);
    if (kind == EH_KIND_STR) {
        struct text text = text_of(txn, key);
        fwrite(text.at, 1, text.size, out);
        return;
    }
    /* In brackets these are the same literal, and another str. They may have no offset. */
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

eh_ref key_literal(eh_txn *txn, const char *word)
{
    eh_ref literal = literal_read(txn, word, false);
    return literal && kind_of(txn, literal) != EH_KIND_STR ? literal : 0;
}

static struct child find_by_hash(const struct form *container, const char *word)
{
    eh_txn *txn = container->txn;
    struct child found = key_entry(container, if_there(eh_str(txn, word)));
    if (!found.object)
        found = key_entry(container, key_literal(txn, word));
    return found.object ? found : key_entry(container, need_ref(eh_bytes(txn, word, strlen(word))));
}

bool key_word_is_offset(const char *word)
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
    if (key_word_is_offset(typed)) {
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
