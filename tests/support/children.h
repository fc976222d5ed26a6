/* Real processes for tests. Any that a test leaves behind are killed when it ends. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

/* Runs `work` in a forked child, which inherits `store` and exits with 0 if it returns. */
pid_t spawn(void (*work)(int argument), int argument);
/* The child must exit with 0. */
void join(pid_t child);
/* Waits for it. True if SIGKILL ended it, false if it exited with 0; anything else fails. */
bool was_killed(pid_t child);
/* Kills it. It may have exited already, but only with 0. */
void kill_child(pid_t child);
void end_children(void);

/* Counters that the test and its children share, zeroed for each test. */
enum { SHARED_COUNTERS = 64 };
_Atomic int64_t *shared(int index);
/* Fails if the counter has not reached `value` within two minutes. */
void await(int index, int64_t value);

/* Skips the test unless it runs as root. A child may then become nobody. */
void require_root(void);
void become_nobody(void);

/* Skips the test in the build that tools/arm64 runs. `reason` says what qemu-user does. */
void skip_if_emulated(const char *reason);

/* Runs `work` on a thread with a stack of 64 KiB. */
void on_small_stack(void (*work)(void));
