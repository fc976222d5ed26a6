/* The progress line, shown only on a terminal and only once work has taken a while, and stopping
 * long work cleanly on Ctrl-C. */
#pragma once

#include <everheap.h>

/* On a clock that is never set. */
double seconds_now(void);

/* For the library's long calls. */
extern const eh_progress terminal_progress;

/* `total` is 0 if unknown. Returns false if a signal has asked to stop. */
bool progress_show(const char *stage, uint64_t done, uint64_t total);
void progress_clear(void);

/* For a loop that counts `done` up by one. */
static inline bool progress_step(const char *stage, uint64_t done, uint64_t total)
{
    return done % 16384 != 0 || progress_show(stage, done, total);
}

/* From now on the first SIGINT, SIGTERM or SIGHUP only asks to stop. */
void interrupt_catch(void);
/* If one did, ends the process by that signal, as the shell expects. */
void interrupt_deliver(void);
