/* Starts reader processes that attach to one store together and answer questions about WordNet,
 * while this process commits changes to it. */
#include "graph.h"
#include "must.h"
#include "questions.h"
#include "usage.h"

#include <inttypes.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    READERS = 4,
    SNAPSHOTS = 5 /* that each reader takes a census of */
};

/* One word asks for its chain, and two for the path between them. */
static const char *const questions[READERS][2] = {
    {"dog", NULL}, {"dog", "cat"}, {"coffee", "sleep"}, {"violin", "volcano"}};

static void answer(eh_txn *txn, const char *const *words, FILE *out)
{
    if (words[1]) {
        fprintf(out, "  How does \"%s\" lead to \"%s\"?\n    ", words[0], words[1]);
        answer_path(txn, words[0], words[1], out);
    } else {
        fprintf(out, "  What is a \"%s\"?\n    ", words[0]);
        answer_chain(txn, words[0], out);
    }
}

static void run_reader(const char *path, int number, FILE *out)
{
    double start = now();
    eh_store *store;
    eh_txn *txn;
    must(eh_open(path, EH_OPEN_READ_ONLY, &store));
    must(eh_read(store, &txn));
    fprintf(out, "Reader %d opened the store in %.2f ms.\n", number + 1, (now() - start) * 1e3);
    answer(txn, questions[number], out);

    for (int i = 1; i <= SNAPSHOTS; i++) {
        uint64_t seen = eh_commit_number(txn);
        eh_abort(txn);
        must(eh_wait(store, seen, 60));
        must(eh_read(store, &txn));
        char *census;
        size_t size;
        FILE *line = open_memstream(&census, &size);
        if (!line)
            err(1, "open_memstream");
        answer_census(txn, line);
        fclose(line);
        if (i == 1 || i == SNAPSHOTS)
            fprintf(out, "  At commit %" PRIu64 ": %s", eh_commit_number(txn), census);
        free(census);
    }
    eh_stats stats;
    must(eh_stat(txn, &stats));
    fprintf(out, "  Private memory: %.1f MB, beside %.1f MB of shared objects.\n",
            (double)private_bytes() / 1e6, (double)stats.live_bytes / 1e6);
    eh_abort(txn);
    must(eh_close(store));
}

/* The reader starts when `gate` is closed. Returns the stream that its report will come on. */
static FILE *start_reader(const char *path, int number, const int gate[2])
{
    int report[2];
    pid_t child = pipe(report) == 0 ? fork() : -1;
    if (child < 0)
        err(1, "cannot start a reader");
    close(report[child ? 1 : 0]);
    FILE *stream = child ? fdopen(report[0], "r") : fdopen(report[1], "w");
    if (!stream)
        err(1, "fdopen");
    if (child)
        return stream;

    char nothing;
    close(gate[1]);
    if (read(gate[0], &nothing, 1) < 0)
        err(1, "cannot wait for the writer");
    run_reader(path, number, stream);
    exit(0);
}

int main(int argc, char **argv)
{
    if (argc != 2 || argv[1][0] == '-') {
        fputs("usage: wordnet-share STORE\n", stderr);
        return 2;
    }
    int gate[2];
    if (pipe(gate) != 0)
        err(1, "pipe");
    /* Forking before the store is open makes each reader attach as an unrelated process would. */
    FILE *reports[READERS];
    for (int i = 0; i < READERS; i++)
        reports[i] = start_reader(argv[1], i, gate);

    eh_store *store;
    must(eh_open(argv[1], 0, &store));
    close(gate[1]);
    uint64_t commits = 0;
    int finished = 0, failed = 0;
    while (finished < READERS) {
        eh_txn *txn;
        must(eh_write(store, &txn));
        graph_visit(txn, commits++ * 7919);
        must(eh_commit(txn));
        for (int status; waitpid(-1, &status, WNOHANG) > 0; finished++)
            failed += status != 0;
    }
    must(eh_close(store));

    for (int i = 0; i < READERS; i++) {
        for (int byte; (byte = fgetc(reports[i])) != EOF;)
            putchar(byte);
        fclose(reports[i]);
    }
    if (failed)
        errx(1, "%d of the readers failed", failed);
    printf("Meanwhile the writer made %" PRIu64 " durable commits, each adding a visit to one"
           " synset and to a total.\nIn every snapshot, the visits added up to that total.\n",
           commits);
    return 0;
}
