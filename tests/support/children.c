#include "children.h"

#include "fixture.h"

#include <grp.h>
#include <limits.h>
#include <pthread.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

enum { CHILDREN_MAX = 1024, NOBODY = 65534 };

static pid_t children[CHILDREN_MAX];
static _Atomic int64_t *counters;

_Atomic int64_t *shared(int index)
{
    if (!counters) {
        counters = mmap(NULL, SHARED_COUNTERS * sizeof *counters, PROT_READ | PROT_WRITE,
                        MAP_SHARED | MAP_ANONYMOUS, -1, 0);
        REQUIRE(counters != MAP_FAILED);
    }
    return &counters[index];
}

void await(int index, int64_t value)
{
    for (time_t began = time(NULL); *shared(index) < value; usleep(200))
        REQUIRE(time(NULL) - began < 120);
}

static pid_t *entry_for(pid_t child)
{
    pid_t *entry = children;
    while (*entry != child)
        REQUIRE(++entry < children + CHILDREN_MAX);
    return entry;
}

pid_t spawn(void (*work)(int argument), int argument)
{
    shared(0);
    fflush(NULL);
    pid_t child = fork();
    REQUIRE(child >= 0);
    if (child > 0)
        return *entry_for(0) = child;

    /* cmocka would catch these and run the remaining tests in the child. */
    static const int caught[] = {SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGSYS};
    for (size_t i = 0; i < sizeof caught / sizeof *caught; i++)
        signal(caught[i], SIG_DFL);
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    memset(children, 0, sizeof children);
    txn = NULL;
    work(argument);
    _exit(0);
}

static int reap(pid_t child)
{
    int status;
    REQUIRE(waitpid(child, &status, 0) == child);
    *entry_for(child) = 0;
    return status;
}

bool was_killed(pid_t child)
{
    int status = reap(child);
    REQUIRE(status == 0 || (WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL));
    return status != 0;
}

void join(pid_t child)
{
    REQUIRE(!was_killed(child));
}

void kill_child(pid_t child)
{
    kill(child, SIGKILL);
    was_killed(child);
}

void end_children(void)
{
    for (size_t i = 0; i < CHILDREN_MAX; i++) {
        if (children[i]) {
            kill(children[i], SIGKILL);
            reap(children[i]);
        }
    }
    for (int i = 0; i < SHARED_COUNTERS; i++)
        *shared(i) = 0;
}

void require_root(void)
{
    if (geteuid() == 0)
        return;
    print_message("skipped: this needs root\n");
    skip();
}

void skip_if_emulated(const char *reason)
{
#ifdef EMULATED
    print_message("skipped: qemu-user %s\n", reason);
    skip();
#endif
    (void)reason;
}

void become_nobody(void)
{
    REQUIRE(setgroups(0, NULL) == 0 && setgid(NOBODY) == 0 && setuid(NOBODY) == 0);
    prctl(PR_SET_PDEATHSIG, SIGKILL); /* which that has cleared */
}

static void *run_work(void *work)
{
    (*(void (**)(void))work)();
    return NULL;
}

void on_small_stack(void (*work)(void))
{
    pthread_attr_t attributes;
    pthread_t thread;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, PTHREAD_STACK_MIN > 65536 ? PTHREAD_STACK_MIN : 65536);
    REQUIRE(pthread_create(&thread, &attributes, run_work, &work) == 0);
    pthread_join(thread, NULL);
    pthread_attr_destroy(&attributes);
}
