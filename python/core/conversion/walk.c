#include "python/core/conversion/walk.h"

#include "python/core/conversion/decode_stack.h"
#include "python/core/conversion/scalar.h"

enum { SIGNAL_CHECK_INTERVAL = 1 << 14 };

Visit *walk_push(Walk *walk, eh_ref ref, eh_kind kind)
{
    if (walk->depth == walk->capacity) {
        Visit *visits = grow_array(walk->visits, &walk->capacity, sizeof(Visit));
        if (!visits)
            return NULL;
        walk->visits = visits;
    }
    walk->visits[walk->depth] = (Visit){.ref = ref, .kind = kind};
    return &walk->visits[walk->depth++];
}

bool is_compound_kind(eh_kind kind)
{
    return is_frozen_kind(kind) || kind == EH_KIND_LIST || kind == EH_KIND_DICT ||
           kind == EH_KIND_SET || kind == EH_KIND_INSTANCE || kind == EH_KIND_WEAKREF;
}

static int next_item(eh_txn *txn, Visit *visit, eh_ref *item)
{
    eh_ref name;
    if ((*item = visit->value)) {
        visit->value = 0;
        return 1;
    }
    switch (visit->kind) {
    case EH_KIND_INSTANCE:
        return stepped(eh_next_attr(txn, visit->ref, &visit->cursor, &name, item));
    case EH_KIND_DICT:
        return stepped(eh_next(txn, visit->ref, &visit->cursor, item, &visit->value));
    case EH_KIND_WEAKREF:
        return visit->cursor++ ? 0 : (*item = checked(eh_weakref_get(txn, visit->ref))) ? 1 : -1;
    default:
        return stepped(eh_next(txn, visit->ref, &visit->cursor, NULL, item));
    }
}

int walk_next(eh_txn *txn, Visit *visit, eh_ref *child)
{
    int status;
    while ((status = next_item(txn, visit, child)) > 0 &&
           !is_compound_kind(eh_kind_of(txn, *child)))
        ;
    return status;
}

/* ---- Names ----------------------------------------------------------------------------------- */

typedef struct Search {
    eh_txn *txn;
    PyObject *seen, *known, *report;
    eh_ref defaultdict_type;
} Search;

/* Returns 1 the first time. */
static int is_news(Search *search, eh_ref ref)
{
    if (get_by_ref(search->seen, ref) || (search->known && get_by_ref(search->known, ref)))
        return 0;
    return PyErr_Occurred() || set_by_ref(search->seen, ref, Py_None) < 0 ? -1 : 1;
}

/* Takes over `name`. */
static int report(Search *search, PyObject *name, const char *kind)
{
    PyObject *answer = name ? PyObject_CallFunction(search->report, "Ns", name, kind) : NULL;
    int stop = answer ? PyObject_IsTrue(answer) : -1;
    Py_XDECREF(answer);
    return stop;
}

static int report_str(Search *search, eh_ref ref, const char *kind)
{
    if (eh_kind_of(search->txn, ref) != EH_KIND_STR)
        return 0;
    return report(search, scalar_load(search->txn, ref, EH_KIND_STR), kind);
}

static int look_at_instance(Search *search, eh_ref ref)
{
    eh_type_info info;
    eh_ref type = checked(eh_type_of(search->txn, ref));
    if (type && type == search->defaultdict_type) {
        eh_ref factory = eh_attr_get(search->txn, ref, "default_factory");
        return factory ? report_str(search, factory, "class") : found(false);
    }
    int news = type ? is_news(search, type) : -1;
    if (news <= 0 || check(eh_type_describe(search->txn, type, &info)) < 0)
        return news ? -1 : 0;
    return report(search, PyUnicode_DecodeUTF8(info.name, (Py_ssize_t)strlen(info.name), "replace"),
                  "class");
}

/* The kinds of value that name something, and where in their tuples. */
static const struct {
    const char *kind;
    size_t place;
    const char *named;
} naming_kinds[] = {
    {"name", 1, "name"},        {"method", 3, "name"},    {"enum", 3, "class"},
    {"namedtuple", 3, "class"}, {"subclass", 3, "class"},
};

static int look_at_tuple(Search *search, eh_ref ref)
{
    eh_txn *txn = search->txn;
    eh_ref items[4];
    size_t count;
    Tag tag = TAG_COUNT;
    if (stepped(eh_items(txn, ref, 0, items, Py_ARRAY_LENGTH(items), &count)) <= 0)
        return PyErr_Occurred() ? -1 : 0;
    if (count >= 3 && eh_kind_of(txn, items[0]) == EH_KIND_TYPE &&
        tag_of_type(txn, items[0], &tag) < 0)
        return -1;
    if (tag == TAG_CUSTOM)
        return report_str(search, items[2], "custom");
    if (tag != TAG_VALUE || eh_kind_of(txn, items[2]) != EH_KIND_STR)
        return 0;
    const char *kind = eh_as_str(txn, items[2], NULL);
    for (size_t i = 0; kind && i < Py_ARRAY_LENGTH(naming_kinds); i++)
        if (strcmp(kind, naming_kinds[i].kind) == 0 && naming_kinds[i].place < count)
            return report_str(search, items[naming_kinds[i].place], naming_kinds[i].named);
    return kind ? 0 : check(eh_last_status());
}

/* What has one reference is met once, unless a weak one leads to it too. */
static int enter(Search *search, Walk *walk, eh_ref ref)
{
    eh_object_info info;
    if (check(eh_describe(search->txn, ref, &info)) < 0)
        return -1;
    if (search->known && get_by_ref(search->known, ref) == Py_False)
        return 1;
    bool counted = walk->depth > 0 && walk->visits[walk->depth - 1].kind != EH_KIND_WEAKREF;
    int news = counted && info.references == 1 ? 1 : is_news(search, ref);
    if (news <= 0 || !walk_push(walk, ref, info.kind))
        return news ? -1 : 0;
    return info.kind == EH_KIND_INSTANCE ? look_at_instance(search, ref)
           : info.kind == EH_KIND_TUPLE  ? look_at_tuple(search, ref)
                                         : 0;
}

int walk_names(eh_txn *txn, eh_ref root, PyObject *seen, PyObject *known, PyObject *report)
{
    Search search = {txn, seen, known, report, eh_type_find(txn, "collections.defaultdict")};
    Walk walk = {0};
    int status = is_compound_kind(eh_kind_of(txn, root)) ? enter(&search, &walk, root) : 0;
    for (unsigned steps = 1; status == 0 && walk.depth > 0; steps++) {
        eh_ref child;
        int more = walk_next(txn, &walk.visits[walk.depth - 1], &child);
        if (more > 0)
            status = enter(&search, &walk, child);
        else if ((status = more) == 0)
            walk.depth--;
        if (status == 0 && steps % SIGNAL_CHECK_INTERVAL == 0)
            status = PyErr_CheckSignals();
    }
    for (size_t i = 0; status > 0 && known && i < walk.depth; i++)
        status = set_by_ref(known, walk.visits[i].ref, Py_False) < 0 ? -1 : 1;
    PyMem_Free(walk.visits);
    return status;
}
