/* The library's failures as Python's exceptions. Use these before the next call of the library. */
#pragma once

#include "python/core/basics/package.h"

/* Raises the library's last error. */
void *raise_last_error(void);

static inline int check(eh_status status)
{
    if (status == EH_OK)
        return 0;
    raise_last_error();
    return -1;
}

static inline eh_ref checked(eh_ref ref)
{
    if (!ref)
        raise_last_error();
    return ref;
}

/* For a call that may miss: 1 if it succeeded, 0 for EH_NOT_FOUND, or -1. */
static inline int found(bool succeeded)
{
    if (succeeded)
        return 1;
    if (eh_last_status() == EH_NOT_FOUND)
        return 0;
    raise_last_error();
    return -1;
}

/* For a step of a cursor: 1 if there was a result, 0 at the end, or -1. */
static inline int stepped(eh_status status)
{
    if (status == EH_END)
        return 0;
    return check(status) < 0 ? -1 : 1;
}
