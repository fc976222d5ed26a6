#include "tools/cli/conventions/changes.h"

#include <ctype.h>
#include <stdlib.h>

#include "tools/cli/basics/array.h"
#include "tools/cli/basics/message.h"
#include "tools/cli/conventions/classes.h"
#include "tools/cli/conventions/keys.h"
#include "tools/cli/conventions/line.h"
#include "tools/cli/conventions/literal.h"
#include "tools/cli/conventions/new_keys.h"
#include "tools/cli/conventions/steps.h"

enum { NAME_SHOWN = 60, DEEPEST_MEMBER = 32 };

#define USE_LITERAL ". With --literal the last step says its kind, as 7 and '\"7\"' do"
#define IN_PYTHON "; change it from Python, or replace all of it"

static _Noreturn void PRINTF_LIKE(2, 3) refuse(const struct form *form, const char *format, ...)
{
    va_list values;
    va_start(values, format);
    message_begin();
    line_write_reference(stderr, form, NAME_SHOWN);
    fputc(' ', stderr);
    message_finish(format, values);
    va_end(values);
    exit(failure_status);
}

void place_enter(struct place *place, eh_ref object)
{
    struct form form = form_of(place->txn, place->object);
    bool is_own_dict = form.kind == EH_KIND_INSTANCE && object != form.items &&
                       object == own_dict(place->txn, form.object);
    if (!place->sealed &&
        (form_is_leaf(&form) || form.role == ROLE_COPY || object == form.state || is_own_dict))
        place->sealed = form.object;
    bool is_body = form.object != object && (object == form.items || object == form.wrapper);
    place->owner = !is_body ? 0 : place->owner ? place->owner : form.object;
    place->object = object;
}

/* The form that answers for a change at the place. For the list inside a deque, that is the deque.
 */
static struct form open_to_change(const struct place *place)
{
    struct form form = form_of(place->txn, place->sealed ? place->sealed : place->object);
    if (form.role == ROLE_COPY)
        refuse(&form, "is rebuilt by its class's own code from what is stored" IN_PYTHON);
    if (place->sealed && !form_is_leaf(&form))
        refuse(&form, "keeps that for its class's own code; change its attributes, or use Python");
    if (form_is_immutable(&form))
        refuse(&form, "cannot be changed in place; replace all of it");
    return place->owner ? form_of(place->txn, place->owner) : form;
}

/* ---- Attributes ------------------------------------------------------------------------------ */

static bool is_converted(const struct form *form, const char *name)
{
    eh_txn *txn = form->txn;
    eh_ref names = if_there(eh_get_str(txn, form->state, "converted")), item;
    for (uint64_t cursor = 0; names && more(eh_next(txn, names, &cursor, NULL, &item));)
        if (text_is(name_of(txn, item), name))
            return true;
    return false;
}

static bool are_of_one_sort(eh_txn *txn, eh_ref left, eh_ref right)
{
    struct form old = form_of(txn, left), new = form_of(txn, right);
    if (old.value == VALUE_SCALAR)
        old = form_of(txn, old.payload);
    bool are_numbers = old.kind == EH_KIND_FLOAT && new.kind == EH_KIND_INT;
    return old.kind == EH_KIND_NONE || are_numbers || texts_equal(form_name(&old), form_name(&new));
}

/* __setstate__ is given the stored attributes, and may fail without one, or on another type. It
 * never sees a new one, or one that the state has in another form. */
static void check_hooks(const struct form *form, const char *name, eh_ref value)
{
    eh_txn *txn = form->txn;
    eh_ref old = if_there(eh_attr_get(txn, form->object, name));
    if (!if_there(eh_get_str(txn, form->state, "besides")) ||
        if_there(eh_get_str(txn, form->state, "args")) || is_converted(form, name))
        refuse(form,
               "is restored by its class's own code, from a state that would not follow" IN_PYTHON);
    if (!old || !value || !are_of_one_sort(txn, old, value))
        refuse(form,
               "is restored by its class's own code, so an attribute can only get another value "
               "of its type" IN_PYTHON);
}

static bool has_factory(const struct form *form)
{
    const char *type = type_name_of(form->txn, form->object);
    return form->role == ROLE_MAPPING && strstr(type, "(defaultdict");
}

static void change_setting(const struct form *form, const char *name, eh_ref value)
{
    eh_txn *txn = form->txn;
    int64_t limit;
    if (form->role == ROLE_MAPPING && value != EH_NONE && kind_of(txn, value) != EH_KIND_STR)
        refuse(form, "takes null for its %s, or a name such as \"builtins.list\"", name);
    if (form->role == ROLE_SEQUENCE && value != EH_NONE &&
        (kind_of(txn, value) != EH_KIND_INT || eh_as_int(txn, value, &limit) != EH_OK ||
         limit < (int64_t)count_of(txn, form->items)))
        refuse(form, "takes null for its %s, or an int that is no less than its length", name);
    need(eh_attr_put(txn, form->wrapper, name, value));
}

static void check_new_attribute(const struct form *form, const char *name)
{
    if (!class_has_room_for(form, name))
        refuse(form, "has no slot for \"%s\"", name);
    if (class_overrides(form, name))
        refuse(form, "has its class's own code for \"%s\"" IN_PYTHON, name);
    if (!form->items && class_changes_own_items(form))
        refuse(form,
               "has no attribute \"%s\", and only its class's own code knows where it keeps its "
               "items; "
               "`everheap dump` shows what it has",
               name);
}

/* `value` is 0 to remove it. */
static void change_attribute(const struct form *form, const char *name, eh_ref value)
{
    const char *setting = form_setting(form);
    if (setting && strcmp(name, setting) == 0) {
        change_setting(form, name, value ? value : EH_NONE);
        return;
    }
    if (is_reserved(text_from(name)) ||
        (value != EH_NONE && has_factory(form) && strcmp(name, "default_factory") == 0))
        refuse(form, "keeps %s for Python" IN_PYTHON, name);
    if (!if_there(eh_attr_get(form->txn, form->object, name)))
        check_new_attribute(form, name);
    if (form->state)
        check_hooks(form, name, value);
    if (form->role == ROLE_INSTANCE && is_key_by_value(form))
        refuse(form, "is a key, and would no longer be found; replace all of it");
    need(value ? eh_attr_put(form->txn, form->object, name, value)
               : eh_attr_remove(form->txn, form->object, name));
}

/* ---- Items ----------------------------------------------------------------------------------- */

/* A subclass that has its own way to change its items may file them elsewhere too, as a sorted dict
 * does, or under another key, as one that ignores case does. */
static void check_mutators(const struct form *owner, bool adds)
{
    eh_txn *txn = owner->txn;
    if (!class_changes_own_items(owner))
        return;
    bool has_more = false;
    struct children children = children_of(owner);
    for (struct child child;
         children_next_entry(&children, &child) && children.stage == STAGE_ATTRIBUTES;) {
        struct form attribute = form_of(txn, child.object);
        has_more |= !form_is_leaf(&attribute) && attribute.object != owner->state;
    }
    if (adds || has_more)
        refuse(owner, "has its class's own code to change its items" IN_PYTHON);
}

static void trim_deque(const struct form *form)
{
    eh_txn *txn = form->txn;
    eh_ref setting = form->wrapper ? if_there(eh_attr_get(txn, form->wrapper, "maxlen")) : 0;
    int64_t limit, length = (int64_t)count_of(txn, form->items);
    if (setting && eh_as_int(txn, setting, &limit) == EH_OK && limit >= 0 && limit < length)
        need(eh_splice(txn, form->items, 0, (size_t)(length - limit), NULL, 0));
}

static bool is_body_of_deque(const struct form *form, const char *step)
{
    return form->role == ROLE_SEQUENCE && step_find_stored(form, step).object == form->items;
}

/* For `items` of a deque, and `everheap.items` of a list's subclass. */
static void refill(const struct form *form, eh_ref list)
{
    eh_txn *txn = form->txn;
    eh_ref item;
    if (kind_of(txn, list) != EH_KIND_LIST)
        refuse(form, "keeps its items there, so that takes a JSON array");
    need(eh_clear(txn, form->items));
    for (uint64_t cursor = 0; more(eh_next(txn, list, &cursor, NULL, &item));)
        need(eh_append(txn, form->items, item));
    trim_deque(form);
}

static size_t index_of(eh_txn *txn, const struct child *child)
{
    int64_t index;
    need(eh_as_int(txn, child->label, &index));
    return (size_t)index;
}

static eh_ref new_key(const struct form *form, const char *word, const char *way_out)
{
    const char *doubt;
    eh_ref key = key_make(form, word, &doubt);
    if (!key)
        refuse(form, "is not changed: \"%s\" %s%s", word, doubt, way_out);
    return key;
}

static bool may_add(const struct form *parent, const char *step)
{
    bool is_index = parent->items && isdigit((unsigned char)step[*step == '-']);
    return parent->role == ROLE_MAPPING || (parent->has_attributes && !is_index) ||
           is_body_of_deque(parent, step);
}

static void put_by_literal(const struct form *form, const char *step, eh_ref value)
{
    eh_ref key = literal_read(form->txn, step, true);
    if (form->role != ROLE_MAPPING)
        refuse(form, "has no keys, so --literal means nothing there");
    if (!key)
        die("%s is not a literal, such as 7, '\"7\"', 2026-01-02 or '(1, \"a\")'", step);
    check_mutators(form, !key_entry(form, key).object);
    need(eh_put(form->txn, form->items, key, value));
}

bool change_put(const struct place *place, const char *step, bool is_literal, eh_ref value)
{
    eh_txn *txn = place->txn;
    /* Once inside the dict of a defaultdict, a word is only a key. */
    struct form inner = form_of(txn, place->object);
    struct child child = is_literal ? (struct child){0} : step_find(&inner, step);
    if (!child.object && !is_literal && !may_add(&inner, step) && !form_is_spelled(&inner))
        return false;
    struct form form = open_to_change(place);
    if (is_literal) {
        put_by_literal(&form, step, value);
        return true;
    }
    if (!child.object && !may_add(&inner, step))
        return false;
    bool is_dotted = *step == '.' && inner.has_attributes && inner.role == ROLE_MAPPING;
    if (child.object && child.link == LINK_MEMBER)
        die("a member of a set has no value to change; --append adds one");
    bool is_item = child.object ? child.link != LINK_ATTRIBUTE
                                : is_body_of_deque(&inner, step) ||
                                      (inner.role == ROLE_MAPPING && !is_dotted &&
                                       !(inner.has_attributes && is_reserved(text_from(step))));
    if (!is_item) {
        change_attribute(&form, child.object ? text_of(txn, child.label).at : step + is_dotted,
                         value);
        return true;
    }
    check_mutators(&form, !child.object);
    if (child.object && child.link == LINK_INDEX)
        need(eh_put_at(txn, form.items, (int64_t)index_of(txn, &child), value));
    else if (form.role == ROLE_MAPPING)
        need(eh_put(txn, form.items, child.object ? child.label : new_key(&form, step, USE_LITERAL),
                    value));
    else
        refill(&form, value);
    return true;
}

/* JSON has only arrays for tuples. */
static eh_ref as_hashable(eh_txn *txn, eh_ref value, int depth)
{
    if (kind_of(txn, value) != EH_KIND_LIST || depth == DEEPEST_MEMBER)
        return value;
    struct array items = {0};
    eh_ref item;
    for (uint64_t cursor = 0; more(eh_next(txn, value, &cursor, NULL, &item));) {
        item = as_hashable(txn, item, depth + 1);
        ARRAY_PUSH(&items, eh_ref) = item;
    }
    value = need_ref(eh_tuple(txn, items.data, ARRAY_COUNT(&items, eh_ref)));
    array_free(&items);
    return value;
}

/* JSON has only strings for dates and the like, but it has numbers. */
static eh_ref as_member(const struct form *set, eh_ref value)
{
    eh_txn *txn = set->txn;
    if (kind_of(txn, value) != EH_KIND_STR)
        return as_hashable(txn, value, 0);
    struct text word = text_of(txn, value);
    if (strlen(word.at) < word.size || !key_has_values(set))
        return value;
    eh_ref member = key_find(set, word.at).object;
    member = member ? member : new_key(set, word.at, "; add it from Python");
    struct form form = form_of(txn, member);
    return form_is_spelled(&form) || form.is_aliased ? member : value;
}

void change_append(const struct place *place, eh_ref value)
{
    struct form form = open_to_change(place);
    check_mutators(&form, true);
    if (form.role == ROLE_SET) {
        need(eh_add(form.txn, form.items, as_member(&form, value)));
    } else if (form.role == ROLE_SEQUENCE) {
        need(eh_append(form.txn, form.items, value));
        trim_deque(&form);
    } else {
        refuse(&form, "is not a list, a deque or a set, so nothing can be appended to it");
    }
}

bool change_remove(const struct place *place, const char *step)
{
    eh_txn *txn = place->txn;
    struct form inner = form_of(txn, place->object);
    struct child child = step_find(&inner, step);
    if (!child.object)
        return false;
    struct form form = open_to_change(place);
    if (child.link != LINK_ATTRIBUTE)
        check_mutators(&form, false);
    if (child.link == LINK_INDEX)
        need(eh_splice(txn, form.items, index_of(txn, &child), 1, NULL, 0));
    else if (child.link == LINK_ATTRIBUTE)
        change_attribute(&form, text_of(txn, child.label).at, 0);
    else
        need(eh_remove(txn, form.items, child.label));
    return true;
}
