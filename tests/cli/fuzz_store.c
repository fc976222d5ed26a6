#include "fuzz_store.h"

#include <ftw.h>
#include <stdio.h>
#include <stdlib.h>

static char *folder;
static eh_store *store;

static void require(bool holds)
{
    if (!holds) {
        printf("%s\n", eh_last_message());
        fflush(stdout);
        abort();
    }
}

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *place)
{
    (void)status, (void)kind, (void)place;
    return remove(path);
}

static void discard(void)
{
    eh_close(store);
    store = NULL;
    nftw(folder, remove_entry, 4, FTW_DEPTH | FTW_PHYS);
}

eh_txn *fuzz_begin(void)
{
    if (!folder) {
        const char *parent = getenv("TMPDIR");
        require(asprintf(&folder, "%s/everheap-fuzz-XXXXXX", parent ? parent : "/tmp") > 0);
        require(mkdtemp(folder));
        atexit(discard);
    }
    if (!store)
        require(eh_open(folder, EH_CREATE | EH_NO_SYNC, &store) == EH_OK);
    eh_txn *txn;
    require(eh_write(store, &txn) == EH_OK);
    return txn;
}

static void print_fault(void *context, const char *message)
{
    (void)context;
    printf("%s\n", message);
}

void fuzz_commit_and_check(eh_txn *txn)
{
    require(eh_commit(txn) == EH_OK && eh_read(store, &txn) == EH_OK);
    require(eh_check(txn, print_fault, NULL, NULL) == EH_OK);
    eh_abort(txn);
    discard();
}
