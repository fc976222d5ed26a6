#include "tools/cli/json/shape.h"

#include "tools/cli/basics/number.h"
#include "tools/cli/conventions/line.h"

enum { MOST_WRAPPINGS = 64 };

struct form json_subject(eh_txn *txn, eh_ref object, bool lossy)
{
    struct form form = form_of(txn, object);
    for (int left = MOST_WRAPPINGS; left && form.payload && !form.items; left--) {
        bool is_plain = form.value == VALUE_SUBCLASS || form.value == VALUE_SCALAR;
        bool is_near =
            form.value == VALUE_CUSTOM || (form.role == ROLE_COPY && line_suffices(&form));
        if (!is_plain && !(lossy && is_near))
            break;
        form = form_of(txn, form.payload);
    }
    return form;
}

/* A factory and a maximum length say nothing of the contents. */
static bool has_data_in_attributes(const struct form *form)
{
    struct children children = children_of(form);
    for (struct child child;
         children_next_entry(&children, &child) && children.stage == STAGE_ATTRIBUTES;)
        if (!text_is(name_of(form->txn, child.label), "default_factory"))
            return true;
    return false;
}

bool json_is_exact(const struct form *form)
{
    if (form->role == ROLE_MAPPING || form->role == ROLE_SEQUENCE || form->role == ROLE_RECORD)
        return !form->has_attributes || !has_data_in_attributes(form);
    if (form->kind == EH_KIND_INT)
        return number_fits_decimal(form->txn, form->object);
    return form->kind == EH_KIND_STR || form->kind == EH_KIND_FLOAT || form->kind == EH_KIND_BOOL ||
           form->kind == EH_KIND_NONE;
}

bool json_is_object(const struct form *form)
{
    return form->role == ROLE_MAPPING || (form->role >= ROLE_RECORD && form->role <= ROLE_COPY);
}

bool json_is_array(const struct form *form)
{
    return form->role == ROLE_SEQUENCE || form->role == ROLE_SET;
}

struct children json_children(const struct form *form)
{
    return form->role <= ROLE_SET ? children_among_items(form) : children_of(form);
}
