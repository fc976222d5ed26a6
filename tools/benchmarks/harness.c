#include "harness.h"

#include <ftw.h>
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

int run_row(int argc, char **argv, const row *rows, size_t row_count)
{
    size_t count = argc == 4 ? strtoull(argv[3], NULL, 10) : 0;
    for (size_t i = 0; count > 0 && i < row_count; i++) {
        if (strcmp(argv[1], rows[i].name) != 0)
            continue;
        if (chdir(argv[2]) != 0)
            err(1, "%s", argv[2]);
        /* Whole lines at once, and nothing left in the buffer for a child to print again. */
        setvbuf(stdout, NULL, _IOLBF, 0);
        rows[i].run(count);
        return 0;
    }
    fprintf(stderr, "usage: %s ROW DIRECTORY COUNT\nrows:", argv[0]);
    for (size_t i = 0; i < row_count; i++)
        fprintf(stderr, " %s", rows[i].name);
    fputc('\n', stderr);
    return 2;
}

void sample(const char *figure, const char *contender, double value)
{
    printf("{\"figure\": \"%s\", \"contender\": \"%s\", \"value\": %.9g}\n", figure, contender,
           value);
}

void answer(const char *question, const char *contender, uint64_t value)
{
    printf("{\"question\": \"%s\", \"contender\": \"%s\", \"value\": %" PRIu64 "}\n", question,
           contender, value);
}

/* rings.py does the same sums. */
uint64_t scramble(uint64_t number)
{
    number = (number + 1) * 0x9e3779b97f4a7c15;
    number = (number ^ number >> 32) * 0x9e3779b97f4a7c15;
    return number ^ number >> 32;
}

pid_t spawn(void (*work)(void *context), void *context)
{
    pid_t parent = getpid(), child = fork();
    if (child < 0)
        err(1, "fork");
    if (child > 0)
        return child;
    if (prctl(PR_SET_PDEATHSIG, SIGKILL) != 0 || getppid() != parent)
        _exit(1);
    work(context);
    _exit(0);
}

void join(pid_t child)
{
    int status;
    if (waitpid(child, &status, 0) != child)
        err(1, "waitpid");
    if (WIFSIGNALED(status))
        errx(1, "a child process was killed: %s", strsignal(WTERMSIG(status)));
    if (status != 0)
        errx(1, "a child process failed");
}

void *shared_memory(size_t size)
{
    void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (memory == MAP_FAILED)
        err(1, "mmap");
    return memory;
}

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *place)
{
    (void)status, (void)kind, (void)place;
    return remove(path);
}

void remove_tree(const char *path)
{
    if (nftw(path, remove_entry, 4, FTW_DEPTH | FTW_PHYS) != 0)
        err(1, "cannot remove %s", path);
}

typedef struct opening {
    const char *figure;
    const char *path;
    void (*first_read)(eh_txn *txn);
} opening;

static void open_once(void *context)
{
    const opening *job = context;
    eh_store *store;
    eh_txn *txn;
    double start = now();
    must(eh_open(job->path, EH_NO_AUTO_COLLECT, &store));
    must(eh_read(store, &txn));
    job->first_read(txn);
    sample(job->figure, EVERHEAP, now() - start);
    must(eh_close(store));
}

void sample_opening(const char *figure, const char *path, void (*first_read)(eh_txn *txn))
{
    for (int round = 0; round < 21; round++)
        join(spawn(open_once, &(opening){figure, path, first_read}));
}
