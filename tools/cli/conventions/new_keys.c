#include "tools/cli/conventions/new_keys.h"

#include <ctype.h>

#include "tools/cli/basics/message.h"
#include "tools/cli/conventions/keys.h"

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
    struct form form = key_form(txn, key);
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
           *word == '(' || *word == '[' || key_word_is_offset(word);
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
    if ((sorts & SORT_FOREIGN) && (strpbrk(word, "(/") || key_word_is_offset(word)))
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
    eh_ref literal = key_literal(txn, word), key;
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
