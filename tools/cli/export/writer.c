#include "tools/cli/export/writer.h"

#include <math.h>
#include <unistd.h>

#include "tools/cli/basics/hash_table.h"
#include "tools/cli/basics/message.h"
#include "tools/cli/basics/number.h"
#include "tools/cli/basics/progress.h"
#include "tools/cli/basics/utf8.h"
#include "tools/cli/export/format.h"
#include "tools/cli/graph/objects.h"
#include "tools/cli/json/fields.h"
#include "tools/cli/json/writer.h"

enum {
    LONGEST_REPEATED = 64, /* a shared str up to this size is repeated; restoring shares it again */
    LONGEST_PLAIN = 16 << 20, /* with every byte escaped, this still fits restore's limit */
    HEX_PIECE = 1 << 20
};

struct export
{
    eh_txn *txn;
    struct json json;
    struct array queue; /* eh_ref; an object's id is its place, from 1 */
    struct object_set numbered;
    struct hash_table ids; /* of the objects that can be met twice */
};

static uint64_t id_of(struct export *export, eh_ref object, const eh_object_info *info)
{
    uint64_t id = ARRAY_COUNT(&export->queue, eh_ref) + 1;
    /* Weak references, and an instance's to its type, may not be among those counted. */
    if (info->references != 1 || info->kind == EH_KIND_INSTANCE || info->kind == EH_KIND_TYPE) {
        uint64_t *known = hash_table_at(&export->ids, object);
        if (*known)
            return *known;
        *known = id;
    } else if (!object_set_add(&export->numbered, object)) {
        die("the store is damaged: an object has more references than its count; run check");
    }
    ARRAY_PUSH(&export->queue, eh_ref) = object;
    return id;
}

/* Whether a JSON scalar says all there is to say about the value, to any JSON library. */
static bool is_plain(eh_txn *txn, eh_ref object, eh_kind kind)
{
    int64_t integer;
    double number;
    if (kind == EH_KIND_STR) {
        struct text text = text_of(txn, object);
        return text.size <= LONGEST_PLAIN && utf8_is_strict(text.at, text.size);
    }
    if (kind == EH_KIND_INT)
        return eh_as_int(txn, object, &integer) == EH_OK;
    if (kind == EH_KIND_FLOAT)
        return eh_as_float(txn, object, &number) == EH_OK && isfinite(number);
    return kind == EH_KIND_NONE || kind == EH_KIND_BOOL;
}

static void write_value(struct export *export, const char *name, eh_ref object)
{
    eh_object_info info = describe(export->txn, object);
    size_t size = SIZE_MAX;
    if (info.kind == EH_KIND_STR)
        size = text_of(export->txn, object).size;
    if ((info.references <= 1 || size <= LONGEST_REPEATED) &&
        is_plain(export->txn, object, info.kind)) {
        json_write_scalar(json_field(&export->json, name), export->txn, object);
        return;
    }
    json_open(&export->json, name, '{');
    json_count(&export->json, "ref", id_of(export, object, &info));
    json_close(&export->json, '}');
}

static void write_hex(struct json *json, const void *data, size_t size)
{
    bool in_pieces = size > HEX_PIECE;
    if (in_pieces)
        json_open(json, "hex", '[');
    for (size_t at = 0; at == 0 || at < size; at += HEX_PIECE) {
        putc('"', json_field(json, in_pieces ? NULL : "hex"));
        number_write_hex(json->out, (const char *)data + at,
                         size - at < HEX_PIECE ? size - at : HEX_PIECE);
        putc('"', json->out);
    }
    if (in_pieces)
        json_close(json, ']');
}

static void write_name(struct json *json, const char *name, size_t size)
{
    if (utf8_is_strict(name, size))
        json_text(json, "name", name, size);
    else
        write_hex(json, name, size);
}

static void write_flag(struct json *json, const char *name, bool is_set)
{
    if (is_set)
        json_bool(json, name, true);
}

static void write_number(struct export *export, eh_ref number, eh_kind kind)
{
    struct array bytes = {0};
    double parts[2]; /* imaginary first, since the bytes are then reversed */
    if (kind == EH_KIND_INT) {
        write_flag(&export->json, "negative", number_magnitude(export->txn, number, &bytes));
    } else {
        need(kind == EH_KIND_FLOAT ? eh_as_float(export->txn, number, parts)
                                   : eh_as_complex(export->txn, number, &parts[1], &parts[0]));
        array_append(&bytes, parts, kind == EH_KIND_FLOAT ? sizeof *parts : sizeof parts);
    }
    reverse_bytes(&bytes);
    write_hex(&export->json, bytes.data, bytes.size);
    array_free(&bytes);
}

static void write_atom(struct export *export, eh_ref atom, eh_kind kind)
{
    if (is_plain(export->txn, atom, kind)) {
        json_write_scalar(json_field(&export->json, "value"), export->txn, atom);
    } else if (kind == EH_KIND_STR || kind == EH_KIND_BYTES) {
        struct text text = text_of(export->txn, atom);
        write_hex(&export->json, text.at, text.size);
    } else if (kind >= EH_KIND_INT) {
        write_number(export, atom, kind);
    }
}

static void write_pair(struct export *export, eh_ref key, eh_ref value)
{
    json_open(&export->json, NULL, '[');
    write_value(export, NULL, key);
    write_value(export, NULL, value);
    json_close(&export->json, ']');
}

static void write_items(struct export *export, const char *name, eh_ref container)
{
    bool is_dict = kind_of(export->txn, container) == EH_KIND_DICT;
    eh_ref key, value;
    json_open(&export->json, is_dict ? "entries" : name, '[');
    for (uint64_t cursor = 0; more(eh_next(export->txn, container, &cursor, &key, &value));) {
        if (is_dict)
            write_pair(export, key, value);
        else
            write_value(export, NULL, value);
    }
    json_close(&export->json, ']');
}

/* Steps `cursor` through `slots` past the one called `name`. False if none is left. */
static bool pass_slot(eh_txn *txn, eh_ref slots, uint64_t *cursor, eh_ref name)
{
    bool equal = false;
    for (eh_ref slot; !equal && more(eh_next(txn, slots, cursor, NULL, &slot));)
        need(eh_equal(txn, slot, name, &equal));
    return equal;
}

/* With `only_slots`, a tuple, it leaves out what the instance's __dict__ holds. */
static void write_attributes(struct export *export, eh_ref object, eh_ref only_slots)
{
    eh_ref name, value;
    json_open(&export->json, "attributes", '[');
    for (uint64_t cursor = 0, slot = 0;
         more(eh_next_attr(export->txn, object, &cursor, &name, &value)) &&
         (!only_slots || pass_slot(export->txn, only_slots, &slot, name));)
        write_pair(export, name, value);
    json_close(&export->json, ']');
}

static void write_type(struct export *export, eh_ref type)
{
    struct json *json = &export->json;
    eh_type_info info = describe_type(export->txn, type);
    write_name(json, info.name, strlen(info.name));
    if (describe(export->txn, type).immortal) {
        write_flag(json, "builtin", true);
        return;
    }
    write_flag(json, "forgotten", eh_type_find(export->txn, info.name) != type);
    write_items(export, "bases", info.bases);
    write_items(export, "slots", info.slots);
    json_count(json, "data_size", info.data_size);
    json_count(json, "item_size", info.item_size);
    write_flag(json, "no_dict", info.flags & EH_TYPE_NO_DICT);
    write_flag(json, "ref_items", info.flags & EH_TYPE_REF_ITEMS);
    write_flag(json, "finalizer", info.flags & EH_TYPE_FINALIZER);
    write_flag(json, "alias", info.flags & EH_TYPE_ALIAS);
    write_attributes(export, type, 0);
}

static void write_instance(struct export *export, eh_ref instance)
{
    eh_txn *txn = export->txn;
    eh_object_info info = describe(txn, instance);
    eh_type_info type = describe_type(txn, info.type);
    eh_ref dict = own_dict(txn, instance);
    write_value(export, "type", info.type);
    write_flag(&export->json, "finalized", info.finalized);
    write_attributes(export, instance, dict ? type.slots : 0);
    if (dict)
        write_value(export, "dict", dict);
    if (type.flags & EH_TYPE_REF_ITEMS)
        write_items(export, "items", instance);
    size_t size = opaque_size(txn, instance);
    if (size) {
        struct array data = {0};
        need(eh_data_read(txn, instance, 0, array_extend(&data, size), size));
        write_hex(&export->json, data.data, size);
        array_free(&data);
    }
}

static void write_object(struct export *export, uint64_t id)
{
    eh_ref object = ARRAY_AT(&export->queue, eh_ref, id - 1);
    eh_kind kind = kind_of(export->txn, object);
    if (!export_kind_name(kind))
        die("the store is damaged: it holds a %s as a value; run check",
            type_name_of(export->txn, object));
    json_open(&export->json, NULL, '{');
    json_string(&export->json, "kind", export_kind_name(kind));
    json_count(&export->json, "id", id);
    if (is_atom(kind))
        write_atom(export, object, kind);
    else if (kind == EH_KIND_TYPE)
        write_type(export, object);
    else if (kind == EH_KIND_INSTANCE)
        write_instance(export, object);
    else if (kind == EH_KIND_WEAKREF)
        write_value(export, "target", eh_weakref_get(export->txn, object));
    else
        write_items(export, "items", object);
    json_end_line(&export->json, '}');
}

static void write_header(struct export *export)
{
    struct json *json = &export->json;
    eh_stats stats;
    need(eh_stat(export->txn, &stats));
    json_open(json, NULL, '{');
    json_string(json, "kind", EXPORT_FORMAT);
    json_count(json, "version", EXPORT_VERSION);
    json_open(json, "thresholds", '[');
    for (int i = 0; i < EH_GENERATIONS; i++)
        json_count(json, NULL, stats.generations[i].threshold);
    json_close(json, ']');
    json_end_line(json, '}');
}

static uint64_t write_names(struct export *export)
{
    uint64_t count = 0;
    for (eh_name name = {0}; more(eh_next_name(export->txn, "", &name)); count++) {
        json_open(&export->json, NULL, '{');
        json_string(&export->json, "kind", "name");
        write_name(&export->json, name.text, name.size);
        write_value(export, "value", name.value);
        json_end_line(&export->json, '}');
    }
    return count;
}

/* Writes every object that has an id and no line yet, and all that those reach. */
static void write_queued(struct export *export, uint64_t *written)
{
    bool shows_progress = !isatty(STDOUT_FILENO);
    while (*written < ARRAY_COUNT(&export->queue, eh_ref) && !ferror_unlocked(stdout)) {
        write_object(export, ++*written);
        if (shows_progress)
            progress_step("objects exported", *written, 0);
    }
}

static void enqueue_root(struct export *export, eh_root root)
{
    eh_ref container = need_ref(eh_root_get(export->txn, root)), object;
    for (uint64_t cursor = 0;
         container != EH_NONE && more(eh_next(export->txn, container, &cursor, NULL, &object));) {
        eh_object_info info = describe(export->txn, object);
        id_of(export, object, &info);
    }
}

void export_write(eh_txn *txn)
{
    struct export export = {.txn = txn, .json.out = stdout};
    write_header(&export);
    uint64_t names = write_names(&export), objects = 0;
    write_queued(&export, &objects);
    enqueue_root(&export, EH_ROOT_TYPES);
    enqueue_root(&export, EH_ROOT_WAITING);
    write_queued(&export, &objects);
    /* After a failed write there must be no last line, which would vouch for the rest. */
    if (!ferror(stdout)) {
        json_open(&export.json, NULL, '{');
        json_string(&export.json, "kind", "end");
        json_count(&export.json, "names", names);
        json_count(&export.json, "objects", objects);
        json_end_line(&export.json, '}');
    }
    array_free(&export.queue);
    object_set_free(&export.numbered);
    hash_table_free(&export.ids);
}
