#include "tools/cli/conventions/form.h"

#include "tools/cli/basics/message.h"
#include "tools/cli/conventions/dtype.h"

/* A tagged tuple is a tag, a payload, a kind, and details. */
enum { PAYLOAD_AT = 1, KIND_AT, DETAILS_AT, MARK_DIGITS = 12, MOST_ALIASES = 8 };

/* A signature has a letter for the payload and for each detail: s for str, i int, b bytes, t tuple,
 * n str or None, and * anything. Those after a bar may be missing. */
static const struct value_row {
    const char *kind;
    enum value_kind value;
    const char *signature;
} value_rows[] = {{"datetime.date", VALUE_DATE, "s"},
                  {"datetime.datetime", VALUE_DATETIME, "s|*i*"},
                  {"decimal.Decimal", VALUE_TEXT, "s"},
                  {"enum", VALUE_ENUM, "ns**"},
                  {"namedtuple", VALUE_NAMED_TUPLE, "tst"},
                  {"uuid.UUID", VALUE_UUID, "s"},
                  {"name", VALUE_NAME, "s"},
                  {"datetime.time", VALUE_TIME, "s|*i*"},
                  {"datetime.timedelta", VALUE_TIMEDELTA, "i"},
                  {"datetime.timezone", VALUE_TIMEZONE, "i|s"},
                  {"zoneinfo.ZoneInfo", VALUE_TEXT, "s"},
                  {"fractions.Fraction", VALUE_FRACTION, "ii"},
                  {"pathlib.PosixPath", VALUE_TEXT, "s"},
                  {"pathlib.PurePosixPath", VALUE_TEXT, "s"},
                  {"pathlib.PureWindowsPath", VALUE_TEXT, "s"},
                  {"range", VALUE_RANGE, "iii"},
                  {"subclass", VALUE_SUBCLASS, "*s"},
                  {"partial", VALUE_PARTIAL, "*tt"},
                  {"method", VALUE_METHOD, "*s"},
                  {"numpy.scalar", VALUE_SCALAR, "*s"},
                  {"numpy.raw_scalar", VALUE_RAW_SCALAR, "bs"},
                  {NULL, VALUE_CUSTOM, "*|********"}};

static const struct wrapper_row {
    const char *type;
    eh_kind body;
    const char *setting;
} wrapper_rows[] = {{"collections.OrderedDict", EH_KIND_DICT, NULL},
                    {"collections.Counter", EH_KIND_DICT, NULL},
                    {"collections.defaultdict", EH_KIND_DICT, "default_factory"},
                    {"collections.deque", EH_KIND_LIST, "maxlen"}};

static enum role role_by_kind(eh_kind kind)
{
    switch (kind) {
    case EH_KIND_DICT:
        return ROLE_MAPPING;
    case EH_KIND_LIST:
    case EH_KIND_TUPLE:
        return ROLE_SEQUENCE;
    case EH_KIND_SET:
    case EH_KIND_FROZENSET:
        return ROLE_SET;
    case EH_KIND_INSTANCE:
        return ROLE_INSTANCE;
    default:
        return is_atom(kind) ? ROLE_ATOM : ROLE_OTHER;
    }
}

/* False if `container` is none. */
static bool take_items(struct form *form, eh_ref container)
{
    enum role role = role_by_kind(kind_of(form->txn, container));
    if (role < ROLE_MAPPING || role > ROLE_SET)
        return false;
    form->role = role;
    form->items = container;
    return true;
}

/* Of two classes with one name, the second has a mark after it. */
static struct text unmarked(struct text name)
{
    size_t size = name.size - MARK_DIGITS - 1;
    if (name.size > MARK_DIGITS + 1 && name.at[size] == '#' &&
        strspn(name.at + size + 1, "0123456789abcdef") >= MARK_DIGITS)
        name.size = size;
    return name;
}

/* ---- Tagged tuples --------------------------------------------------------------------------- */

eh_ref form_detail(const struct form *form, size_t index)
{
    return item_of(form->txn, form->object, DETAILS_AT + index);
}

eh_ref form_fields(const struct form *form)
{
    return form_detail(form, 1);
}

static bool is_as_lettered(eh_kind kind, char letter)
{
    return letter == '*' || (kind == EH_KIND_STR && (letter == 's' || letter == 'n')) ||
           (kind == EH_KIND_NONE && letter == 'n') || (kind == EH_KIND_INT && letter == 'i') ||
           (kind == EH_KIND_BYTES && letter == 'b') || (kind == EH_KIND_TUPLE && letter == 't');
}

static bool has_signature(const struct form *form, const char *signature)
{
    bool optional = false;
    for (size_t index = 0;; index++, signature++) {
        optional |= *signature == '|';
        signature += *signature == '|';
        eh_ref part = index ? form_detail(form, index - 1) : form->payload;
        if (!part || !*signature)
            return !part && (optional || !*signature);
        if (!is_as_lettered(kind_of(form->txn, part), *signature))
            return false;
    }
}

static bool has_only(eh_txn *txn, eh_ref tuple, eh_kind kind)
{
    eh_ref item;
    for (uint64_t cursor = 0; more(eh_next(txn, tuple, &cursor, NULL, &item));)
        if (kind_of(txn, item) != kind)
            return false;
    return true;
}

static bool read_value(struct form *form)
{
    eh_txn *txn = form->txn;
    const struct value_row *row = value_rows;
    while (row->kind && !text_is(form->python_name, row->kind))
        row++;
    if (!has_signature(form, row->signature))
        return false;
    switch (form->value = row->value) {
    case VALUE_NAMED_TUPLE:
        form->role = ROLE_RECORD;
        form->items = form->payload;
        form->python_name = text_of(txn, form_detail(form, 0));
        return count_of(txn, form_fields(form)) == count_of(txn, form->items) &&
               has_only(txn, form_fields(form), EH_KIND_STR);
    case VALUE_SUBCLASS:
        form->python_name = text_of(txn, form_detail(form, 0));
        return is_atom(kind_of(txn, form->payload)) ||
               (kind_of(txn, form->payload) != EH_KIND_LIST && take_items(form, form->payload));
    case VALUE_ENUM:
        form->python_name = text_of(txn, form_detail(form, 0));
        return is_atom(kind_of(txn, form_detail(form, 1)));
    case VALUE_SCALAR:
    case VALUE_RAW_SCALAR:
        form->python_name = text_from(dtype_of_numpy(text_of(txn, form_detail(form, 0))).name);
        return is_atom(kind_of(txn, form->payload));
    case VALUE_NAME:
        form->python_name = text_from("global");
        return true;
    case VALUE_PARTIAL:
        form->python_name = text_from("functools.partial");
        return true;
    default:
        return true;
    }
}

static bool read_tagged(struct form *form, const char *tag)
{
    eh_txn *txn = form->txn;
    eh_ref kind = item_of(txn, form->object, KIND_AT);
    if (!kind || kind_of(txn, kind) != EH_KIND_STR)
        return false;
    form->role = ROLE_VALUE;
    form->items = 0;
    form->payload = item_of(txn, form->object, PAYLOAD_AT);
    form->python_name = text_of(txn, kind);
    if (strcmp(tag, TAG_VALUE) == 0)
        return read_value(form);
    if (strcmp(tag, "everheap.custom") == 0) {
        form->value = VALUE_CUSTOM;
        return true;
    }
    form->role = ROLE_BUFFER;
    if (text_is(form->python_name, "array"))
        form->python_name = text_from("array.array");
    return strcmp(tag, "everheap.buffer") == 0 && has_signature(form, "bst|s") &&
           has_only(txn, form_detail(form, 1), EH_KIND_INT);
}

static const char *tag_of(eh_txn *txn, eh_ref tuple)
{
    eh_ref first = item_of(txn, tuple, 0);
    return first && kind_of(txn, first) == EH_KIND_TYPE ? describe_type(txn, first).name : NULL;
}

/* ---- Instances ------------------------------------------------------------------------------- */

/* 0 unless it is there, and of that kind. */
static eh_ref attribute_of(eh_txn *txn, eh_ref instance, const char *name, eh_kind kind)
{
    eh_ref value = if_there(eh_attr_get(txn, instance, name));
    return value && kind_of(txn, value) == kind ? value : 0;
}

static const struct wrapper_row *wrapper_row_of(const char *type)
{
    for (size_t i = 0; *type == 'c' && i < sizeof wrapper_rows / sizeof *wrapper_rows; i++)
        if (strcmp(type, wrapper_rows[i].type) == 0)
            return &wrapper_rows[i];
    return NULL;
}

static bool take_wrapper(struct form *form, eh_ref instance, const char *type)
{
    const struct wrapper_row *row = wrapper_row_of(type);
    eh_ref items = row ? attribute_of(form->txn, instance, "items", row->body) : 0;
    form->wrapper = items ? instance : 0;
    return items && take_items(form, items);
}

/* The words in brackets say whether there is a body or a state. */
static bool read_suffix(struct form *form, const char *type)
{
    eh_txn *txn = form->txn;
    const char *bracket = strrchr(type, '(');
    eh_ref body = bracket ? if_there(eh_attr_get(txn, form->object, BODY_ATTRIBUTE)) : 0;
    bool has_body =
        body && (take_items(form, body) || take_wrapper(form, body, type_name_of(txn, body)));
    if (bracket && strstr(bracket, "state)"))
        form->state = attribute_of(txn, form->object, STATE_ATTRIBUTE, EH_KIND_DICT);
    if (!has_body && !form->state)
        return false;
    form->has_attributes = !strstr(bracket, "attributes)");
    form->python_name = (struct text){type, (size_t)(bracket - type)};
    return true;
}

static void read_instance(struct form *form)
{
    eh_txn *txn = form->txn;
    eh_type_info type = describe_type(txn, eh_type_of(txn, form->object));
    struct text name = text_from(type.name);
    eh_ref class_name;
    form->has_attributes = true;
    if (type.flags & EH_TYPE_REF_ITEMS) {
        form->items = form->object;
    } else if (take_wrapper(form, form->object, type.name)) {
        form->has_attributes = false;
        form->python_name = name;
    } else if (text_is(name, "everheap.reduced") &&
               (class_name = attribute_of(txn, form->object, "class_name", EH_KIND_STR))) {
        form->role = ROLE_COPY;
        form->python_name = text_of(txn, class_name);
        form->payload = if_there(eh_attr_get(txn, form->object, "equals"));
    } else if (!read_suffix(form, type.name) && unmarked(name).size < name.size) {
        form->python_name = name;
    }
}

/* ---- Any object ------------------------------------------------------------------------------ */

struct form form_of(eh_txn *txn, eh_ref object)
{
    eh_kind kind = kind_of(txn, object);
    const char *tag = kind == EH_KIND_TUPLE ? tag_of(txn, object) : NULL;
    int aliases = 0;
    for (;
         aliases < MOST_ALIASES && tag && strcmp(tag, TAG_ALIAS) == 0 && count_of(txn, object) == 3;
         aliases++) {
        object = item_of(txn, object, 2);
        kind = kind_of(txn, object);
        tag = kind == EH_KIND_TUPLE ? tag_of(txn, object) : NULL;
    }
    struct form form = {.txn = txn, .object = object, .kind = kind, .role = role_by_kind(kind)};
    form.is_aliased = aliases;
    if (form.role >= ROLE_MAPPING && form.role <= ROLE_SET)
        form.items = object;
    if (tag) {
        struct form tagged = form;
        if (read_tagged(&tagged, tag))
            form = tagged;
    } else if (kind == EH_KIND_INSTANCE) {
        read_instance(&form);
    } else if (kind == EH_KIND_TYPE) {
        form.has_attributes = !describe(txn, object).immortal;
    }
    if (form_is_spelled(&form))
        form.python_name = unmarked(form.python_name);
    return form;
}

struct text form_name(const struct form *form)
{
    return form_is_spelled(form) ? form->python_name
                                 : text_from(type_name_of(form->txn, form->object));
}

bool form_length(const struct form *form, size_t *length)
{
    eh_txn *txn = form->txn;
    if (form->role == ROLE_BUFFER) {
        eh_ref rows = item_of(txn, form_detail(form, 1), 0);
        int64_t count = 0;
        bool is_known = rows && eh_as_int(txn, rows, &count) == EH_OK && count >= 0;
        *length = is_known ? (size_t)count : 0;
        return is_known;
    }
    if (form->items)
        return length_of(txn, form->items, length);
    if (form->role != ROLE_VALUE)
        return length_of(txn, form->object, length);
    *length = 0;
    return form->value == VALUE_SUBCLASS && length_of(txn, form->payload, length);
}

const char *form_setting(const struct form *form)
{
    return form->wrapper ? wrapper_row_of(type_name_of(form->txn, form->wrapper))->setting : NULL;
}

bool form_is_ordered(const struct form *form)
{
    return form->wrapper && wrapper_row_of(type_name_of(form->txn, form->wrapper)) == wrapper_rows;
}
