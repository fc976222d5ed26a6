#include "usage.h"

#include <err.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

double now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

int64_t private_bytes(void)
{
    static const char label[] = "RssAnon:";
    FILE *status = fopen("/proc/self/status", "r");
    if (!status)
        err(1, "/proc/self/status");
    char line[256];
    int64_t kibibytes = -1;
    while (kibibytes < 0 && fgets(line, sizeof line, status))
        if (strncmp(line, label, strlen(label)) == 0)
            kibibytes = strtoll(line + strlen(label), NULL, 10);
    fclose(status);
    if (kibibytes < 0)
        errx(1, "/proc/self/status has no %s", label);
    return kibibytes * 1024;
}
