/*
 * Counts its own runs. Any number may run at once: no run is lost, and no two get the same number.
 *
 *     $ ./counter runs.heap
 *     run 1
 *     $ ./counter runs.heap
 *     run 2
 */
#include <everheap.h>
#include <inttypes.h>
#include <stdio.h>

static eh_status count_run(eh_txn *txn, int64_t *runs)
{
    eh_status status = eh_as_int(txn, eh_name_get(txn, "runs"), runs);
    if (status == EH_NOT_FOUND)
        *runs = 0;
    else if (status != EH_OK)
        return status;
    return eh_name_put(txn, "runs", eh_int(txn, ++*runs));
}

int main(int argc, char **argv)
{
    if (argc != 2) {
        fprintf(stderr, "usage: %s STORE\n", argv[0]);
        return 2;
    }
    eh_store *store = NULL;
    eh_txn *txn;
    int64_t runs;
    /* There is one write transaction at a time, so nobody comes between the read and the write. */
    if (eh_open(argv[1], EH_CREATE | EH_STRICT, &store) || eh_write(store, &txn) ||
        count_run(txn, &runs) || eh_commit(txn) || eh_close(store)) {
        fprintf(stderr, "%s: %s\n", argv[0], eh_last_message());
        eh_close(store); /* which aborts the transaction, if it is still open */
        return 1;
    }
    printf("run %" PRId64 "\n", runs);
    return 0;
}
