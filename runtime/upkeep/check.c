/*
 * The checker. It lists the objects from the allocator's anchors, and holds everything else to
 * that list: references and their counts, each object's own invariants, the generations, the roots,
 * and the allocator's maps.
 */
#include "runtime/classes/type.h"
#include "runtime/containers/table.h"
#include "runtime/objects/api_call.h"
#include "runtime/objects/generations.h"
#include "runtime/objects/side_table.h"
#include "runtime/values/singletons.h"

#include <inttypes.h>
#include <stdio.h>

enum { FAULTS_MAX = 100 };

struct checker {
    struct txn *txn;
    void (*report)(void *context, const char *message);
    void *context;
    struct meter meter;
    struct side_table counts; /* of the references found to each object */
    struct audit audit;
    uint64_t objects, tracked;
    unsigned faults;
    char first_fault[MESSAGE_SIZE];
};

static void report(struct checker *checker, const char *message)
{
    if (checker->faults == 0)
        snprintf(checker->first_fault, sizeof checker->first_fault, "%s", message);
    if (checker->faults < FAULTS_MAX && checker->report)
        checker->report(checker->context, message);
    checker->faults += checker->faults < FAULTS_MAX;
}

static void fault(void *context, const char *what, uint64_t offset)
{
    char message[MESSAGE_SIZE];
    snprintf(message, sizeof message, "%s (offset %" PRIu64 ")", what, offset);
    report(context, message);
}

/* Damage that would spoil any other transaction is only one more fault here. */
static bool going(struct checker *checker)
{
    struct txn *txn = checker->txn;
    if (txn->failure == EH_CORRUPT) {
        report(checker, txn->first_error.message);
        txn->failure = EH_OK;
    }
    return !txn->failure && checker->faults < FAULTS_MAX;
}

#define FOR_EACH_OBJECT(object, checker)                                                           \
    for (eh_ref object = 0; going(checker) && ((object) = next_anchor((checker)->txn, object));)

static void check_singletons(struct checker *checker)
{
    uint8_t *expected = calloc(CHUNK, 1);
    if (!expected) {
        txn_out_of_memory(checker->txn);
        return;
    }
    singletons_format(expected, checker->txn->secret);
    uint64_t at = SINGLETONS_AT;
    while (at < CHUNK && word_read(checker->txn, at) == word_load(expected, at))
        at += WORD;
    if (at < CHUNK)
        fault(checker, "a singleton has been altered", at);
    free(expected);
}

/* Returns whether the reference is 0 or leads to an object. */
static bool account_for(struct checker *checker, eh_ref referent, uint64_t holder)
{
    if (is_counted(referent) ? !side_table_get(&checker->counts, referent)
                             : referent && !is_object(checker->txn, referent)) {
        fault(checker, "a reference leads to no object", holder);
        return false;
    }
    if (is_counted(referent))
        side_table_tally(&checker->counts, checker->txn, referent,
                         side_table_find(&checker->counts, referent));
    return true;
}

static void check_gc_head(struct checker *checker, eh_ref object, eh_kind kind)
{
    struct txn *txn = checker->txn;
    bool tracked = is_tracked(txn, object);
    checker->tracked += tracked;
    if (!tracked && (gc_prev(txn, object) || (kind != EH_KIND_TUPLE && kind != EH_KIND_FROZENSET)))
        fault(checker, "a container is in no generation", object);
    if (gc_has_flag(txn, object, GC_COLLECTING))
        fault(checker, "COLLECTING is set outside a collection", object);
    if (gc_has_flag(txn, object, GC_FINALIZED) &&
        (kind != EH_KIND_INSTANCE || !(type_flags(txn, type_of(txn, object)) & EH_TYPE_FINALIZER)))
        fault(checker, "FINALIZED is set on an object that has no finalizer", object);
}

static void check_object(struct checker *checker, eh_ref object)
{
    struct txn *txn = checker->txn;
    struct shape shape;
    if (!shape_of(txn, object, &shape))
        return;
    const struct kind_row *row = kind_rows[shape.kind];
    audit_block(&checker->audit, shape.block, shape.size);
    if (shape.storage)
        audit_block(&checker->audit, shape.storage, shape.storage_size);
    if (shape.kind <= EH_KIND_BOOL)
        fault(checker, "an object duplicates a singleton", object);
    if (row->gc)
        check_gc_head(checker, object, shape.kind);

    bool sound = true;
    FOR_EACH_REFERENCE (at, &shape)
        sound = account_for(checker, word_read(txn, at), at) && sound;
    const char *problem = sound && row->verify ? row->verify(txn, object) : NULL;
    if (problem)
        fault(checker, problem, object);
}

static void check_names(struct checker *checker)
{
    struct txn *txn = checker->txn;
    uint64_t count = 0;
    if (!going(checker) || name_index_audit(txn) != EH_OK)
        return;
    for (eh_name name = {0}; going(checker) && name_seek(txn, &name, false) == EH_OK; count++) {
        eh_ref found = 0;
        if (name_get(txn, name.text, name.size, &found) == EH_OK && found != name.value) {
            error_quote(EH_CORRUPT, "the index lists, but cannot find, the name ", name.text,
                        name.size);
            report(checker, eh_last_message());
        }
        if (is_object(txn, name.value)) {
            account_for(checker, name.value, name.value);
        } else {
            error_quote(EH_CORRUPT, "no object is under the name ", name.text, name.size);
            report(checker, eh_last_message());
        }
    }
    if (going(checker) && count != counter_get(txn, COUNTER_NAMES))
        fault(checker, "the count of names is wrong", COUNTERS_AT);
}

static bool is_kind(struct checker *checker, eh_ref object, eh_kind kind)
{
    return side_table_get(&checker->counts, object) && kind_of(checker->txn, object) == kind;
}

static bool root_is_sound(struct checker *checker, eh_root root, eh_ref container)
{
    static const eh_kind containers[ROOTS] = {EH_KIND_DICT, EH_KIND_LIST, EH_KIND_DICT};
    static const eh_kind members[ROOTS] = {EH_KIND_TYPE, EH_KIND_INSTANCE, EH_KIND_DICT};
    struct txn *txn = checker->txn;
    if (!is_kind(checker, container, containers[root]))
        return false;
    eh_ref key, value;
    for (uint64_t cursor = 0; eh_next(txn_handle(txn), container, &cursor, &key, &value) == EH_OK;)
        if (!is_kind(checker, value, members[root]) ||
            (root == EH_ROOT_TYPES && !objects_equal(txn, key, word_read(txn, value + TYPE_NAME))))
            return false;
    return true;
}

static void check_roots(struct checker *checker)
{
    struct txn *txn = checker->txn;
    for (eh_root root = 0; (unsigned)root < ROOTS && going(checker); root++) {
        eh_ref container = word_read(txn, ROOT(root));
        if (container && account_for(checker, container, ROOT(root)) &&
            !root_is_sound(checker, root, container))
            fault(checker, "a root holds the wrong kind of object", ROOT(root));
    }
    for (uint64_t i = 0; i < KEYS_CACHE_SIZE && going(checker); i++) {
        uint64_t at = KEYS_CACHE_AT + i * WORD;
        eh_ref keys = word_read(txn, at);
        if (keys && (!is_kind(checker, keys, EH_KIND_KEYS) || !keys_belong_at(txn, keys, at)))
            fault(checker, "the cache of shared keys has a wrong entry", at);
    }
}

/* With every link agreeing both ways, a walk from a sentinel can only come back to it. */
static uint64_t check_generation(struct checker *checker, int generation)
{
    struct txn *txn = checker->txn;
    eh_ref sentinel = GENERATION(generation), at = sentinel;
    for (uint64_t members = 0;; members++) {
        eh_ref next = gc_next(txn, at);
        bool member = side_table_get(&checker->counts, next) && kind_rows[kind_of(txn, next)]->gc;
        if ((!member && next != sentinel) || gc_prev(txn, next) != at) {
            fault(checker, "a generation's list is broken", at);
            return members;
        }
        if (next == sentinel)
            return members;
        at = next;
    }
}

static void check_count(struct checker *checker, eh_ref object)
{
    uint64_t found =
        side_table_tally_of(&checker->counts, object, side_table_get(&checker->counts, object));
    uint64_t count = count_of(checker->txn, object);
    if (count != found)
        fault(checker,
              count < found ? "a reference count is too low" : "a reference count is too high",
              object);
    else if (count == 0)
        fault(checker, "an object has no references", object);
}

static void check_totals(struct checker *checker)
{
    struct txn *txn = checker->txn;
    uint64_t members = 0;
    for (int generation = 0; generation < EH_GENERATIONS && going(checker); generation++)
        members += check_generation(checker, generation);
    if (!going(checker))
        return;
    if (members != checker->tracked || members != counter_get(txn, COUNTER_TRACKED))
        fault(checker, "the generations do not hold every tracked object", GENERATION(0));
    if (checker->objects != counter_get(txn, COUNTER_OBJECTS))
        fault(checker, "the count of objects is wrong", COUNTERS_AT);
    audit_maps(&checker->audit);
}

static void check_all(struct checker *checker)
{
    struct txn *txn = checker->txn;
    check_singletons(checker);
    FOR_EACH_OBJECT (object, checker)
        checker->objects++;
    if (!side_table_begin(&checker->counts, txn, checker->objects) ||
        audit_begin(&checker->audit) != EH_OK)
        txn_out_of_memory(txn);

    FOR_EACH_OBJECT (object, checker)
        side_table_set(&checker->counts, txn, object, MARK_ZERO);
    meter_start(&checker->meter, "checking", checker->objects);
    FOR_EACH_OBJECT (object, checker) {
        check_object(checker, object);
        meter_step(&checker->meter, txn);
    }
    check_names(checker);
    check_roots(checker);
    FOR_EACH_OBJECT (object, checker)
        check_count(checker, object);
    check_totals(checker);
    going(checker);
}

eh_status eh_check(eh_txn *handle, void (*on_fault)(void *context, const char *message),
                   void *context, const eh_progress *progress)
{
    struct txn *txn = enter(handle);
    if (!txn)
        return failed();
    if (txn->writable)
        return fail(EH_INVALID, "eh_check takes a read transaction");

    struct checker checker = {
        .txn = txn, .report = on_fault, .context = context, .meter.progress = progress};
    checker.audit = (struct audit){.txn = txn, .fault = fault, .context = &checker};
    check_all(&checker);
    side_table_free(&checker.counts);
    audit_free(&checker.audit);

    eh_status status = leave(txn, EH_OK);
    txn->failure = EH_OK;
    if (status != EH_OK || checker.faults == 0)
        return status;
    return fail(EH_CORRUPT, "the store has %s%u fault%s; the first: %s",
                checker.faults == FAULTS_MAX ? "at least " : "", checker.faults,
                checker.faults == 1 ? "" : "s", checker.first_fault);
}
