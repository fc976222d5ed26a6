#include "tools/cli/basics/open_store.h"

#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <inttypes.h>
#include <libgen.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "tools/cli/basics/message.h"
#include "tools/cli/basics/progress.h"

static eh_store *store;
static eh_txn *txn;
static eh_store *compared[2];
static double timeout = EH_FOREVER;
static double deadline;

/* While a new store is being built. */
static struct {
    const char *destination;
    char parent[PATH_MAX];
    char folder[PATH_MAX + 32]; /* private to this process */
    char path[PATH_MAX + 64];
} draft;

eh_txn *store_open_to_read(const char *path)
{
    need(eh_open(path, EH_OPEN_READ_ONLY, &store));
    need(eh_read(store, &txn));
    return txn;
}

void store_end_reading(void)
{
    eh_abort(txn);
    txn = NULL;
}

eh_txn *store_read_after(uint64_t seen)
{
    eh_status status;
    while ((status = eh_wait(store, seen, EH_FOREVER)) == EH_INTERRUPTED)
        continue;
    need(status);
    need(eh_read(store, &txn));
    return txn;
}

eh_txn *store_open_to_compare(const char *path)
{
    eh_store **opened = &compared[compared[0] != NULL];
    eh_txn *reading;
    need(eh_open(path, EH_OPEN_READ_ONLY, opened));
    need(eh_read(*opened, &reading));
    return reading;
}

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *place)
{
    (void)status, (void)kind, (void)place;
    return remove(path);
}

eh_txn *store_open_scratch(void)
{
    eh_store **opened = &compared[compared[0] != NULL];
    eh_txn *writing = NULL;
    const char *directory = getenv("TMPDIR");
    char folder[PATH_MAX], path[PATH_MAX + 8];
    snprintf(folder, sizeof folder, "%s/everheap-XXXXXX",
             directory && *directory ? directory : "/var/tmp");
    if (!mkdtemp(folder))
        die("cannot create %s: %s; set TMPDIR to another directory", folder, strerror(errno));
    snprintf(path, sizeof path, "%s/store", folder);
    eh_status status = eh_open(path, EH_CREATE | EH_NO_SYNC | EH_NO_AUTO_COLLECT, opened);
    if (status == EH_OK)
        status = eh_write(*opened, &writing);
    nftw(folder, remove_entry, 4, FTW_DEPTH | FTW_PHYS);
    need(status);
    return writing;
}

void store_set_timeout(double seconds)
{
    timeout = seconds;
    deadline = seconds_now() + seconds;
}

bool store_pause_for_others(void)
{
    if (timeout < 0 || seconds_now() >= deadline)
        return false;
    if (!progress_show("waiting for other processes", 0, 0))
        die("interrupted");
    nanosleep(&(struct timespec){.tv_nsec = 50000000}, NULL);
    return true;
}

static const char *begin_draft(const char *path)
{
    /* The library knows where no store may be made. */
    eh_store *none;
    if (eh_open(path, EH_OPEN_READ_ONLY, &none) == EH_INVALID)
        die_of_library_error();
    eh_close(none);

    char copy[PATH_MAX];
    snprintf(copy, sizeof copy, "%s", path);
    snprintf(draft.parent, sizeof draft.parent, "%s", dirname(copy));
    snprintf(draft.folder, sizeof draft.folder, "%s/.everheap-XXXXXX", draft.parent);
    if (!mkdtemp(draft.folder))
        die("cannot create %s: %s", path, strerror(errno));
    snprintf(draft.path, sizeof draft.path, "%s/store", draft.folder);
    draft.destination = path;
    return draft.path;
}

static bool find_peer(bool only_writer, eh_peer *peer)
{
    bool found = false;
    need(eh_read(store, &txn));
    for (uint64_t cursor = 0; !found && more(eh_next_peer(txn, &cursor, peer));)
        found = peer->writing || !only_writer;
    store_end_reading();
    return found;
}

static void refuse_company(const char *path)
{
    eh_peer peer;
    while (find_peer(false, &peer))
        if (!store_pause_for_others())
            die("%s is open in another process (pid %" PRId64 ", %.16s); close it there first",
                path, peer.pid, peer.command);
}

static _Noreturn void give_up_waiting(void)
{
    eh_peer peer;
    char holder[64] = "";
    if (find_peer(true, &peer))
        snprintf(holder, sizeof holder, " (pid %" PRId64 ", %.16s)", peer.pid, peer.command);
    die("timed out after %g s, waiting for another writer%s; nothing was changed", timeout, holder);
}

/* It waits in slices, to show progress. */
static void take_writer_lock(void)
{
    const double slice = 0.25;
    for (;;) {
        double left = timeout < 0 ? 2 * slice : deadline - seconds_now();
        eh_status status = eh_write_within(store, left > slice ? slice : left > 0 ? left : 0, &txn);
        if (status != EH_BUSY) {
            need(status);
            return;
        }
        if (left <= slice)
            give_up_waiting();
        if (!progress_show("waiting for another writer", 0, 0))
            die("interrupted");
    }
}

eh_txn *store_open_to_write(const char *path, unsigned flags)
{
    struct stat status;
    interrupt_catch();
    if ((flags & EH_CREATE) && *path && lstat(path, &status) != 0 && errno == ENOENT)
        path = begin_draft(path);
    eh_status result;
    while ((result = eh_open(path, flags & ~(unsigned)STORE_ALONE, &store)) == EH_BUSY &&
           store_pause_for_others())
        continue;
    need(result);
    if (flags & STORE_ALONE)
        refuse_company(path);
    take_writer_lock();
    return txn;
}

static eh_status close_store(void)
{
    eh_abort(txn);
    eh_status status = eh_close(store);
    txn = NULL;
    store = NULL;
    return status;
}

static enum outcome publish_draft(void)
{
    int result = renameat2(AT_FDCWD, draft.path, AT_FDCWD, draft.destination, RENAME_NOREPLACE);
    if (result != 0 && errno == EINVAL)
        result = rename(draft.path, draft.destination);
    if (result != 0 && (errno == EEXIST || errno == ENOTEMPTY))
        return COMMIT_OVERTAKEN;
    int parent = result == 0 ? open(draft.parent, O_RDONLY | O_DIRECTORY | O_CLOEXEC) : -1;
    bool durable = parent >= 0 && fsync(parent) == 0;
    if (!durable)
        fail("cannot %s %s: %s", result ? "create" : "flush the directory of", draft.destination,
             strerror(errno));
    if (parent >= 0)
        close(parent);
    return durable ? COMMIT_DONE : COMMIT_FAILED;
}

enum outcome store_commit(void)
{
    if (!progress_show("committing", 0, 0))
        die("interrupted");
    eh_status status = eh_commit(txn);
    txn = NULL;
    if (!succeeded(status))
        return COMMIT_FAILED;
    if (close_store() != EH_OK) {
        fail("%s%s",
             draft.destination ? "" : "the change was committed, but then: ", eh_last_message());
        return COMMIT_FAILED;
    }
    progress_clear();
    return draft.destination ? publish_draft() : COMMIT_DONE;
}

bool store_has_file(const char *store_path, const char *path)
{
    static const char *const parts[] = {"heap", "index", "log", "lock"};
    struct stat file, part;
    for (size_t i = 0; i < sizeof parts / sizeof *parts && stat(path, &file) == 0; i++) {
        char part_path[PATH_MAX + 8];
        snprintf(part_path, sizeof part_path, "%s/%s", store_path, parts[i]);
        if (stat(part_path, &part) == 0 && part.st_dev == file.st_dev && part.st_ino == file.st_ino)
            return true;
    }
    return false;
}

const char *store_draft_path(void)
{
    return draft.path;
}

void store_abandon(void)
{
    close_store();
    for (size_t i = 0; i < sizeof compared / sizeof(eh_store *); i++) {
        eh_close(compared[i]);
        compared[i] = NULL;
    }
    if (draft.destination)
        nftw(draft.folder, remove_entry, 4, FTW_DEPTH | FTW_PHYS);
    draft.destination = NULL;
}
