/*
 * What the benchmark programs share. Each is run as PROGRAM ROW DIRECTORY COUNT, works in that
 * empty directory, and prints one JSON line for each sample. run.py does the arithmetic.
 */
#pragma once

#include "must.h"
#include "usage.h"

#include <sys/types.h>

#define EVERHEAP "Everheap"
#define EXPECTED "the input" /* the contender that gives an answer known beforehand */
#define LENGTH(array) (sizeof(array) / sizeof((array)[0]))

typedef struct row {
    const char *name;
    void (*run)(size_t count);
} row;

/* The whole of main. */
int run_row(int argc, char **argv, const row *rows, size_t row_count);

/* One measurement, in seconds or bytes unless the figure says otherwise. */
void sample(const char *figure, const char *contender, double value);

/* What a contender computed. All answers to one question must be equal. */
void answer(const char *question, const char *contender, uint64_t value);

/* A fixed shuffle of the 64-bit numbers, so that every run does the same work. */
uint64_t scramble(uint64_t number);

/* Runs `work` in a process that cannot outlive this one. `join` exits if the work failed. */
pid_t spawn(void (*work)(void *context), void *context);
void join(pid_t child);

/* Zeroed memory that spawned processes share. */
void *shared_memory(size_t size);

/* Removes a store, of any contender. */
void remove_tree(const char *path);

/* Samples the time from eh_open to the end of `first_read`, each time in a new process. */
void sample_opening(const char *figure, const char *path, void (*first_read)(eh_txn *txn));
