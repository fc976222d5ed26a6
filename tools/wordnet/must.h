/* For programs that have nothing better to do about a failure than to report it and exit. */
#pragma once

#include <err.h>
#include <everheap.h>
#include <stdlib.h>

static inline void must(eh_status status)
{
    if (status != EH_OK)
        errx(1, "%s", eh_last_message());
}

static inline eh_ref must_have(eh_ref object)
{
    if (!object)
        errx(1, "%s", eh_last_message());
    return object;
}

static inline int64_t must_int(eh_txn *txn, eh_ref object)
{
    int64_t value;
    must(eh_as_int(txn, object, &value));
    return value;
}

static inline int64_t must_length(eh_txn *txn, eh_ref object)
{
    size_t length;
    must(eh_length(txn, object, &length));
    return (int64_t)length;
}

/* The memory is zeroed. */
static inline void *must_allocate(size_t count, size_t size)
{
    void *memory = calloc(count ? count : 1, size);
    if (!memory)
        err(1, "cannot allocate %zu items", count);
    return memory;
}
