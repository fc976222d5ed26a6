#include "exercise.h"

#include "specimen.h"
#include "store/base/arithmetic.h"
#include "store/os/disk.h"

#include <sys/stat.h>
#include <unistd.h>

#define COPY "copy.heap"
#define FILE_MAX (64 * MIB)

enum { REFS_MAX = 256, STEPS_MAX = 1 << 22, STEPS_LOOKED_AT = 24 };

static uint64_t choices;
static bool vouched;   /* eh_check passed it */
static bool writing;   /* `txn` is a write transaction */
static bool sheltered; /* it is inside a savepoint */
static eh_ref refs[REFS_MAX];
static size_t ref_count;
static volatile uint64_t sink;

static void insist(bool condition, const char *promise)
{
    if (condition)
        return;
    fprintf(stderr, "broken promise: %s (the last error: %s)\n", promise, eh_last_message());
    abort();
}

static int watch_disk(const struct disk_event *event)
{
    insist(event->action != DISK_RESERVE || range_fits(event->offset, event->size, FILE_MAX),
           "no file grows huge");
    return 0;
}

static bool one_in(uint64_t count)
{
    return random_below(&choices, count) == 0;
}

static eh_ref any(void)
{
    return ref_count ? refs[random_below(&choices, ref_count)] : EH_NONE;
}

static void remember(eh_ref object)
{
    for (size_t i = 0; i < ref_count; i++)
        if (refs[i] == object)
            return;
    if (object && ref_count < REFS_MAX)
        refs[ref_count++] = object;
}

static bool judge(eh_status status)
{
    insist(status != EH_NO_MEMORY && status != EH_FULL && status != EH_IO && status != EH_BUSY,
           "damage is reported as damage");
    insist(status != EH_CORRUPT || !vouched, "what eh_check passes is sound");
    return status == EH_OK;
}

static bool begin(bool write, bool shelter)
{
    eh_abort(txn);
    writing = write;
    sheltered = shelter;
    return judge(write ? eh_write(store, &txn) : eh_read(store, &txn)) &&
           (!shelter || judge(eh_savepoint(txn)));
}

/* Damage spoils a transaction, so go on in a fresh one, to reach the other calls too. */
static bool did(eh_status status)
{
    if (status == EH_CORRUPT && !vouched && sheltered && eh_rollback(txn) == EH_OK)
        judge(eh_savepoint(txn));
    else if (status == EH_CORRUPT && !vouched)
        begin(writing, sheltered);
    return judge(status);
}

static eh_ref got(eh_ref object)
{
    did(object ? EH_OK : eh_last_status());
    return object;
}

static bool stepped(eh_status status, uint64_t *steps)
{
    insist(++*steps < STEPS_MAX, "every cursor ends");
    return did(status);
}

/* Reads both ends, as a caller would. */
static void touch(const void *data, size_t size)
{
    if (did(data ? EH_OK : eh_last_status()) && data)
        sink += ((const uint8_t *)data)[0] + ((const uint8_t *)data)[size];
}

static void read_value(eh_ref object, eh_kind kind)
{
    uint8_t buffer[32];
    size_t size = 0;
    double real, imaginary;
    eh_pinned pinned;
    const void *data;
    if (kind == EH_KIND_STR || kind == EH_KIND_BYTES) {
        data =
            kind == EH_KIND_STR ? eh_as_str(txn, object, &size) : eh_as_bytes(txn, object, &size);
        touch(data, size);
        if (did(eh_pin(txn, object, &pinned))) {
            touch(pinned.data, pinned.size ? pinned.size - 1 : 0);
            eh_unpin(&pinned);
        }
    } else if (kind <= EH_KIND_COMPLEX) {
        did(eh_as_int(txn, object, &(int64_t){0}));
        did(eh_as_bigint(txn, object, &(bool){0}, buffer, sizeof buffer, &size));
        did(eh_as_float(txn, object, &real));
        did(eh_as_complex(txn, object, &real, &imaginary));
    }
}

static void read_items(eh_ref object)
{
    eh_ref key, value;
    for (uint64_t at = 0, steps = 0; stepped(eh_next(txn, object, &at, &key, &value), &steps);) {
        if (steps > STEPS_LOOKED_AT)
            continue;
        remember(key);
        remember(value);
        got(eh_get(txn, object, key));
    }
    for (uint64_t at = 0, steps = 0; stepped(eh_previous(txn, object, &at, &key, &value), &steps);)
        continue;
    got(eh_at(txn, object, -1));
    got(eh_get_str(txn, object, "born"));
    got(eh_get(txn, object, any()));
}

static void read_attributes(eh_ref object)
{
    static const char *const names[] = {"name", "left", "shared", "absent"};
    eh_ref name, value;
    uint8_t buffer[16];
    eh_type_info info;
    for (uint64_t at = 0, n = 0; stepped(eh_next_attr(txn, object, &at, &name, &value), &n);) {
        remember(name);
        remember(value);
    }
    for (size_t i = 0; i < sizeof names / sizeof *names; i++)
        got(eh_attr_get(txn, object, names[i]));
    did(eh_data_read(txn, object, 0, buffer, 1 + random_below(&choices, sizeof buffer)));
    did(eh_is_instance(txn, object, got(eh_type_find(txn, "Plain")), &(bool){0}));
    remember(got(eh_attr_dict(txn, object)));
    if (did(eh_type_describe(txn, object, &info)))
        sink += strlen(info.name);
}

static void read_insides(eh_ref object)
{
    eh_object_info info;
    eh_ref referent;
    eh_word word;
    did(eh_describe(txn, object, &info));
    for (uint64_t at = 0, n = 0; stepped(eh_next_referent(txn, object, &at, &referent), &n);)
        if (n <= STEPS_LOOKED_AT)
            remember(referent);
    for (uint64_t at = 0, n = 0; n < 64 && stepped(eh_next_word(txn, object, &at, &word), &n);)
        sink += strlen(word.name) + strlen(word.meaning);
}

static void print(eh_ref object)
{
    FILE *out = fopen("/dev/null", "w");
    insist(out, "there is somewhere to print");
    did(eh_print(txn, object, out));
    fclose(out);
}

static void read_object(eh_ref object)
{
    eh_handle handle;
    eh_kind kind = (eh_kind)got(eh_kind_of(txn, object));
    remember(got(eh_type_of(txn, object)));
    did(eh_length(txn, object, &(size_t){0}));
    did(eh_hash(txn, object, &(uint64_t){0}));
    did(eh_equal(txn, object, any(), &(bool){0}));
    if (did(eh_handle_of(txn, object, &handle)))
        got(eh_resolve(txn, handle));
    read_value(object, kind);
    if (kind == EH_KIND_WEAKREF)
        remember(got(eh_weakref_get(txn, object)));
    if (kind >= EH_KIND_TUPLE)
        read_items(object);
    if (kind >= EH_KIND_TYPE)
        read_attributes(object);
    read_insides(object);
    if (one_in(8))
        print(object);
}

static void find_objects(void)
{
    eh_name name = {0};
    eh_ref object;
    ref_count = 0;
    for (uint64_t steps = 0; stepped(eh_next_name(txn, "", &name), &steps);) {
        object = got(eh_name_get_n(txn, name.text, name.size));
        insist(!vouched || object == name.value, "a listed name is found");
        if (name.size < 100)
            remember(name.value);
    }
    for (uint64_t at = 0, steps = 0; stepped(eh_next_object(txn, &at, &object), &steps);)
        remember(object);
    for (eh_root root = EH_ROOT_TYPES; root <= EH_ROOT_KEPT; root++)
        got(eh_root_get(txn, root));
}

static void read_everything(void)
{
    eh_stats figures;
    eh_peer peer;
    did(eh_stat(txn, &figures));
    did(eh_name_count(txn, &(size_t){0}));
    for (uint64_t at = 0, steps = 0; stepped(eh_next_peer(txn, &at, &peer), &steps);)
        continue;
    for (unsigned i = 0; i < LONG_NAMES + 1; i += 3)
        got(eh_name_get(txn, long_name(i)));
    did(eh_equal(txn, got(eh_name_get(txn, "record")), got(eh_name_get(txn, "twin")), &(bool){0}));
    for (size_t i = 0; i < ref_count; i++)
        read_object(refs[i]);
}

static void remove_copy(void)
{
    static const char *const paths[] = {COPY "/heap", COPY "/log", COPY "/index", COPY "/lock",
                                        COPY};
    for (size_t i = 0; i < sizeof paths / sizeof *paths; i++)
        remove(paths[i]);
    insist(access(COPY, F_OK) != 0, "a copy leaves nothing else behind");
}

static void make_copy(void)
{
    eh_store *copy;
    eh_txn *reading;
    if (!begin(false, false) || !did(eh_copy(txn, COPY, NULL))) {
        insist(!vouched && access(COPY, F_OK) != 0, "a copy appears whole or not at all");
        return;
    }
    if (vouched) {
        insist(eh_open(COPY, EH_OPEN_READ_ONLY, &copy) == EH_OK &&
                   eh_read(copy, &reading) == EH_OK && eh_check(reading, NULL, NULL, NULL) == EH_OK,
               "the copy of a sound store is sound");
        eh_close(copy);
    }
    remove_copy();
}

static void copy_graphs(void)
{
    eh_store *copy;
    eh_txn *to;
    if (!begin(false, true))
        return;
    find_objects();
    insist(eh_open(COPY, EH_CREATE | EH_NO_SYNC, &copy) == EH_OK && eh_write(copy, &to) == EH_OK,
           "a new store can be written");
    for (size_t i = 0; i < ref_count; i++) {
        eh_ref graph = got(eh_deep_copy(txn, refs[i], to));
        if (graph)
            eh_name_put_n(to, (const char *)&i, sizeof i, graph);
    }
    insist(eh_commit(to) == EH_OK && eh_read(copy, &to) == EH_OK &&
               eh_check(to, NULL, NULL, NULL) == EH_OK,
           "damage does not pass through a deep copy");
    eh_close(copy);
    remove_copy();
}

/* The library's own containers, and those of types, are only to be read. */
static eh_ref any_to_change(void)
{
    eh_ref object = any();
    for (eh_root root = EH_ROOT_TYPES; root <= EH_ROOT_KEPT; root++)
        if (got(eh_root_get(txn, root)) == object)
            return EH_NONE;
    return object;
}

static void change_container(eh_ref object)
{
    eh_ref key = 0, items[] = {any(), any(), any()};
    did(eh_next(txn, object, &(uint64_t){0}, &key, NULL));
    if (one_in(3) && key)
        did(eh_remove(txn, object, key));
    if (one_in(3))
        did(eh_splice(txn, object, random_below(&choices, 2), 1, items, random_below(&choices, 4)));
    for (uint64_t count = one_in(4) ? 12 : 1; count; count--) {
        did(eh_append(txn, object, any()));
        did(eh_put(txn, object, any(), any()));
        did(eh_add(txn, object, any()));
    }
    did(eh_put_str(txn, object, one_in(2) ? "born" : "died", any()));
    did(eh_put_at(txn, object, 0, any()));
    if (one_in(4))
        did(eh_clear(txn, object));
}

static void change_instance(eh_ref object)
{
    static const char *const names[] = {"name", "left", "self", "a", "b", "c", "d", "e"};
    for (uint64_t count = one_in(4) ? 8 : 1; count; count--)
        did(eh_attr_put(txn, object, names[random_below(&choices, 8)], any()));
    did(eh_attr_remove(txn, object, names[random_below(&choices, 3)]));
    did(eh_data_write(txn, object, 1, "fourteen bytes", 14));
    did(eh_put_at(txn, object, -1, any()));
    if (one_in(3))
        got(eh_attr_dict(txn, object));
    if (one_in(3))
        did(eh_name_put(txn, "weak", got(eh_weakref(txn, object))));
    if (one_in(8))
        did(eh_cancel_finalizer(txn, object));
}

static void use_type(eh_ref type)
{
    got(eh_type_define(txn, &(eh_type_spec){.name = "Derived", .bases = &type, .base_count = 1}));
    got(eh_type_define(txn, &(eh_type_spec){.name = "Slotted"}));
    eh_ref instance = got(one_in(2) ? eh_new(txn, type) : eh_new_var(txn, type, 2));
    if (instance && did(eh_name_put(txn, "new", instance)))
        change_instance(instance);
    if (one_in(4))
        did(eh_type_forget(txn, one_in(2) ? "Derived" : "Row"));
}

static void change_something(void)
{
    eh_ref object = any_to_change(), items[] = {any(), any()};
    eh_kind kind = (eh_kind)got(eh_kind_of(txn, object));
    if (kind == EH_KIND_TYPE)
        use_type(object);
    if (kind >= EH_KIND_TYPE)
        change_instance(object);
    else if (kind >= EH_KIND_LIST)
        change_container(object);
    else if (one_in(2))
        did(eh_name_put(txn, "made", got(eh_frozenset(txn, items, 2))));
    else if (one_in(2))
        got(EH_DICT(txn, eh_str(txn, "name"), eh_tuple(txn, items, 2), eh_str(txn, "born"), any()));
    else if (one_in(4))
        did(eh_name_put(txn, long_name((unsigned)random_below(&choices, 2 * LONG_NAMES)),
                        got(filled_bytes(one_in(4) ? 30000 : 500, 1))));
}

static void remove_names(uint64_t odds)
{
    eh_name name = {0};
    for (uint64_t steps = 0; stepped(eh_next_name(txn, "", &name), &steps);)
        if (one_in(odds))
            did(eh_name_remove_n(txn, name.text, name.size));
}

static void finalize(void *context, eh_txn *within, eh_ref instance)
{
    (void)context;
    if (one_in(2))
        eh_name_put(within, "risen", instance);
}

static void change_and_commit(void)
{
    if (!begin(true, !one_in(3)))
        return;
    find_objects();
    for (uint64_t count = random_below(&choices, 40); count; count--)
        change_something();
    if (one_in(2))
        remove_names(1 + random_below(&choices, 4));
    if (sheltered)
        did(eh_merge(txn));
    sheltered = false;
    if (one_in(2))
        did(eh_collect(txn, (int)random_below(&choices, 4) - 1, (unsigned)random_below(&choices, 3),
                       NULL, NULL));
    if (one_in(4))
        did(eh_set_threshold(txn, 0, 1));
    judge(eh_commit(txn));
    if (one_in(2))
        judge(eh_checkpoint(store));
}

static bool passes_check(void)
{
    return begin(false, false) && judge(eh_check(txn, NULL, NULL, NULL));
}

enum verdict exercise(uint64_t seed)
{
    choices = seed;
    vouched = false;
    txn = NULL;
    disk_observer = watch_disk;
    bool read_only = one_in(5);
    eh_status status = eh_open(STORE, read_only ? EH_OPEN_READ_ONLY : EH_NO_SYNC, &store);
    insist(status == EH_OK || status == EH_CORRUPT || status == EH_UNSUPPORTED,
           "opening reports damage as damage");
    if (status != EH_OK)
        return VERDICT_REFUSED;
    if (one_in(2))
        judge(eh_set_finalizer(store, "Both", finalize, NULL));

    vouched = passes_check();
    if ((read_only || one_in(3)) && begin(false, true)) {
        find_objects();
        read_everything();
    }
    if (one_in(4))
        make_copy();
    if (one_in(8))
        copy_graphs();
    for (uint64_t count = read_only ? 0 : 1 + random_below(&choices, 3); count; count--)
        change_and_commit();
    if (!read_only)
        passes_check();
    judge(eh_close(store));
    store = NULL;
    txn = NULL;
    if (one_in(16))
        judge(eh_compact(STORE, NULL));
    return vouched ? VERDICT_SOUND : VERDICT_DAMAGED;
}
