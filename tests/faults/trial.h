/*
 * One run of a script on the model of a disk, with the power cut before every flush and at the end.
 * Each cut is made on images, so the run itself goes on.
 */
#pragma once

#include "tap.h"

enum mishap_kind {
    MISHAP_NONE,
    MISHAP_FAILURE, /* the action fails: with EIO if it is a flush, and else with ENOSPC */
    MISHAP_KILL     /* the process dies just before it, and another takes the next step */
};

/* It strikes the `turn`th action, from 0, after the mishap before. Only actions that can fail count
 * towards a failure. With a `site`, only the flushes there count. */
struct mishap {
    enum mishap_kind kind;
    int turn;
    int site;
};

enum { MISHAPS_MAX = 3 };

struct trial {
    const char *steps; /* see script.h */
    uint64_t seed;
    int images;      /* at each cut */
    int second_cuts; /* one image in this many has the power cut again while it recovers */
    bool exists;     /* an empty store is there already */
    bool bystander;  /* and another process stays attached to it, so that no opener recovers */
    struct mishap mishaps[MISHAPS_MAX];
    int window; /* if not 0, cut only this many times, from each mishap or first omission on */
    int omitted_site;         /* its flushes do nothing */
    const char *omitted_name; /* if not NULL, only those of this file or directory */
};

struct outcome {
    const char *fault; /* the first broken promise, which ends the trial; or NULL */
    int mishaps;       /* that struck */
    long images, second_images;
    bool flushed[SITES];
};

struct outcome trial_run(const struct trial *trial);
/* The same, but a fault fails the test. */
struct outcome trial_pass(const struct trial *trial);
