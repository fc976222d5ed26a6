#include "script.h"

#include "store/base/checksum.h"
#include "store/base/geometry.h"
#include "store/log/flush.h"
#include "store/open/context.h"

#include "fixture.h"

#include <inttypes.h>
#include <sys/mman.h>

enum { PATH_SIZE = 64, MESSAGE_MAX = 600, ROWS = 48, BLOBS = 3, MANY_NAMES = 120 };

struct ledger *ledger_new(const char *root, const char *steps, uint64_t seed)
{
    struct ledger *ledger =
        mmap(NULL, sizeof *ledger, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    REQUIRE(ledger != MAP_FAILED);
    ledger->root = root;
    ledger->steps = steps;
    ledger->seed = seed;
    return ledger;
}

void ledger_free(struct ledger *ledger)
{
    munmap(ledger, sizeof *ledger);
}

static int omit_flush(const struct disk_event *event)
{
    return event->site != FLUSH_NONE || event->action == DISK_COMMIT_INDEX ? DISK_OMIT : 0;
}

void omit_real_flushes(void)
{
    disk_observer = omit_flush;
}

static const char *path_in(char path[PATH_SIZE], const char *root, const char *name)
{
    REQUIRE(snprintf(path, PATH_SIZE, "%s/%s", root, name) < PATH_SIZE);
    return path;
}

/* The graphs are shallow but for their cycles, which a limit on depth cuts short.
 * NOLINTNEXTLINE(misc-no-recursion) */
static uint64_t digest_object(eh_txn *in, eh_ref object, int depth, uint64_t digest)
{
    size_t size = 0;
    int64_t number = 0;
    eh_kind kind = eh_kind_of(in, object);
    if (kind == EH_KIND_BYTES || kind == EH_KIND_STR) {
        const void *data =
            kind == EH_KIND_STR ? eh_as_str(in, object, &size) : eh_as_bytes(in, object, &size);
        return data ? checksum(data, size, digest) : 0;
    }
    if (kind == EH_KIND_INT)
        eh_as_int(in, object, &number);
    digest = checksum(&number, sizeof number, digest + kind);
    eh_ref key, value;
    if (depth > 0 && (kind == EH_KIND_LIST || kind == EH_KIND_DICT))
        for (uint64_t cursor = 0; eh_next(in, object, &cursor, &key, &value) == EH_OK;)
            digest = digest_object(in, value, depth - 1, digest_object(in, key, 0, digest));
    return digest;
}

static eh_status digest_store(eh_txn *in, uint64_t *digest)
{
    eh_name name = {0};
    eh_status status;
    for (*digest = 0; (status = eh_next_name(in, "", &name)) == EH_OK;)
        *digest = digest_object(in, name.value, 3, checksum(name.text, name.size, *digest));
    return status == EH_END ? EH_OK : status;
}

static eh_status read_attempt(eh_txn *in, int64_t *attempt)
{
    *attempt = 0;
    eh_status status = eh_as_int(in, eh_name_get(in, "attempt"), attempt);
    return status == EH_NOT_FOUND ? EH_OK : status;
}

/* ---- Steps. A failed call spoils the transaction, so only the commit need be checked. ---- */

static eh_ref noise(eh_txn *in, size_t size, uint64_t *seed)
{
    static uint64_t words[5 * MIB / WORD];
    uint64_t first = random_next(seed);
    for (size_t i = 0; i <= size / WORD; i++)
        words[i] = first + i;
    return eh_bytes(in, words, size);
}

static const char *some_name(const char *prefix, uint64_t choices, uint64_t *seed)
{
    static char name[96];
    snprintf(name, sizeof name, "%s/%060" PRIu64, prefix, random_below(seed, choices));
    return name;
}

static void change_a_little(eh_txn *in, uint64_t *seed)
{
    eh_ref rows = eh_name_get(in, "rows");
    if (!rows)
        eh_name_put(in, "rows", rows = eh_dict(in, NULL, 0));
    for (int i = 0; i < 4; i++) {
        eh_ref key = eh_int(in, (int64_t)random_below(seed, ROWS)), row = eh_get(in, rows, key);
        if (row && random_below(seed, 2)) {
            eh_append(in, row, noise(in, random_below(seed, 100), seed));
            continue;
        }
        row = EH_LIST(in, noise(in, random_below(seed, 2000), seed));
        eh_put(in, rows, key, row);
        if (i == 0)
            eh_append(in, row, row);
        if (i == 1)
            eh_name_put(in, some_name("alias", 8, seed), row);
    }
}

/* Blocks that are written, but that the commit does not keep. */
static void waste(eh_txn *in, uint64_t *seed)
{
    bool undone = random_below(seed, 2) && eh_savepoint(in) == EH_OK;
    noise(in, random_below(seed, 4) ? 40 * KIB : 300 * KIB, seed);
    if (!undone) {
        eh_sweep(in);
        return;
    }
    eh_name_put(in, "undone", noise(in, 100, seed));
    change_a_little(in, seed);
    eh_rollback(in);
}

static void change(eh_txn *in, char step, uint64_t *seed)
{
    if (step == 'w')
        waste(in, seed);
    if (step == 't') {
        eh_ref parts = eh_list(in, NULL, 0);
        for (int i = 0; i < 9; i++)
            eh_append(in, parts, noise(in, 4 * MIB, seed));
        eh_name_put(in, "blob", parts);
    }
    size_t blob = step == 'm' ? 200 * KIB : step == 'h' ? 4200 * KIB : 280 * KIB;
    if (strchr("mlha", step))
        eh_name_put(in, some_name("blob", BLOBS, seed),
                    noise(in, blob + random_below(seed, 30 * KIB), seed));
    for (int i = 0; step == 'n' && i < MANY_NAMES; i++)
        eh_name_put(in, some_name("many", 4 * MANY_NAMES, seed), noise(in, 20, seed));
    for (eh_name name = {0}; step == 'd' && eh_next_name(in, "", &name) == EH_OK;)
        if (name.text[0] == 'b' || (name.text[0] == 'm' && random_below(seed, 2)))
            eh_name_remove(in, name.text);
    if (step == 'g')
        eh_collect(in, (int)random_below(seed, EH_GENERATIONS), 0, NULL, NULL);
    change_a_little(in, seed);
}

struct actor {
    struct ledger *ledger;
    char path[PATH_SIZE];
    eh_store *store;
    eh_txn *reader;
    uint64_t reader_digest;
};

static void note_durable(struct ledger *ledger, int64_t attempt)
{
    ledger->durable = attempt > ledger->durable ? attempt : ledger->durable;
}

/* Commits `in`, whatever happens. */
static eh_status attempt_in(struct ledger *ledger, eh_txn *in, unsigned flags, char step)
{
    int64_t base;
    eh_status status = read_attempt(in, &base);
    REQUIRE(status != EH_OK || (base >= ledger->durable && !ledger->states[base].is_void));
    for (int64_t i = base + 1; status == EH_OK && i <= ledger->attempts; i++)
        ledger->states[i].is_void = true;

    int64_t attempt = ++ledger->attempts;
    REQUIRE(attempt < ATTEMPTS_MAX);
    change(in, step, &ledger->seed);
    eh_name_put(in, "attempt", eh_int(in, attempt));
    status = digest_store(in, &ledger->states[attempt].digest);
    unsigned excuses = ledger->excuses;
    if (status == EH_OK && step != 'a')
        status = eh_commit(in);
    else
        eh_abort(in);

    /* With two failures, the second may have been in voiding the record. */
    if (step == 'a' || (status != EH_OK && ledger->excuses - excuses <= 1))
        ledger->states[attempt].is_void = true;
    else if (status == EH_OK && !(flags & EH_NO_SYNC))
        note_durable(ledger, attempt);
    return status;
}

static eh_status transact(struct actor *actor, char step)
{
    eh_txn *in;
    TRY(eh_write(actor->store, &in));
    return attempt_in(actor->ledger, in, actor->ledger->flags, step);
}

static eh_status latest_attempt(eh_store *from, int64_t *attempt)
{
    eh_txn *in;
    TRY(eh_read(from, &in));
    eh_status status = read_attempt(in, attempt);
    eh_abort(in);
    return status;
}

/* ---- Commits that share flushes. Each comes inside the flush of the one before. ---- */

enum { GROUP_MAX = 3 };

static struct {
    struct actor *actor;
    int (*disk)(const struct disk_event *event);
    bool careless;
    int joined;
    int64_t stands; /* the last attempt that one of them was told stands */
} group;

/* It commits durably, commits without a flush, or only looks. Whichever it does, it may return only
 * once the durable commit below it is durable. */
static void join_group(void)
{
    struct ledger *ledger = group.actor->ledger;
    uint64_t kind = random_below(&ledger->seed, 3);
    unsigned flags = EH_NO_AUTO_COLLECT | (kind == 1 ? EH_NO_SYNC : 0);
    eh_store *newcomer;
    eh_txn *in;
    int64_t shown = 0, below = 0;
    OK(eh_open(group.actor->path, flags, &newcomer));
    if (group.careless) {
        OK(eh_read(newcomer, &in));
        txn_of(in)->attachment->hears_failures = true;
        eh_abort(in);
    }
    /* A flush that is made under the writer lock is not shared. */
    if (eh_write_within(newcomer, 0, &in) == EH_OK) {
        OK(read_attempt(in, &below));
        OK(latest_attempt(newcomer, &shown));
        REQUIRE(shown < below || ledger->excuses);
        bool owed = group.joined++ == 0;
        eh_status status =
            kind == 2 ? eh_commit(in)
                      : attempt_in(ledger, in, flags, "ssml"[random_below(&ledger->seed, 4)]);
        REQUIRE(status == EH_OK || ledger->excuses);
        if (status == EH_OK && owed)
            note_durable(ledger, group.stands = below);
    }
    eh_close(newcomer);
}

/* Before the disk has done the flush, or before its answer comes back. */
static int join_in_the_flush(const struct disk_event *event)
{
    if (event->site != FLUSH_COMMIT || group.joined >= GROUP_MAX)
        return group.disk(event);
    bool before = random_below(&group.actor->ledger->seed, 2);
    int code = before ? 0 : group.disk(event);
    join_group();
    return before ? group.disk(event) : code;
}

static eh_status transact_in_a_group(struct actor *actor, bool careless)
{
    if (actor->ledger->flags & EH_NO_SYNC || file_pretend_pmem)
        return transact(actor, 's');
    uint64_t patience = flush_patience;
    flush_patience = 0;
    group = (typeof(group)){actor, disk_observer, careless, 0, 0};
    disk_observer = join_in_the_flush;
    eh_status status = transact(actor, 's');
    disk_observer = group.disk;
    flush_patience = patience;
    REQUIRE(status == EH_OK || !group.stands);
    return status;
}

/* ---- The other steps ---- */

static eh_status checkpoint(struct actor *actor)
{
    int64_t attempt;
    TRY(latest_attempt(actor->store, &attempt));
    TRY(eh_checkpoint(actor->store));
    actor->ledger->durable = attempt;
    return EH_OK;
}

static eh_status begin_reader(struct actor *actor)
{
    TRY(eh_read(actor->store, &actor->reader));
    eh_status status = digest_store(actor->reader, &actor->reader_digest);
    if (status != EH_OK) {
        eh_abort(actor->reader);
        actor->reader = NULL;
    }
    return status;
}

static eh_status end_reader(struct actor *actor)
{
    uint64_t digest = actor->reader_digest;
    eh_status status = actor->reader ? digest_store(actor->reader, &digest) : EH_OK;
    REQUIRE(status != EH_OK || digest == actor->reader_digest);
    eh_abort(actor->reader);
    actor->reader = NULL;
    return status;
}

static eh_status leave(struct actor *actor)
{
    if (!actor->store)
        return EH_OK;
    end_reader(actor);
    int64_t attempt;
    eh_status known = latest_attempt(actor->store, &attempt), status = eh_close(actor->store);
    actor->store = NULL;
    if (known == EH_OK && status == EH_OK)
        actor->ledger->durable = attempt;
    return status;
}

/* The store's own commits must be durable all the same. */
static eh_status leave_beside_a_writer(struct actor *actor)
{
    eh_store *other;
    eh_txn *writing;
    TRY(eh_open(actor->path, EH_NO_SYNC, &other));
    eh_status status = eh_write(other, &writing);
    if (status == EH_OK)
        status = leave(actor);
    eh_status closed = eh_close(other);
    return status == EH_OK ? closed : status;
}

static eh_status copy(struct actor *actor)
{
    struct ledger *ledger = actor->ledger;
    char path[PATH_SIZE];
    eh_store *existing;
    if (eh_open(path_in(path, ledger->root, "copy"), EH_OPEN_READ_ONLY, &existing) == EH_OK)
        return eh_close(existing);
    eh_txn *in;
    TRY(eh_read(actor->store, &in));
    eh_status status = read_attempt(in, &ledger->copy);
    if (status == EH_OK)
        status = eh_copy(in, path, NULL);
    eh_abort(in);
    ledger->copied = status == EH_OK;
    return status;
}

static eh_status take_step(struct actor *actor, char step)
{
    struct ledger *ledger = actor->ledger;
    if (step == 'o' || step == 'u')
        ledger->flags = step == 'u' ? EH_NO_SYNC : 0;
    if (strchr("ouxC", step))
        TRY(leave(actor));
    if (step == 'x')
        return EH_OK;
    if (step == 'C') {
        /* The test itself may be attached. */
        eh_status status = ledger->created ? eh_compact(actor->path, NULL) : EH_OK;
        return status == EH_BUSY ? EH_OK : status;
    }
    if (!actor->store) {
        TRY(eh_open(actor->path, EH_CREATE | ledger->flags, &actor->store));
        ledger->created = true;
    }
    if (step == 'r' || step == 'e')
        TRY(end_reader(actor));
    if (strchr("smlhtndgaw", step))
        return transact(actor, step);
    if (step == 'p' || step == 'P')
        return transact_in_a_group(actor, step == 'P');
    return step == 'c'   ? checkpoint(actor)
           : step == 'r' ? begin_reader(actor)
           : step == 'Y' ? copy(actor)
           : step == 'k' ? leave_beside_a_writer(actor)
                         : EH_OK;
}

void script_run(void *context)
{
    struct ledger *ledger = context;
    struct actor actor = {.ledger = ledger};
    path_in(actor.path, ledger->root, "store");
    while (*ledger->steps) {
        char step = *ledger->steps++;
        eh_status status = take_step(&actor, step);
        bool excusable = status == EH_IO || status == EH_FULL || status == EH_NO_MEMORY;
        if (status != EH_OK && (!excusable || ++ledger->errors > ledger->excuses))
            stop_test(__FILE__, __LINE__, "step '%c', before \"%s\", failed: %s", step,
                      ledger->steps, eh_last_message());
    }
}

/* ---- Judging ---- */

static char verdict[MESSAGE_MAX];

__attribute__((format(printf, 1, 2))) static const char *wrong(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(verdict, sizeof verdict, format, arguments);
    va_end(arguments);
    return verdict;
}

static eh_status examine(eh_store *opened, int64_t *attempt, uint64_t *digest)
{
    eh_txn *in;
    TRY(eh_read(opened, &in));
    eh_status status = eh_check(in, NULL, NULL, NULL);
    if (status == EH_OK)
        status = read_attempt(in, attempt);
    if (status == EH_OK)
        status = digest_store(in, digest);
    eh_abort(in);
    return status;
}

/* Whatever recovery left wrong about free space shows when that is used. */
static eh_status write_on(eh_store *opened, uint64_t *seed)
{
    eh_txn *in;
    int64_t attempt;
    uint64_t expected, digest;
    TRY(eh_write(opened, &in));
    change_a_little(in, seed);
    digest_store(in, &expected);
    TRY(eh_commit(in));
    TRY(eh_checkpoint(opened));
    TRY(examine(opened, &attempt, &digest));
    if (digest != expected)
        error_format(EH_CORRUPT, "a commit made after recovery reads wrong");
    return digest == expected ? EH_OK : EH_CORRUPT;
}

struct promise {
    bool exists;
    int64_t oldest, newest;
    bool may_be_void;
};

static const char *judge_opening(const struct ledger *ledger, const char *path, unsigned flags,
                                 struct promise *promise, uint64_t *seed)
{
    eh_store *opened;
    eh_status status = eh_open(path, flags, &opened);
    if (status == EH_NOT_FOUND && !promise->exists) {
        if (flags & EH_OPEN_READ_ONLY)
            return NULL;
        promise->oldest = promise->newest = 0;
        status = eh_open(path, flags | EH_CREATE, &opened);
    }
    int64_t attempt = 0;
    uint64_t digest = 0;
    if (status == EH_OK)
        status = examine(opened, &attempt, &digest);
    if (status == EH_OK && !(flags & EH_OPEN_READ_ONLY))
        status = write_on(opened, seed);
    const char *fault = status == EH_OK ? NULL : wrong("%s: %s", path, eh_last_message());
    eh_close(opened);

    if (fault)
        return fault;
    if (attempt < promise->oldest || attempt > promise->newest)
        return wrong("%s holds attempt %" PRId64 ", not one from %" PRId64 " to %" PRId64, path,
                     attempt, promise->oldest, promise->newest);
    if (ledger->states[attempt].is_void && !promise->may_be_void)
        return wrong("%s holds attempt %" PRId64 ", which did not commit", path, attempt);
    if (digest != ledger->states[attempt].digest)
        return wrong("%s differs from what attempt %" PRId64 " wrote", path, attempt);
    *promise = (struct promise){true, attempt, attempt, promise->may_be_void};
    return NULL;
}

/* Half of the time a reader comes first, and must see what the writer then recovers. */
static const char *judge(const struct ledger *ledger, const char *path, struct promise promise,
                         uint64_t *seed)
{
    const char *fault = NULL;
    if (random_below(seed, 2))
        fault = judge_opening(ledger, path, EH_OPEN_READ_ONLY, &promise, seed);
    return fault ? fault : judge_opening(ledger, path, EH_NO_AUTO_COLLECT, &promise, seed);
}

const char *ledger_judge(const struct ledger *ledger, const char *root, uint64_t *seed)
{
    char path[PATH_SIZE];
    const char *fault =
        judge(ledger, path_in(path, root, "store"),
              (struct promise){ledger->created, ledger->durable, ledger->attempts, false}, seed);
    if (fault || !ledger->copy)
        return fault;
    return judge(ledger, path_in(path, root, "copy"),
                 (struct promise){ledger->copied, ledger->copy, ledger->copy, true}, seed);
}

int64_t attempt_held(const char *root)
{
    char path[PATH_SIZE];
    eh_store *opened;
    int64_t attempt = 0;
    if (eh_open(path_in(path, root, "store"), EH_OPEN_READ_ONLY, &opened) == EH_OK)
        latest_attempt(opened, &attempt);
    eh_close(opened);
    return attempt;
}
