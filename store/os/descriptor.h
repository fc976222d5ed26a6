/*
 * File descriptors, in a program that may be careless with them.
 *
 * None is ever 0, 1 or 2, not even for a moment, since messages get written there. And a number
 * that is kept may be closed behind our back, as daemons close them all, and then given to another
 * file, or to another opening of the same one. So each is marked by its position, which nothing
 * here uses otherwise, and the mark is looked at before every use.
 */
#pragma once

#include "store/base/error.h"

/* A zeroed one is not open. */
struct descriptor {
    int number;
    uint32_t mark;
};

/* Between these two, nothing that is opened gets a standard number, and the process is locked. The
 * first returns 0, or else an errno value and needs no second. */
struct plugs {
    int numbers[3];
    unsigned count;
};

int descriptors_plug(struct plugs *plugs);
void descriptors_unplug(const struct plugs *plugs);

/* openat(2), with O_CLOEXEC and a mode of 0666. The caller keeps the result or soon closes it. */
int descriptor_open(int directory, const char *name, int flags);
/* False, with errno set and `number` still the caller's, if the file has no position. */
bool descriptor_keep(struct descriptor *descriptor, int number);

/* The number, or -1 if that is no longer ours: a system call given it then fails with EBADF. */
int descriptor_number(struct descriptor descriptor);
/* Closes it only if it is still ours. */
void descriptor_close(struct descriptor *descriptor);

/* A path that opens anew whatever `number` is open on, if /proc is mounted. */
struct descriptor_path {
    char text[40];
};

struct descriptor_path descriptor_path(int number);
