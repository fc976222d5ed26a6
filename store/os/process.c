#include "store/os/process.h"

#include "store/base/arithmetic.h"

#include <limits.h>
#include <linux/futex.h>
#include <malloc.h>
#include <stdlib.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/random.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#define HUGE_PAGE (2 * MIB)

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static _Atomic uint64_t identity;

static _Thread_local struct {
    unsigned depth;
    int cancel_state;
} holding;

int process_defer_cancel(void)
{
    int before;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &before);
    return before;
}

void process_allow_cancel(int before)
{
    pthread_setcancelstate(before, NULL);
}

/* A thread that was cancelled in open() or close() would take the mutex with it. */
void process_lock(void)
{
    if (holding.depth++)
        return;
    holding.cancel_state = process_defer_cancel();
    pthread_mutex_lock(&mutex);
}

void process_unlock(void)
{
    if (--holding.depth)
        return;
    pthread_mutex_unlock(&mutex);
    process_allow_cancel(holding.cancel_state);
}

static uint64_t read_clock(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return (uint64_t)now.tv_sec * SECOND + (uint64_t)now.tv_nsec;
}

uint64_t process_clock(void)
{
    return read_clock(CLOCK_MONOTONIC);
}

uint64_t process_tick(void)
{
    return read_clock(CLOCK_MONOTONIC_COARSE);
}

uint64_t process_calendar(void)
{
    return read_clock(CLOCK_REALTIME);
}

uint64_t process_deadline(double seconds)
{
    const double century = 3.2e9;
    if (!(seconds >= 0 && seconds < century))
        return UINT64_MAX;
    return process_clock() + (uint64_t)(seconds * (double)SECOND);
}

static struct timespec duration(uint64_t nanoseconds)
{
    return (struct timespec){(time_t)(nanoseconds / SECOND), (long)(nanoseconds % SECOND)};
}

bool process_sleep(uint64_t nanoseconds)
{
    struct timespec length = duration(nanoseconds);
    return nanosleep(&length, NULL) == 0;
}

uint64_t process_identity(uint64_t candidate)
{
    uint64_t known = 0;
    return atomic_compare_exchange_strong(&identity, &known, candidate) ? candidate : known;
}

void process_forget_identity(void)
{
    atomic_store(&identity, 0);
}

eh_status process_random(void *buffer, size_t size)
{
    while (getrandom(buffer, size, 0) != (ssize_t)size)
        if (errno != EINTR)
            return fail_system(errno, "cannot get random bytes");
    return EH_OK;
}

bool futex_wait(_Atomic uint32_t *word, uint32_t expected, uint32_t calls, uint64_t nanoseconds)
{
    struct timespec limit = duration(process_clock() + nanoseconds);
    return syscall(SYS_futex, word, FUTEX_WAIT_BITSET, expected, &limit, NULL, calls) == 0 ||
           errno != EINTR;
}

bool futex_wake_one(_Atomic uint32_t *word, uint32_t call)
{
    return syscall(SYS_futex, word, FUTEX_WAKE_BITSET, 1, NULL, NULL, call) > 0;
}

void futex_wake_all(_Atomic uint32_t *word)
{
    syscall(SYS_futex, word, FUTEX_WAKE, INT_MAX, NULL, NULL, 0);
}

void prefer_huge_pages(void *memory, size_t size)
{
    size_t skip = round_up((uintptr_t)memory, HUGE_PAGE) - (uintptr_t)memory;
    if (size >= 2 * HUGE_PAGE)
        madvise((char *)memory + skip, round_down(size - skip, HUGE_PAGE), MADV_HUGEPAGE);
}

void *calloc_for_table(size_t count, size_t size)
{
    void *memory = calloc(count, size);
    if (memory)
        prefer_huge_pages(memory, count * size);
    return memory;
}

void return_free_memory(void)
{
#ifdef __GLIBC__
    malloc_trim(0);
#endif
}

int64_t process_id(void)
{
    return getpid();
}

/* Linux puts those bytes on the first stack, which is near the top. */
uint64_t process_address_space(void)
{
    return UINT64_C(2) << floor_log2(getauxval(AT_RANDOM));
}

uint64_t process_file_size_limit(void)
{
    struct rlimit limit;
    return getrlimit(RLIMIT_FSIZE, &limit) == 0 ? limit.rlim_cur : UINT64_MAX;
}
