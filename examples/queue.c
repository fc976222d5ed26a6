/*
 * A durable queue between processes. A taker that finds it empty sleeps until the next commit.
 *
 *     $ ./queue jobs.heap take 2 &
 *     $ ./queue jobs.heap put wash dry
 *     wash
 *     dry
 *
 * Any number may put and take at once, and each job goes to one taker.
 */
#include <err.h>
#include <everheap.h>
#include <stdio.h>
#include <stdlib.h>

/* Exiting inside a transaction is safe: its changes are dropped and the writer lock is released. */
static void check(eh_status status)
{
    if (status != EH_OK)
        errx(1, "%s", eh_last_message());
}

/* The list of jobs, which the first to come makes. Returns 0 on failure. */
static eh_ref job_list(eh_txn *txn)
{
    eh_ref jobs = eh_name_get(txn, "jobs");
    if (!jobs && eh_last_status() == EH_NOT_FOUND) {
        jobs = eh_list(txn, NULL, 0);
        check(eh_name_put(txn, "jobs", jobs));
    }
    return jobs;
}

static void put(eh_store *store, const char *job)
{
    eh_txn *txn;
    check(eh_write(store, &txn));
    eh_ref jobs = job_list(txn);
    check(eh_append(txn, jobs, eh_str(txn, job)));
    check(eh_commit(txn));
}

/* Begins a write transaction in which there is a job, and returns the list. */
static eh_ref wait_for_jobs(eh_store *store, eh_txn **txn)
{
    for (;;) {
        size_t length;
        check(eh_write(store, txn));
        eh_ref jobs = job_list(*txn);
        check(eh_length(*txn, jobs, &length));
        if (length > 0)
            return jobs;
        /* Naming the commit that was seen means that one made before the wait is not missed. */
        uint64_t seen = eh_commit_number(*txn);
        eh_abort(*txn);
        check(eh_wait(store, seen, EH_FOREVER));
    }
}

static void take(eh_store *store)
{
    eh_txn *txn;
    eh_ref jobs = wait_for_jobs(store, &txn);
    /* The text is good only until the transaction ends. Doing the job before the commit also means
     * that a taker that dies leaves it in the queue. For long jobs, copy it and commit first. */
    const char *job = eh_as_str(txn, eh_at(txn, jobs, 0), NULL);
    if (!job)
        errx(1, "%s", eh_last_message());
    if (puts(job) == EOF || fflush(stdout) == EOF)
        err(1, "cannot print the job");
    check(eh_splice(txn, jobs, 0, 1, NULL, 0));
    check(eh_commit(txn));
}

int main(int argc, char **argv)
{
    bool putting = argc >= 4 && strcmp(argv[2], "put") == 0;
    char *end = NULL;
    long count = argc == 4 && strcmp(argv[2], "take") == 0 ? strtol(argv[3], &end, 10) : 0;
    if (!putting && (count <= 0 || *end != '\0')) {
        fprintf(stderr, "usage: %s STORE put JOB...\n       %s STORE take COUNT\n", argv[0],
                argv[0]);
        return 2;
    }

    eh_store *store;
    check(eh_open(argv[1], EH_CREATE | EH_STRICT, &store));
    for (int i = 3; putting && i < argc; i++)
        put(store, argv[i]);
    for (long i = 0; i < count; i++)
        take(store);
    check(eh_close(store));
    return 0;
}
