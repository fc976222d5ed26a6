/*
 * Runs work in a child that halts before each action on the disk until the test has answered.
 * LMDB's own writes and flushes are among those actions, and so are libpmem's.
 */
#pragma once

#include "store/log/record.h"
#include "store/os/disk.h"

#include <sys/types.h>

/* The flush inside a commit of LMDB's is numbered after the store's own. Its writing of the meta
 * page is no flush, but may fail after the page has changed. */
enum { SITE_LMDB_PAGES = FLUSH_SITES, SITES, SITE_LMDB_META };

enum { TAP_RANGES_MAX = 1 << 16 };

struct touch {
    ino_t inode;
    struct extent range;
};

struct action {
    bool is_flush, can_fail;
    int site;
    char name[16];
    ino_t inode;
    size_t flushed_count; /* one range, except on persistent memory */
    size_t dirtied_count; /* since the action before; told only once a flush has failed */
    struct extent flushed[TAP_RANGES_MAX];
    struct touch dirtied[TAP_RANGES_MAX];
};

struct tap {
    pid_t child;
    int socket;
    struct action *action;
};

/* `after_failure` says that an earlier child had a flush fail. */
void tap_start(struct tap *tap, void (*work)(void *context), void *context, bool after_failure);
/* Waits for the next action. False, and the tap is done with, if the work has ended instead. */
bool tap_next(struct tap *tap);
/* 0 lets the action happen, and an errno value makes it fail. */
void tap_answer(struct tap *tap, int code);
/* In place of an answer. The tap is done with. */
void tap_kill(struct tap *tap);

/* Children then flush by turns as a build with libpmem does on persistent memory, and by msync. */
extern bool tap_mixes_builds;

/* Makes the library's random numbers, here and in children, follow from `seed`. */
void tap_seed(uint64_t seed);
