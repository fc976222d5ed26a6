/* A breadth-first search over counted references, from all names at once and then from each of the
 * other roots. */
#include <inttypes.h>
#include <stdlib.h>

#include "tools/cli/basics/hash_table.h"
#include "tools/cli/basics/open_store.h"
#include "tools/cli/basics/progress.h"
#include "tools/cli/basics/utf8.h"
#include "tools/cli/command_line/path.h"
#include "tools/cli/commands/commands.h"
#include "tools/cli/json/writer.h"
#include "tools/cli/output/summary.h"

#define NO_PARENT SIZE_MAX

struct visit {
    eh_ref object;
    size_t parent;
};

struct search {
    eh_txn *txn;
    eh_ref target;
    bool found; /* it is then the last visit */
    struct object_set seen;
    struct array visits;
    size_t expanded;
};

struct reason {
    const char *key;
    const char *text;
};

static const struct reason named = {"name", NULL};
static const struct reason immortal = {"immortal", "is an immortal singleton, in every store"};
static const struct reason garbage = {
    "garbage", "is garbage: no name reaches it, and `everheap gc` will free it"};
static const struct {
    eh_root root;
    struct reason reason;
} other_roots[] = {
    {EH_ROOT_TYPES, {"definitions", "is held by the definition of a type:"}},
    {EH_ROOT_KEPT, {"kept", "has no name, but is kept for a process that still uses it:"}},
    {EH_ROOT_WAITING, {"waiting", "is dead, but waits for a program that has a finalizer:"}}};

static void meet(struct search *search, eh_ref object, size_t parent)
{
    search->found = object == search->target;
    if (search->found ||
        (!is_atom(kind_of(search->txn, object)) && object_set_add(&search->seen, object)))
        ARRAY_PUSH(&search->visits, struct visit) = (struct visit){object, parent};
}

static bool spread(struct search *search)
{
    while (!search->found && search->expanded < ARRAY_COUNT(&search->visits, struct visit)) {
        size_t parent = search->expanded++;
        eh_ref object = ARRAY_AT(&search->visits, struct visit, parent).object, referent;
        for (uint64_t cursor = 0;
             !search->found && more(eh_next_referent(search->txn, object, &cursor, &referent));)
            meet(search, referent, parent);
        progress_step("objects searched", search->expanded, 0);
    }
    return search->found;
}

static const struct reason *find_reason(struct search *search)
{
    if (describe(search->txn, search->target).immortal)
        return &immortal;
    for (eh_name name = {0}; !search->found && more(eh_next_name(search->txn, "", &name));)
        meet(search, name.value, NO_PARENT);
    if (spread(search))
        return &named;
    for (size_t i = 0; i < sizeof other_roots / sizeof *other_roots; i++) {
        meet(search, need_ref(eh_root_get(search->txn, other_roots[i].root)), NO_PARENT);
        if (spread(search))
            return &other_roots[i].reason;
    }
    return &garbage;
}

static struct child link_between(eh_txn *txn, eh_ref parent, eh_ref object)
{
    struct children children = children_of(txn, parent);
    for (struct child child; children_next(txn, &children, &child);) {
        if (child.object == object)
            return child;
        if (child.link == LINK_VALUE && child.label == object)
            return (struct child){LINK_KEY, 0, object};
    }
    if (children.kind == EH_KIND_INSTANCE && own_dict(txn, parent) == object)
        return (struct child){LINK_DICT, 0, object};
    return (struct child){eh_type_of(txn, parent) == object ? LINK_TYPE : LINK_LAYOUT_PART, 0,
                          object};
}

/* The path as children, from the target up to the root. */
static struct array trace_back(const struct search *search)
{
    struct array path = {0};
    const struct visit *visits = search->visits.data;
    size_t at = search->found ? ARRAY_COUNT(&search->visits, struct visit) - 1 : NO_PARENT;
    for (; at != NO_PARENT; at = visits[at].parent) {
        struct child hop = {.object = visits[at].object};
        if (visits[at].parent != NO_PARENT)
            hop = link_between(search->txn, visits[visits[at].parent].object, hop.object);
        /* Through an instance's __dict__, a key is simply an attribute. */
        struct child *below = path.size ? &ARRAY_TOP(&path, struct child) : NULL;
        if (hop.link == LINK_DICT && below && below->link == LINK_VALUE &&
            kind_of(search->txn, below->label) == EH_KIND_STR)
            below->link = LINK_ATTRIBUTE;
        else
            ARRAY_PUSH(&path, struct child) = hop;
    }
    return path;
}

static void write_hop_as_json(struct json *json, eh_txn *txn, const struct child *hop, bool is_root)
{
    json_open(json, NULL, '{');
    if (!is_root) {
        struct capture link;
        summary_write_link(capture_begin(&link), txn, hop, BRIEFLY);
        capture_end(&link);
        json_string(json, "link", link.text);
        free(link.text);
        eh_kind kind = hop->label ? kind_of(txn, hop->label) : EH_KIND_ERROR;
        int64_t index;
        if (kind == EH_KIND_STR || (kind == EH_KIND_INT && !eh_as_int(txn, hop->label, &index)))
            json_write_scalar(json_field(json, "step"), txn, hop->label);
    }
    json_count(json, "offset", hop->object);
    json_string(json, "type", type_name_of(txn, hop->object));
    json_close(json, '}');
}

static void why_as_json(const struct search *search, const struct reason *reason,
                        const eh_name *name, const struct array *path)
{
    struct json json = {.out = stdout};
    json_open(&json, NULL, '{');
    json_count(&json, "offset", search->target);
    json_string(&json, "type", type_name_of(search->txn, search->target));
    json_string(&json, "reason", reason->key);
    if (reason == &named)
        json_text(&json, "name", name->text, name->size);
    else
        json_null(&json, "name");
    json_open(&json, "path", '[');
    size_t count = ARRAY_COUNT(path, struct child);
    for (size_t i = count; i-- > 0;)
        write_hop_as_json(&json, search->txn, &ARRAY_AT(path, struct child, i), i == count - 1);
    json_close(&json, ']');
    json_end_line(&json, '}');
}

static void why_as_text(const struct search *search, const struct reason *reason,
                        const eh_name *name, const struct array *path)
{
    if (reason->text) {
        summary_write(stdout, search->txn, search->target, BRIEFLY);
        printf(" %s\n", reason->text);
    }
    size_t count = ARRAY_COUNT(path, struct child);
    for (size_t i = count; i-- > 0;) {
        const struct child *hop = &ARRAY_AT(path, struct child, i);
        if (i < count - 1) {
            fputs("  ", stdout);
            summary_write_link(stdout, search->txn, hop, BRIEFLY);
        } else if (reason == &named) {
            utf8_write_word(stdout, name->text, name->size);
        } else {
            printf("(%s)", reason->key);
        }
        fputs(": ", stdout);
        summary_write_sized(stdout, search->txn, hop->object, BRIEFLY);
        putchar('\n');
    }
}

static bool run_why(const struct arguments *arguments)
{
    uint64_t offset = offset_parse(arguments, arguments->words[0]);
    struct search search = {.txn = store_open_to_read(arguments->store)};
    search.target = offset_verify(search.txn, offset);
    const struct reason *reason = find_reason(&search);
    struct array path = trace_back(&search);
    eh_name name = {0};
    while (reason == &named && path.size && more(eh_next_name(search.txn, "", &name)) &&
           name.value != ARRAY_TOP(&path, struct child).object)
        continue;
    progress_clear();
    (arguments->options[OPTION_JSON] ? why_as_json : why_as_text)(&search, reason, &name, &path);
    array_free(&path);
    array_free(&search.visits);
    object_set_free(&search.seen);
    return true;
}

const struct command why_command = {.name = "why",
                                    .usage = "STORE OFFSET",
                                    .least_words = 1,
                                    .most_words = 1,
                                    .run = run_why,
                                    .summary = "Show a shortest path from a name to an object",
                                    .details = "Offsets are printed by du, dump and inspect.",
                                    .example = "app.heap @20480",
                                    .options = {JSON_OPTION}};
