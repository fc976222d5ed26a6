/*
 * Work for a store, as a string with one letter for each step, and the ledger of what the store
 * promised along the way.
 *
 *     o  open, or reopen, with sync    s  a small commit: names, old words, and a dropped cycle
 *     u  the same without sync         m  a commit that nearly fills a segment of the log
 *     x  close                         l  a commit too large to log
 *     c  checkpoint                    h  one that grows the heap by megabytes
 *     r  begin a reader that stays     n  a commit of many names
 *     e  end it                        d  a commit that deletes much
 *     C  compact                       g  a collection
 *     Y  copy, if there is no copy     a  a large transaction that aborts
 *     k  close while another writes    w  a commit that frees or rolls back its own new blocks
 *                                      t  one that outgrows the allocator's first table
 *     p  a small commit, during whose flush newcomers look at it and build on it
 *     P  the same, but they leave out dirtying anew what it wrote
 */
#pragma once

#include <everheap.h>

enum { ATTEMPTS_MAX = 512 };

/* Each attempt to commit has a number, which it also stores. The empty store is attempt 0. */
struct ledger {
    const char *root;  /* holds the directories "store" and "copy" */
    const char *steps; /* those that are left */
    uint64_t seed;
    unsigned flags;   /* of the latest opening */
    unsigned excuses; /* failures provoked. Without one, no step may fail. */
    unsigned errors;  /* steps that failed */

    bool created, copied;
    int64_t attempts, durable, copy;
    struct {
        uint64_t digest;
        bool is_void; /* reported as failed, or passed over by a later writer */
    } states[ATTEMPTS_MAX];
};

/* In memory that children share. */
struct ledger *ledger_new(const char *root, const char *steps, uint64_t seed);
void ledger_free(struct ledger *ledger);

/* No power is really cut, so this process need not wait for the real disk. */
void omit_real_flushes(void);

/* Takes a ledger. After a kill, another process may go on from the next step. */
void script_run(void *ledger);

/* Holds the stores under `root` to the ledger's promises, and then writes to them. Returns what is
 * wrong, or NULL. */
const char *ledger_judge(const struct ledger *ledger, const char *root, uint64_t *seed);
/* Which attempt the store under `root` holds, found without changing it; 0 if it is not there. */
int64_t attempt_held(const char *root);
