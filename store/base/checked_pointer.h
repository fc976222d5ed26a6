/*
 * The eh_store and eh_txn that users hold: an address and a serial number. The memory behind them
 * is reused but never freed, so one that is used after its end is found out, even while another
 * thread is closing the store. They are even, and never 0.
 */
#ifndef STORE_BASE_CHECKED_POINTER_H
#define STORE_BASE_CHECKED_POINTER_H

#include <stddef.h>
#include <stdint.h>

enum { OPAQUE_SERIAL_BITS = 22, OPAQUE_ALIGNMENT_BITS = 6 };

/* Zeroed memory whose first word is its first handle; or NULL. */
void *opaque_allocate(size_t size);

static inline void *opaque_address(uintptr_t handle)
{
    /* NOLINTNEXTLINE(performance-no-int-to-ptr) */
    return (void *)(handle >> OPAQUE_SERIAL_BITS << OPAQUE_ALIGNMENT_BITS);
}

static inline uintptr_t opaque_next(uintptr_t handle)
{
    uintptr_t serial_mask = ((uintptr_t)1 << OPAQUE_SERIAL_BITS) - 1;
    return (handle & ~serial_mask) | ((handle + 2) & serial_mask);
}

#endif
