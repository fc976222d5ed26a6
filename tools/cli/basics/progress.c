#include "tools/cli/basics/progress.h"

#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>

enum { FIRST_AFTER_MS = 400, EVERY_MS = 100 };

static volatile sig_atomic_t caught;
static int64_t next_due_ms;
static int shown_width;

static bool report(void *context, const char *stage, uint64_t done, uint64_t total)
{
    (void)context;
    return progress_show(stage, done, total);
}

const eh_progress terminal_progress = {report, NULL};

double seconds_now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

static bool is_due(void)
{
    int64_t now_ms = (int64_t)(1000 * seconds_now());
    if (!next_due_ms)
        next_due_ms = isatty(STDERR_FILENO) ? now_ms + FIRST_AFTER_MS : INT64_MAX;
    if (now_ms < next_due_ms)
        return false;
    next_due_ms = now_ms + EVERY_MS;
    return true;
}

bool progress_show(const char *stage, uint64_t done, uint64_t total)
{
    if (is_due()) {
        char line[80];
        if (total && done <= total)
            snprintf(line, sizeof line, "%s: %.0f%%", stage, 100 * (double)done / (double)total);
        else if (done)
            snprintf(line, sizeof line, "%s: %" PRIu64, stage, done);
        else
            snprintf(line, sizeof line, "%s", stage);
        shown_width = fprintf(stderr, "\r%-*s", shown_width, line) - 1;
        fflush(stderr);
    }
    return !caught;
}

void progress_clear(void)
{
    if (shown_width > 0) {
        fprintf(stderr, "\r%*s\r", shown_width, "");
        fflush(stderr);
    }
    shown_width = 0;
}

static void remember(int number)
{
    caught = number;
}

void interrupt_catch(void)
{
    static const int numbers[] = {SIGINT, SIGTERM, SIGHUP};
    /* Without SA_RESTART, so that a blocked read or wait returns. */
    const struct sigaction action = {.sa_handler = remember, .sa_flags = (int)SA_RESETHAND};
    for (size_t i = 0; i < sizeof numbers / sizeof *numbers; i++) {
        struct sigaction old;
        if (sigaction(numbers[i], NULL, &old) == 0 && old.sa_handler != SIG_IGN)
            sigaction(numbers[i], &action, NULL);
    }
}

void interrupt_deliver(void)
{
    if (caught) {
        signal(caught, SIG_DFL);
        raise(caught);
    }
}
