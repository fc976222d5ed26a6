#include "tools/cli/conventions/steps.h"

#include <ctype.h>
#include <stdlib.h>

#include "tools/cli/basics/message.h"
#include "tools/cli/basics/number.h"
#include "tools/cli/basics/utf8.h"
#include "tools/cli/conventions/keys.h"

static bool has_keys(const struct form *form)
{
    return form->role == ROLE_MAPPING || form->role == ROLE_SET;
}

/* False unless the word is a whole number. */
static bool find_item(eh_txn *txn, eh_ref sequence, const char *word, struct child *child)
{
    char *end;
    long long index = strtoll(word, &end, 10);
    if (!isdigit((unsigned char)word[*word == '-']) || *end)
        return false;
    *child = (struct child){LINK_INDEX, 0, if_there(eh_at(txn, sequence, index))};
    if (child->object)
        child->label = eh_int(txn, index < 0 ? index + (int64_t)count_of(txn, sequence) : index);
    return true;
}

static struct child attribute_child(eh_txn *txn, eh_ref holder, const char *name)
{
    eh_ref value = if_there(eh_attr_get(txn, holder, name));
    return (struct child){LINK_ATTRIBUTE, value ? need_ref(eh_str(txn, name)) : 0, value};
}

static struct child find_attribute(const struct form *parent, const char *name)
{
    const char *setting = form_setting(parent);
    if (setting && strcmp(name, setting) == 0)
        return attribute_child(parent->txn, parent->wrapper, name);
    if (parent->role == ROLE_RECORD) {
        struct children fields = children_of(parent);
        for (struct child field; children_next_entry(&fields, &field);)
            if (text_is(text_of(parent->txn, field.label), name))
                return field;
    }
    if (!parent->has_attributes || (parent->items && strcmp(name, BODY_ATTRIBUTE) == 0))
        return (struct child){0};
    return attribute_child(parent->txn, parent->object, name);
}

struct child step_find(const struct form *parent, const char *word)
{
    struct child child = {0};
    if (has_keys(parent))
        child = key_find(parent, word);
    else if (parent->items && find_item(parent->txn, parent->items, word, &child))
        return child;
    if (!child.object)
        child = find_attribute(parent, word);
    return child.object || *word != '.' ? child : find_attribute(parent, word + 1);
}

struct child step_find_stored(const struct form *parent, const char *word)
{
    struct child child = {0};
    bool is_body = parent->wrapper == parent->object ? strcmp(word, "items") == 0
                                                     : strcmp(word, BODY_ATTRIBUTE) == 0;
    if (parent->kind == EH_KIND_INSTANCE && parent->items && is_body)
        child = attribute_child(parent->txn, parent->object, word);
    else if (parent->role == ROLE_VALUE && parent->value != VALUE_RANGE &&
             parent->value != VALUE_SUBCLASS)
        find_item(parent->txn, parent->object, word, &child);
    child.link = LINK_LAYOUT_PART;
    return child;
}

bool step_write(FILE *out, const struct form *parent, const struct child *child)
{
    if (child->link == LINK_VALUE || child->link == LINK_MEMBER) {
        key_write_word(out, parent, child->link == LINK_VALUE ? child->label : child->object);
    } else if (child->link == LINK_INDEX) {
        number_write_int(out, parent->txn, child->label);
    } else if (child->link == LINK_ATTRIBUTE && kind_of(parent->txn, child->label) == EH_KIND_STR) {
        struct text name = text_of(parent->txn, child->label);
        fputs(has_keys(parent) ? "." : "", out);
        fwrite(name.at, 1, name.size, out);
    } else {
        return false;
    }
    return true;
}

bool step_write_quoted(FILE *out, const struct form *parent, const struct child *child)
{
    struct capture word;
    bool is_step = step_write(capture_begin(&word), parent, child);
    capture_end(&word);
    if (is_step)
        utf8_write_word(out, word.text, word.size);
    free(word.text);
    return is_step;
}
