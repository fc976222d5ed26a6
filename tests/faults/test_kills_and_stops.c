/*
 * Writers, readers and a collector share a bank, and are killed and stopped at random.
 *
 * The dict "book" holds each account under the same name that the store has for it. An account is a
 * list of its balance, its serial number, bytes that follow from that number, and itself. The
 * balances add up to nothing, and each writer's count of its commits is kept both by name and in
 * the list "tally".
 */
#include "children.h"
#include "fixture.h"
#include "wrapped.h"

#include <fcntl.h>
#include <inttypes.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    SYNCED_WRITER,
    OTHER_SYNCED_WRITER,
    WRITER,
    COLLECTOR,
    READER,
    READ_ONLY_READER,
    GUEST,
    ROLES
};
enum { WRITERS = COLLECTOR, ACCOUNTS = 24, NAME_SIZE = 32, NOBODY = 65534 };
/* Shared counters. All but the last have one for each role. */
enum { ROUNDS = 0, ACKNOWLEDGED = ROLES, WRITING = 2 * ROLES, HOLDING = 3 * ROLES };

static const char *const tally_names[WRITERS] = {"tally/0", "tally/1", "tally/2"};

static size_t payload_size(int64_t serial)
{
    return serial % 64 == 63 ? 300000 : serial % 8 == 7 ? 20000 : (size_t)(serial % 500);
}

static void open_account(int64_t serial, int64_t balance)
{
    char name[NAME_SIZE];
    snprintf(name, sizeof name, "account/%" PRId64, serial);
    eh_ref account = MADE(
        EH_LIST(txn, num(balance), num(serial), filled_bytes(payload_size(serial), (int)serial)));
    OK(eh_append(txn, account, account));
    OK(eh_name_put(txn, name, account));
    OK(eh_put_str(txn, named("book"), name, account));
}

static void found_bank(void)
{
    start();
    OK(eh_name_put(txn, "book", eh_dict(txn, NULL, 0)));
    OK(eh_name_put(txn, "tally", EH_LIST(txn, num(0), num(0), num(0))));
    for (int writer = 0; writer < WRITERS; writer++)
        OK(eh_name_put(txn, tally_names[writer], num(0)));
    for (int serial = 0; serial < ACCOUNTS; serial++)
        open_account(serial, 0);
    close_store();
}

static int64_t field(eh_ref list, int index)
{
    return int_of(eh_at(txn, list, index));
}

static eh_ref some_account(uint64_t *seed, eh_ref *name)
{
    eh_ref account = 0;
    uint64_t cursor = 0;
    for (uint64_t steps = 1 + random_below(seed, ACCOUNTS); steps > 0; steps--)
        OK(eh_next(txn, named("book"), &cursor, name, &account));
    return account;
}

/* Pays into one account out of another, which is then replaced, and left as a cycle. */
static void transfer(int writer, uint64_t *seed)
{
    eh_ref name = 0, tally = named("tally");
    int64_t count = field(tally, writer) + 1, amount = (int64_t)random_below(seed, 1000);
    REQUIRE(count > *shared(ACKNOWLEDGED + writer));
    eh_ref payee = some_account(seed, &name);
    OK(eh_put_at(txn, payee, 0, num(field(payee, 0) + amount)));
    eh_ref payer = some_account(seed, &name);
    OK(eh_name_remove(txn, eh_as_str(txn, name, NULL)));
    OK(eh_remove(txn, named("book"), name));
    open_account(ACCOUNTS + field(tally, 0) + field(tally, 1) + field(tally, 2),
                 field(payer, 0) - amount);
    OK(eh_put_at(txn, tally, writer, num(count)));
    OK(eh_name_put(txn, tally_names[writer], num(count)));
    commit();
    *shared(ACKNOWLEDGED + writer) = count;
}

static void audit_accounts(void)
{
    int64_t total = 0, accounts = 0;
    eh_name name = {0};
    eh_status status;
    for (; (status = eh_next_name(txn, "account/", &name)) == EH_OK; accounts++) {
        eh_ref account = name.value;
        int64_t serial = field(account, 1);
        REQUIRE(serial == strtoll(name.text + strlen("account/"), NULL, 10));
        REQUIRE(eh_get_str(txn, named("book"), name.text) == account);
        REQUIRE(eh_at(txn, account, 3) == account);
        size_t size = 0;
        const void *payload = eh_as_bytes(txn, eh_at(txn, account, 2), &size);
        REQUIRE(size == payload_size(serial) && is_filled(payload, size, (int)serial));
        total += field(account, 0);
    }
    FAILS(status, EH_END, NULL);
    REQUIRE(total == 0 && accounts == ACCOUNTS && length_of(named("book")) == ACCOUNTS);
}

/* A snapshot has every commit that was acknowledged before it began. */
static void audit(bool thoroughly)
{
    int64_t before[WRITERS];
    for (int writer = 0; writer < WRITERS; writer++)
        before[writer] = *shared(ACKNOWLEDGED + writer);
    begin_read();
    for (int writer = 0; writer < WRITERS; writer++) {
        int64_t count = int_of(named(tally_names[writer]));
        REQUIRE(count >= before[writer] && count == field(named("tally"), writer));
    }
    audit_accounts();
    if (thoroughly) {
        OK(eh_check(txn, NULL, NULL, NULL));
        audit_accounts();
    }
    commit();
}

static void take_turn(int role, uint64_t *seed)
{
    if (role >= READER) {
        audit(random_below(seed, 8) == 0);
        return;
    }
    begin_write();
    *shared(WRITING + role) = true;
    if (role == COLLECTOR)
        OK(eh_collect(txn, (int)random_below(seed, EH_GENERATIONS), 0, NULL, NULL));
    else
        transfer(role, seed);
    commit();
    if (role == COLLECTOR && random_below(seed, 2))
        OK(eh_checkpoint(store));
    *shared(WRITING + role) = false;
}

static uint64_t worker_seed;

static void work(int role)
{
    static const unsigned flags[ROLES] = {
        [WRITER] = EH_NO_SYNC, [READ_ONLY_READER] = EH_OPEN_READ_ONLY, [GUEST] = EH_OPEN_READ_ONLY};
    uint64_t seed = worker_seed;
    /* A reader that may not write the files tells of its snapshots in another way. */
    if (role == GUEST && geteuid() == 0 && seteuid(NOBODY) == 0)
        REQUIRE(prctl(PR_SET_PDEATHSIG, SIGKILL) == 0);
    for (;;) {
        open_store(flags[role]);
        for (uint64_t turns = 1 + random_below(&seed, 64); turns > 0; turns--) {
            take_turn(role, &seed);
            ++*shared(ROUNDS + role);
            usleep((useconds_t)random_below(&seed, role < COLLECTOR ? 50 : 500));
        }
        close_store();
    }
}

static pid_t workers[ROLES];

static void hire(int role, uint64_t *seed)
{
    worker_seed = random_next(seed);
    *shared(WRITING + role) = false;
    workers[role] = spawn(work, role);
}

static void await_turns(int first, int end)
{
    for (int role = first; role < end; role++)
        await(ROUNDS + role, *shared(ROUNDS + role) + 2);
}

struct toll {
    long kills, kills_in_writing, stops;
};

static void kill_worker(int role, struct toll *toll)
{
    kill(workers[role], SIGKILL);
    REQUIRE(was_killed(workers[role]));
    toll->kills++;
    toll->kills_in_writing += *shared(WRITING + role);
}

/* The others must get on meanwhile: all of them, unless it may hold the writer lock. */
static void stop_worker(int role, struct toll *toll)
{
    int status;
    kill(workers[role], SIGSTOP);
    REQUIRE(waitpid(workers[role], &status, WUNTRACED) > 0 && WIFSTOPPED(status));
    if (role >= READER)
        await_turns(SYNCED_WRITER, READER);
    else
        await_turns(READER, ROLES);
    toll->stops++;
}

/* Half of the blows are aimed at one that is writing. */
static int choose_victim(uint64_t *seed)
{
    int victim = (int)random_below(seed, ROLES);
    if (random_below(seed, 2))
        return victim;
    for (int i = 0; i < READER; i++)
        if (*shared(WRITING + (victim + i) % READER))
            return (victim + i) % READER;
    return victim % READER;
}

/* Each era ends with everyone killed, so the next begins with a race to recover. Workers are
 * stopped only while the test is attached: the first opener and the last to close do exclude
 * others.
 */
static void run_era(uint64_t *seed, struct toll *toll)
{
    for (int role = 0; role < ROLES; role++)
        hire(role, seed);
    bool attached = random_below(seed, 2);
    if (attached)
        open_store(EH_NO_AUTO_COLLECT);
    for (uint64_t blows = random_below(seed, 40); blows > 0; blows--) {
        usleep((useconds_t)random_below(seed, 3000));
        int role = choose_victim(seed);
        bool stopping = attached && random_below(seed, 3) == 0;
        if (stopping)
            stop_worker(role, toll);
        if (stopping && random_below(seed, 2)) {
            kill(workers[role], SIGCONT);
        } else {
            kill_worker(role, toll);
            hire(role, seed);
        }
    }
    if (attached)
        close_store();
    for (int role = 0; role < ROLES; role++)
        kill_worker(role, toll);
    if (random_below(seed, 2)) {
        open_store(EH_OPEN_READ_ONLY);
        audit(true);
        close_store();
    }
}

TEST(random_kills_and_stops_lose_nothing_and_block_nobody)
{
    uint64_t seed = (uint64_t)setting("EVERHEAP_SEED", 1);
    struct toll toll = {0};
    found_bank();
    while (toll.kills < setting("EVERHEAP_KILLS", 500) || !toll.stops || !toll.kills_in_writing)
        run_era(&seed, &toll);

    open_store(0);
    audit(true);
    collect(EH_GENERATION_ALL, 0);
    assert_int_equal(collect(EH_GENERATION_ALL, 0).examined, ACCOUNTS + 2);
    print_message("%ld kills, %ld of them in writing, and %ld stops, over %" PRIu64
                  " commits and %" PRId64 " audits\n",
                  toll.kills, toll.kills_in_writing, toll.stops, eh_commit_number(txn),
                  *shared(ROUNDS + READER) + *shared(ROUNDS + READ_ONLY_READER) +
                      *shared(ROUNDS + GUEST));
}

/* ---- The narrow windows that chance would miss ---- */

WRAPPED(fcntl);
static int locks_left = -1;

int __wrap_fcntl(int fd, int command, ...)
{
    va_list arguments;
    va_start(arguments, command);
    int result = __real_fcntl(fd, command, va_arg(arguments, void *));
    va_end(arguments);
    if (command == F_OFD_SETLK && locks_left >= 0 && locks_left-- == 0)
        raise(SIGSTOP);
    return result;
}

static void hold_the_lock(int turn)
{
    open_store(0);
    begin_write();
    *shared(HOLDING) = turn + 1;
    pause();
}

static void read_until(int turn)
{
    locks_left = turn;
    open_store(EH_OPEN_READ_ONLY);
    audit(false);
    close_store();
}

static bool has_stopped(pid_t child)
{
    siginfo_t news;
    REQUIRE(waitid(P_PID, (id_t)child, &news, WEXITED | WSTOPPED | WNOWAIT) == 0);
    return news.si_code == CLD_STOPPED;
}

TEST(a_reader_stopped_at_any_lock_does_not_keep_a_dead_writers_turn)
{
    uint64_t seed = 1;
    int turn = 0;
    found_bank();
    open_store(EH_NO_SYNC);
    /* With the writer's, 64 slots are in use, and then a newcomer looks for those of the dead. */
    eh_txn *readers[63];
    for (size_t i = 0; i < 63; i++)
        OK(eh_read(store, &readers[i]));
    for (size_t i = 0; i < 63; i++)
        eh_abort(readers[i]);
    for (bool stopped = true; stopped; turn++) {
        pid_t writer = spawn(hold_the_lock, turn);
        await(HOLDING, turn + 1);
        kill_child(writer);
        pid_t reader = spawn(read_until, turn);
        stopped = has_stopped(reader);
        OK(eh_write_within(store, 0, &txn));
        transfer(WRITER, &seed);
        OK(eh_checkpoint(store));
        kill(reader, SIGCONT);
        join(reader);
    }
    assert_true(turn > 6);
}

RUN_TESTS(CASE(random_kills_and_stops_lose_nothing_and_block_nobody),
          CASE(a_reader_stopped_at_any_lock_does_not_keep_a_dead_writers_turn))
