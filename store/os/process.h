/*
 * What belongs to the whole process: one mutex for its rarely changed lists, the clock, random
 * numbers, futexes and memory. The mutex is held across fork, so a child finds every list whole.
 * Its holder may take it again. Nothing waits for another process while holding it.
 */
#pragma once

#include "store/base/error.h"

#include <pthread.h>
#include <stdatomic.h>

void process_lock(void);
void process_unlock(void);

/* Between these two the thread is not cancelled. The second takes what the first gave. */
int process_defer_cancel(void);
void process_allow_cancel(int before);

/* Differs among the threads that live. */
static inline uintptr_t thread_address(void)
{
#if __GNUC__ >= 11
    return (uintptr_t)__builtin_thread_pointer();
#else
    return (uintptr_t)pthread_self();
#endif
}

/* Nanoseconds that never go back. */
uint64_t process_clock(void);
/* The same, but far quicker to read, and it moves only every 1 to 10 ms. */
uint64_t process_tick(void);
/* Nanoseconds since 1970, as in the times of files. */
uint64_t process_calendar(void);
/* The clock `seconds` from now; UINT64_MAX if they are negative. */
uint64_t process_deadline(double seconds);
/* False if a signal handler ran. */
bool process_sleep(uint64_t nanoseconds);

/* The first `candidate` that this process, and not its parent, ever offered. */
uint64_t process_identity(uint64_t candidate);
void process_forget_identity(void);

int64_t process_id(void);
/* The bytes of addresses that the kernel gives a process. */
uint64_t process_address_space(void);
/* Passing it raises SIGXFSZ. */
uint64_t process_file_size_limit(void);
eh_status process_random(void *buffer, size_t size);

#define FUTEX_ANYONE UINT32_MAX

/* Sleeps while `*word` is `expected`, for `nanoseconds` at most. False if a signal handler ran.
 * `calls` has a bit for each kind of call that wakes it. */
bool futex_wait(_Atomic uint32_t *word, uint32_t expected, uint32_t calls, uint64_t nanoseconds);
void futex_wake_all(_Atomic uint32_t *word);
/* Wakes the first sleeper that answers to `call`. False if there is none. */
bool futex_wake_one(_Atomic uint32_t *word, uint32_t call);

/* Asks for pages that cost fewer faults and misses, in private memory that will all be used. */
void prefer_huge_pages(void *memory, size_t size);
/* Has the C library give the system what has been freed, if it can be told to. */
void return_free_memory(void);
/* calloc, for a table that is probed at random. */
void *calloc_for_table(size_t count, size_t size);

#define MILLISECOND UINT64_C(1000000)
#define SECOND (1000 * MILLISECOND)
